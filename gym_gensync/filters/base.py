"""The interface of a filter, and the filter that adds nothing."""

import math
from functools import cache, cached_property
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations, carried
from gym_gensync.compiled.jit import alone, entry_point, nothing
from gym_gensync.compiled.pipeline import is_ours
from gym_gensync.engine.inputs import FLOATS
from gym_gensync.plant.interface import Entry
from gym_gensync.sensors.observation import GAP_COS, GAP_SIN, OBSERVATION_NAMES
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import Spaces

NOT_PHYSICAL = (
    "a filter takes observations in physical units, so it must come before any wrapper that "
    "changes the observation"
)
# Wide enough for noise that a user adds on purpose.
_MOST_RADIUS_ERROR = 0.2
_FLOAT32 = FLOATS[0]


def require_physical_units(observations: Observations) -> None:
    """Raise if the sine and cosine are off the unit circle, as normalising leaves them."""
    radius = np.hypot(observations[:, GAP_SIN], observations[:, GAP_COS])
    if np.abs(radius - 1.0).sum() > _MOST_RADIUS_ERROR * len(radius):
        raise ValueError(NOT_PHYSICAL)


@cache
def _runner(advance: Any, law: Any) -> Any:
    """The one compiled call that advances a filter, extends the observations and applies a law."""

    def run(
        constants: Any,
        bounds: Observations,
        width: int,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
        extended: Observations,
        settings: Any,
        actions: Array,
    ) -> bool:
        """Returns whether the units are physical.

        A first row is let through, since callers warm a controller up with zeros.
        """
        advance(constants, observations, state, starts, following, added)
        entries, error, are_first = added.shape[1], 0.0, True
        for row in range(len(observations)):
            given, out = observations[row], extended[row]
            for place in range(len(given)):
                out[place if place < width else place + entries] = given[place]
            for place in range(entries):
                value, low, high = added[row, place], bounds[0, place], bounds[1, place]
                out[width + place] = low if value < low else high if value > high else value
            if entries:
                error += abs(math.sqrt(given[GAP_SIN] ** 2 + given[GAP_COS] ** 2) - 1.0)
                are_first &= starts[row]
            law(settings, out, out[width:], actions[row])
        return are_first or not error > _MOST_RADIUS_ERROR * len(observations)

    variant = f"{advance.__name__}_{law.__name__}"
    return entry_point(run, variant, is_ours(advance.__module__) and is_ours(law.__module__))


class Filter:
    """Appends entries to each observation of a batch. Its memory is an array, one row a slot."""

    entries: dict[str, tuple[float, float, float]] = {}  # noqa: RUF012
    """For each new entry: its bounds, and a typical size by which a network divides it."""
    state_size = 0
    _env_spaces = Spaces()
    _compiled: Any = staticmethod(nothing)
    """``_advance`` as compiled code, which first takes what ``_constants`` returns."""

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
    def _plan(self) -> tuple[Any, int, Observations]:
        """Its compiled function if it has one, where any truth begins, and its entries' bounds."""
        advance = self._compiled if type(self)._advance is Filter._advance else None
        width = len(self._env_spaces.observation) if self._env_spaces.truth else 0
        return advance, width, np.array(Spaces(observation=self.added_entries).observation_bounds)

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
        given = np.ascontiguousarray(observations)
        if given.ndim != 2 or (self.entries and given.shape[1] < len(OBSERVATION_NAMES)):
            raise ValueError(f"a filter takes a batch of observations, got shape {given.shape}")
        given = given if given.dtype in FLOATS else given.astype(np.float32)
        return self.run(given, state, starts, nothing, (), np.empty((len(given), 0)))

    def run(
        self,
        given: Observations,
        state: Array | None,
        starts: Flags,
        law: Any,
        settings: Any,
        actions: Any,
    ) -> tuple[Observations, Array]:
        """``update`` for observations that have been checked, with a law in the same compiled call.

        ``law(settings, extended, appended, action)`` fills in one row of ``actions``. ``appended``
        is the part of that row's extended observation from the filter's first entry on.
        """
        (rows, width), (advance, own_width, bounds) = given.shape, self._plan
        state, starts = carried(state, starts, shape := (rows, self.state_size))
        following, added = np.empty(shape), np.empty((rows, entries := len(self.entries)))
        extended = np.empty((rows, width + entries), _FLOAT32)
        width = own_width if 0 < own_width < width else width
        if advance is None:
            self._advance(np.ascontiguousarray(given[:, :width]), state, starts, following, added)
        run, constants = _runner(advance or nothing, law), self._constants()
        if not run(
            constants,
            bounds,
            width,
            given,
            state,
            starts,
            following,
            added,
            extended,
            settings,
            actions,
        ):
            raise ValueError(NOT_PHYSICAL)
        return extended, following

    def _constants(self) -> Any:
        return ()

    def _advance(
        self,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
    ) -> None:
        """Fill ``following`` and ``added``. A filter has either this or ``_compiled``."""
        if self._compiled is not nothing:
            alone(self._compiled)(self._constants(), observations, state, starts, following, added)
