"""The action and observation spaces, which are the same for every scenario."""

from typing import Any

import numpy as np
from gymnasium.spaces import Box, Space

from gym_gensync.task.observation import OBSERVATION_HIGH, OBSERVATION_LOW


def action_space() -> Box:
    return Box(-1.0, 1.0, (2,), np.float32)


def observation_space() -> Space[Any]:
    return Box(np.array(OBSERVATION_LOW, np.float32), np.array(OBSERVATION_HIGH, np.float32))
