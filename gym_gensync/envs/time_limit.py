"""Noticing a ``TimeLimit`` around the env, so that an episode which it cuts gets a verdict.

``gym.make(max_episode_steps=…)`` adds that wrapper and tells the env nothing, and registering a
wrapper of our own would make ``gym.make_vec`` refuse the native vector env. So the env looks for
the wrapper among the callers of its ``reset``.
"""

import sys
from types import FrameType
from typing import Any

from gymnasium.wrappers import TimeLimit

_RESET = TimeLimit.reset.__code__


def time_limits_around(env: Any) -> list[Any]:
    """Call this from ``env.reset``."""
    found = []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None and frame.f_code.co_name == "reset":
        if frame.f_code is _RESET and (wrapper := frame.f_locals["self"]).unwrapped is env:
            found.append(wrapper)
        frame = frame.f_back
    return found


def cuts_this_step(limits: list[Any]) -> bool:
    return any((limit._elapsed_steps or 0) + 1 >= limit._max_episode_steps for limit in limits)


def set_elapsed(limits: list[Any], steps: int) -> None:
    for limit in limits:
        limit._elapsed_steps = steps
