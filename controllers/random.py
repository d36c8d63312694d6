"""The floor."""

from typing import Any

import numpy as np

from gym_gensync.compiled.records import Array, Flags
from gym_gensync.control.base import BatchController
from gym_gensync.control.nominal import Nominal
from gym_gensync.envs.outputs import Observations


class RandomController(BatchController):
    """The floor: uniform actions."""

    def __init__(self, nominal: Nominal, seed: int = 0) -> None:
        super().__init__(nominal)
        self._seed = seed
        self._generator = np.random.default_rng(seed)

    def set_random_seed(self, seed: int) -> None:
        self._generator = np.random.default_rng([self._seed, seed])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, None]:
        return self._generator.uniform(-1.0, 1.0, (len(observations), 2)), None
