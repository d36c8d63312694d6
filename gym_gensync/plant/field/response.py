"""A governor's or an exciter's loop, linearised from its own equations.

It tells whether the loop is stable, how short an integration step must be, and how fast the machine
can move. Each is taken at the worst corner of the parameters' spread that a local search finds.
"""

import functools
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from types import SimpleNamespace
from typing import Any

import numpy as np

from gym_gensync.plant.field.control import Control
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.limits import Unbounded
from gym_gensync.plant.linear import Linear

_NUDGE, _RANDOM_CORNERS = 1e-7, 48
_LEAST_DAMPING, _CLEAR_DAMPING = 1e-3, 0.05
Factors = dict[str, float]
"""What each parameter is scaled by."""
SET_POINT, LOAD = range(2)
"""The inputs of a linearised loop. Its output is the speed or the flux."""


@dataclass(frozen=True)
class Loop:
    """A control, and what it acts on at one load."""

    name: str
    control: Control
    varied: tuple[tuple[str, float], ...]
    """Fields of the rotor or the winding that vary with the control's parameters."""
    fixed: tuple[tuple[str, float], ...]
    spread: float

    @property
    def varied_parameters(self) -> dict[str, float]:
        same = (*self.control.limits, *self.control.settings)
        return {name: value for name, value in self.control if name not in same and value}

    def word_of(self, name: str) -> str:
        """The dotted name in a ``Unit`` of a parameter of the control, or of what it acts on."""
        part = {"governor": "rotor", "exciter": "winding"}[self.name]
        return f"{part if name in dict(self.varied) else self.name}.{name}"

    def linear(
        self, factors: Mapping[str, float] = {}, is_open: bool = False, only: Sequence[int] = ()
    ) -> Linear:
        """With these parameters scaled. Within its deadband a governor's loop is open.

        It can be of ``only`` some states, and then has no inputs.
        """
        control, part = (
            SimpleNamespace(**{name: value * factors.get(name, 1.0) for name, value in values})
            for values in (vars(self.control).items(), self.varied + self.fixed)
        )
        part.speed, part.voltage, part.load_slope, part.deadband = 0.0, 1.0, 0.0, float(is_open)
        part.setter = SimpleNamespace(position=0.0, rate=0.0, span=1.0)
        steady = self.control.equations.settle(control, part)
        point, first = [*steady, 0.0, part.load], int("turned" in steady._fields)

        def rates(nudged: int | None) -> tuple[float, ...]:
            at = point.copy()
            if nudged is not None:
                at[nudged] += _NUDGE
            *state, part.setter.position, part.load = at
            return self.control.equations.rates(0.0, steady._make(state), control, part)

        self._require_room(steady, control, resting := rates(None))
        places = [first + own for own in only or range(len(point) - first)]
        rows = places if only else places[:-2]
        jacobian = ((np.array([*map(rates, places)], float) - resting) / _NUDGE).T[rows]
        return Linear(jacobian[:, : len(rows)], jacobian[:, len(rows) :])

    def _require_room(self, steady: Any, control: SimpleNamespace, rates: Iterable[float]) -> None:
        names = self.control.limits
        for side, name in zip((-1, 1), names, strict=True):
            before = {key: x + side * 1e-3 for key, x in zip(steady._fields, steady, strict=True)}
            self.control.equations.limit(pushed := SimpleNamespace(**before), control)
            after = vars(pushed)
            if after != before and any(side * (before[key] - after[key]) > 0 for key in after):
                raise ValueError(
                    f"{self.name}.{name} is {getattr(control, name):g}, which leaves no room to "
                    f"run steadily at a load of {dict(self.fixed)['load']:g} pu, with its losses"
                )
        if max(map(abs, rates)) > 1e-6:
            ceiling = self.control.ceiling or names[1]
            raise ValueError(
                f"{self.name}.{ceiling} is too low for the machine's load and its losses"
            )

    def worst(
        self, badness: Callable[[Factors], float], start: Factors | None = None
    ) -> tuple[float, Factors]:
        """Its largest value, and the factors there, from moving one parameter at a time."""
        factors = start or dict.fromkeys([*self.varied_parameters, *dict(self.varied)], 1.0)
        most, ends, moved = badness(factors), (1 - self.spread, 1 + self.spread), self.spread > 0
        while moved:
            moved = False
            for name, end in ((name, end) for name in factors for end in ends):
                if factors[name] != end and (tried := badness(factors | {name: end})) > most + 1e-6:
                    most, factors, moved = tried, factors | {name: end}, True
        return most, factors

    @functools.cached_property
    def nominal(self) -> Linear:
        return self.linear()

    def _growth(self, factors: Factors) -> float:
        return self.linear(factors).growth

    @functools.cached_property
    def _least_damped(self) -> tuple[float, Factors]:
        return self.worst(self._growth)

    @functools.cached_property
    def is_stable(self) -> bool:
        """Over the whole spread, as ``fastest_rate`` demands, in a tenth of the time.

        It tries the corner to which each parameter by itself points, and searches only in doubt.
        """
        if self.nominal.growth > -_LEAST_DAMPING:
            return False
        low, high, only = 1 - self.spread, 1 + self.spread, self.nominal.states_in_loop

        def growth(factors: Factors) -> float:
            return self.linear(factors, only=only).growth

        names, usual = (*self.varied_parameters, *dict(self.varied)), growth({})
        worst = growth({name: high if growth({name: high}) > usual else low for name in names})
        if -_CLEAR_DAMPING < worst <= -_LEAST_DAMPING:
            worst = self.worst(growth)[0]
        return worst <= -_LEAST_DAMPING

    @functools.cached_property
    def fastest_rate(self) -> float:
        """Per second. A ``ValueError`` says so if the loop is unstable anywhere in the spread."""

        def pace(factors: Factors) -> float:
            return max(self.linear(factors, is_open).pace for is_open in (False, True))

        if (found := self._least_damped)[0] > -_LEAST_DAMPING:
            raise ValueError(self._why_unstable(found[1]))
        return max(self.worst(pace)[0], self.control.hidden_rate / (1 - self.spread))

    def _why_unstable(self, corner: Factors) -> str:
        growth, where = self._growth, ""
        if growth({}) > -_LEAST_DAMPING:
            corner = dict.fromkeys(corner, 1.0)
        else:
            where = f" in some episodes, at a parameter_spread of {self.spread:g}"
        remedies = {
            f"{verb} {name}": growth(corner | {name: corner[name] * scale})
            for name in corner
            for verb, scale in (("lowering", 0.9), ("raising", 1.1))
        }
        best = " or ".join(sorted(remedies, key=remedies.__getitem__)[:3])
        model = type(self.control).__name__.upper()
        return f"{self.name}: this {model} is unstable{where}. It gains most from {best}"

    @functools.cache  # noqa: B019 (the loops themselves are cached)
    def _quickest(self, source: int, order: int) -> tuple[float, Factors]:
        """The largest peak gain in the spread, and the factors there."""
        return self.worst(lambda factors: self.linear(factors).peak_gain(source, order))

    def peak_gain(self, source: int, order: int = 0) -> float:
        return self._quickest(source, order)[0]

    def hard_corners(self, source: int) -> list[Factors]:
        """The factors at which it moves fastest, turns fastest, and rings longest."""
        return [self._quickest(source, 0)[1], self._quickest(source, 1)[1], self._ringing[1]]

    @functools.cached_property
    def random_corners(self) -> list[Factors]:
        names = self._least_damped[1]
        signs = np.random.default_rng(0).choice([-1, 1], (_RANDOM_CORNERS, len(names)))
        corners = [dict(zip(names, 1 + self.spread * row, strict=True)) for row in signs]
        return corners if self.spread else []

    @functools.cached_property
    def _ringing(self) -> tuple[float, Factors]:
        """A wider search than the one by which a machine is accepted, which can miss a mode."""
        starts = [*sorted(self.random_corners, key=self._growth)[-1:], self._quickest(0, 1)[1]]
        found = [self._least_damped, *(self.worst(self._growth, start) for start in starts)]
        return max(found, key=lambda each: each[0])

    def require_bounded(self, whose: str = "the machine's ") -> None:
        if (found := self._ringing)[0] >= 0:
            raise Unbounded(whose + self._why_unstable(found[1]))

    @functools.cached_property
    def response_s(self) -> float:
        """How long the nominal loop takes to make 63% of a step in its set point."""
        times, values = self.nominal.step_response(SET_POINT)
        return float(times[np.argmax(values >= 1 - 1 / math.e)])


@functools.lru_cache(maxsize=256)
def loops_of(
    machine: RealMachine, spread: float, load: float = 0.0, drops: tuple[float, float] = (0.0, 0.0)
) -> tuple[Loop, Loop]:
    """The governor's and the exciter's. ``drops`` are those of the ``Winding``."""
    rotor = (("H", machine.H), ("loss", machine.loss_pu))
    loaded = (("load", load), ("transient_drop", drops[0]), ("steady_drop", drops[1]))
    return (
        Loop("governor", machine.governor, rotor, loaded, spread),
        Loop("exciter", machine.exciter, (("Td0", machine.Td0),), loaded, spread),
    )
