"""The interface of a filter, and the filter that adds nothing."""

from functools import cached_property

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.plant.interface import Entry
from gym_gensync.sensors.observation import GAP_COS, GAP_SIN
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import Spaces

NOT_PHYSICAL = (
    "a filter takes observations in physical units, so it must come before any wrapper that "
    "changes the observation"
)
# Wide enough for noise that a user adds on purpose.
_MOST_RADIUS_ERROR = 0.2


def require_physical_units(observations: Observations) -> None:
    """Raise if the sine and cosine are off the unit circle, as normalising leaves them."""
    radius = np.hypot(observations[:, GAP_SIN], observations[:, GAP_COS])
    if np.abs(radius - 1.0).sum() > _MOST_RADIUS_ERROR * len(radius):
        raise ValueError(NOT_PHYSICAL)


class Filter:
    """Appends entries to each observation of a batch. Its memory is an array, one row a slot."""

    entries: dict[str, tuple[float, float, float]] = {}  # noqa: RUF012
    """For each new entry: its bounds, and a typical size by which a network divides it."""
    state_size = 0
    _env_spaces = Spaces()

    def __init__(self, nominal: Nominal | None = None) -> None:
        if nominal is not None:
            self._env_spaces = nominal.spaces

    @cached_property
    def added_entries(self) -> tuple[Entry, ...]:
        return tuple(Entry(name, *entry) for name, entry in self.entries.items())

    @cached_property
    def spaces(self) -> Spaces:
        """The env's own, with this filter's entries appended."""
        return self._env_spaces.extended(*self.added_entries)

    @cached_property
    def _added_bounds(self) -> tuple[Observations, Observations]:
        return Spaces(observation=self.added_entries).observation_bounds

    @property
    def names(self) -> tuple[str, ...]:
        return self.spaces.whole.observation_names

    @property
    def typical_sizes(self) -> Observations:
        return np.array([each.typical_size for each in self.spaces.whole.observation], np.float32)

    def update(
        self, observations: Observations, state: Array | None, starts: Flags
    ) -> tuple[Observations, Array]:
        """The extended observations and the next state. The given state is left as it is.

        Any truth in the observations is not read, and stays at their end.
        """
        width = (
            len(self._env_spaces.observation) if self._env_spaces.truth else observations.shape[1]
        )
        observations, truth = np.ascontiguousarray(observations[:, :width]), observations[:, width:]
        shape = (len(observations), self.state_size)
        if state is None:
            state, starts = np.empty(shape), np.ones(len(observations), np.bool_)
        elif getattr(state, "shape", None) != shape:
            raise ValueError("state must be None, or what the last call on this batch returned")
        # A first row is let through, since callers warm a controller up with zeros.
        if self.entries and not starts.all():
            require_physical_units(observations)
        added, following = np.empty((len(observations), len(self.entries))), np.empty(shape)
        self._advance(observations, np.ascontiguousarray(state, float), starts, following, added)
        np.clip(added, *self._added_bounds, out=added)
        return np.concatenate([observations, added, truth], axis=1, dtype=np.float32), following

    def _advance(
        self,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
    ) -> None:
        """Fill ``following`` and ``added``."""
