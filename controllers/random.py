"""The floor."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.task.nominal import Nominal


class RandomController(BatchController):
    """The floor: uniform actions."""

    def __init__(self, nominal: Nominal, seed: int = 0) -> None:
        super().__init__(nominal)
        self.action_names = nominal.spaces.action_names
        self._seed = seed
        self._generator = np.random.default_rng(seed)

    def set_random_seed(self, seed: int) -> None:
        self._generator = np.random.default_rng([self._seed, seed])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, None]:
        shape = (len(observations), len(self.action_names))
        return self._generator.uniform(-1.0, 1.0, shape), None
