"""Noticing a ``TimeLimit`` around the env, so that an episode which it cuts gets a verdict.

``gym.make(max_episode_steps=…)`` adds that wrapper and tells the env nothing, and registering a
wrapper of our own would make ``gym.make_vec`` refuse the native vector env. So the env looks for
the wrapper among the callers of its ``reset``.
"""

import sys
from types import FrameType
from typing import Any

import numpy as np
from gymnasium.wrappers import TimeLimit

# A wrapper that resets the env by itself does so within a step.
_METHODS = (TimeLimit.reset.__code__, TimeLimit.step.__code__)
_COUNTS = "time_limits"


def time_limits_around(env: Any) -> list[Any]:
    """Call this from ``env.reset``."""
    found = []
    frame: FrameType | None = sys._getframe(1)
    while frame is not None:
        is_limit = frame.f_code is _METHODS[0] or frame.f_code is _METHODS[1]
        if is_limit and (wrapper := frame.f_locals["self"]).unwrapped is env:
            found.append(wrapper)
        frame = frame.f_back
    return found


def cuts_this_step(limits: list[Any]) -> bool:
    return any((limit._elapsed_steps or 0) + 1 >= limit._max_episode_steps for limit in limits)


def save_counts(limits: list[Any], extras: dict[str, Any]) -> None:
    """Behind a wrapper that repeats actions, a limit counts other steps than the env does."""
    extras[_COUNTS] = np.array([[limit._elapsed_steps or 0 for limit in limits]])


def restore_counts(limits: list[Any], extras: dict[str, Any], steps: int) -> None:
    """A state that was saved without these limits has only the env's own count."""
    counts = extras[_COUNTS][0].tolist() if _COUNTS in extras else []
    for place, limit in enumerate(limits):
        limit._elapsed_steps = counts[place] if len(counts) == len(limits) else steps
