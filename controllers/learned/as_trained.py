"""What every learned controller does around its network: the filter before, the shield after."""

from abc import abstractmethod
from typing import Any

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.filters.base import Filter
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import places_of

from .shield import OwnShield


class AsTrained(BatchController):
    """Takes the env's own observation, filters it, and gives ``decide`` the ``inputs``."""

    def __init__(
        self, nominal: Nominal, used: Filter, inputs: tuple[str, ...], shielded: bool
    ) -> None:
        super().__init__(nominal)
        spaces, given = nominal.spaces, used.names
        needs_truth = any(entry.name in inputs for entry in spaces.truth)
        self.observation_names = (spaces.whole if needs_truth else spaces).observation_names
        self._inputs = slice(None) if inputs == given else places_of(inputs, given, "observation")
        self._filter, self._shield = used, OwnShield(nominal, shielded)

    @abstractmethod
    def decide(self, inputs: Observations, memory: Any, starts: Flags) -> tuple[Array, Any]:
        """The actions, and the next memory. The first memory is None."""

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        filter_state, memory, shield_state = state or (None, None, None)
        extended, filter_state = self._filter.update(observations, filter_state, starts)
        actions, memory = self.decide(extended[:, self._inputs], memory, starts)
        actions, shield_state = self._shield.apply(actions, observations, shield_state, starts)
        return actions, (filter_state, memory, shield_state)
