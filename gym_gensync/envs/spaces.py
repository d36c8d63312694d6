"""Gymnasium's spaces for a scenario's entries, and what they remember of the env.

Stable-Baselines3 saves a model's spaces whole, so an attribute of one reaches the zip.
"""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete, Space

from gym_gensync.scenario.keywords import Shield
from gym_gensync.task.spaces import Spaces

_SHIELDED, _CHOICES = "gym_gensync_shield", "gym_gensync_choices"


def action_box(spaces: Spaces) -> Box:
    return Box(-1.0, 1.0, (len(spaces.action_names),), np.float32)


def action_space(spaces: Spaces, shielded: Shield = False) -> Space[Any]:
    space: Space[Any] = action_box(spaces)
    if spaces.discrete:
        space = Discrete(len(spaces.choices))
        setattr(space, _CHOICES, tuple(spaces.choices))
    if shielded:
        setattr(space, _SHIELDED, shielded)
    return space


def shield_of(space: Space[Any]) -> Shield:
    return getattr(space, _SHIELDED, False)


def has_choices_of(space: Space[Any], spaces: Spaces) -> bool:
    """Whether it is that of ``actions="discrete"``, and not a wrapper's of the same size."""
    return getattr(space, _CHOICES, None) == tuple(spaces.choices)


def observation_box(spaces: Spaces) -> Space[Any]:
    return Box(*spaces.whole.observation_bounds)
