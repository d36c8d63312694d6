"""The interface of a filter, and the filter that adds nothing."""

import numpy as np

from gym_gensync.compiled.records import Array, Flags
from gym_gensync.envs.outputs import Observations
from gym_gensync.task.observation import OBSERVATION_HIGH, OBSERVATION_LOW, OBSERVATION_NAMES


class Filter:
    """Appends entries to each observation of a batch. Its memory is an array, one row a slot."""

    entries: dict[str, tuple[float, float, float]] = {}  # noqa: RUF012
    """For each new entry: its bounds, and a typical size by which a network divides it."""
    state_size = 0

    @property
    def names(self) -> tuple[str, ...]:
        return (*OBSERVATION_NAMES, *self.entries)

    @property
    def bounds(self) -> tuple[Observations, Observations]:
        low = [*OBSERVATION_LOW, *(entry[0] for entry in self.entries.values())]
        high = [*OBSERVATION_HIGH, *(entry[1] for entry in self.entries.values())]
        return np.array(low, np.float32), np.array(high, np.float32)

    @property
    def typical_sizes(self) -> Observations:
        sizes = dict.fromkeys(OBSERVATION_NAMES, 1.0)
        sizes |= {"phase_gap_sin": 0.5, "own_speed_rad_s": 2.0, "bus_angle_rad": 2.0}
        sizes |= {name: entry[2] for name, entry in self.entries.items()}
        return np.array(list(sizes.values()), np.float32)

    def update(
        self, observations: Observations, state: Array | None, starts: Flags
    ) -> tuple[Observations, Array]:
        """The extended observations and the next state. The given state is left as it is."""
        shape = (len(observations), self.state_size)
        if state is None:
            state, starts = np.empty(shape), np.ones(len(observations), np.bool_)
        elif getattr(state, "shape", None) != shape:
            raise ValueError("state must be None, or what the last call on this batch returned")
        added, following = np.empty((len(observations), len(self.entries))), np.empty(shape)
        self._advance(observations, np.ascontiguousarray(state, float), starts, following, added)
        extended = np.concatenate([observations, added], axis=1, dtype=np.float32)
        return np.clip(extended, *self.bounds, out=extended), following

    def _advance(
        self,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
    ) -> None:
        """Fill ``following`` and ``added``."""
