"""The floor."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.task.nominal import Nominal


class RandomController(BatchController):
    """Acts at random, which gives the floor for every comparison.

    This is ``random``. It draws each entry of the action uniformly from ±1, and so commands the
    breaker on one step in four.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        seed: The seed of its random actions.
    """

    def __init__(self, nominal: Nominal, seed: int = 0) -> None:
        super().__init__(nominal)
        self.action_names = nominal.spaces.action_names
        self._seed = seed
        self._generator = np.random.default_rng(seed)

    def set_random_seed(self, seed: int) -> None:
        """Start the random actions afresh. An evaluation calls this to make them repeatable.

        Args:
            seed: A seed, which is combined with the one that the controller was built with.
        """
        self._generator = np.random.default_rng([self._seed, seed])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, None]:
        """Draw a random action for each observation.

        Args:
            observations: A batch of n observations, of which only the number matters.
            state: It is ignored, since this controller has no memory.
            starts: It is ignored, since a new episode changes nothing.

        Returns:
            The actions, of shape (n, len(action_names)), and None as the state.
        """
        shape = (len(observations), len(self.action_names))
        return self._generator.uniform(-1.0, 1.0, shape), None
