"""What every learned controller does around its network: the filter before, the shield after."""

from abc import abstractmethod
from typing import Any, NamedTuple

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.filters.base import Filter
from gym_gensync.policies.shield import OwnShield
from gym_gensync.scenario.keywords import Shield
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import places_of


class Wrapped(NamedTuple):
    """The env as a controller meets it behind a user's wrappers."""

    observation_space: Any
    action_space: Any
    first_observations: Any
    in_physical_units: bool
    """Whether the env's own numbers come through, however they are arranged."""
    has_normaliser: bool


class AsTrained(BatchController):
    """The base of the learned controllers, which adds the filter and shield of their training.

    It takes the env's own observation, filters it, and gives the chosen entries to ``decide``.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        used: The filter that extends each observation.
        inputs: The names of the entries of the extended observation that ``decide`` takes.
        shielded: The ``shield`` that the policy was trained behind. If the env lacks it, the
            controller applies its own.
    """

    def __init__(
        self, nominal: Nominal, used: Filter, inputs: tuple[str, ...], shielded: Shield
    ) -> None:
        super().__init__(nominal)
        spaces, given = nominal.spaces, used.names
        needs_truth = any(entry.name in inputs for entry in spaces.truth)
        self.observation_names = (spaces.whole if needs_truth else spaces).observation_names
        self._inputs = slice(None) if inputs == given else places_of(inputs, given, "observation")
        self._filter, self._shield = used, OwnShield(nominal, shielded)
        self.closes_on = self._shield.certifier

    @abstractmethod
    def decide(self, inputs: Observations, memory: Any, starts: Flags) -> tuple[Array, Any]:
        """Run the policy itself on a batch of filtered observations.

        Args:
            inputs: The entries that the policy takes, with a row for each of n episodes.
            memory: The policy's memory, as the last call returned it, or None at first.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next memory.
        """

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Filter the observations, run the policy, and apply any shield of the controller's own.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: The memories of the filter, the policy and the shield, as the last call returned
                them, or None at first.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state.
        """
        filter_state, memory, shield_state = state or (None, None, None)
        extended, filter_state = self._filter.update(observations, filter_state, starts)
        actions, memory = self.decide(extended[:, self._inputs], memory, starts)
        actions, shield_state = self._shield.apply(actions, observations, shield_state, starts)
        return actions, (filter_state, memory, shield_state)
