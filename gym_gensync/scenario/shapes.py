"""The built-in shapes of load and spoof, and the forms in which either can be given."""

import math
import numbers
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gym_gensync.plant.interface import LoadLimits, LoadSize
from gym_gensync.scenario.attacker import Attacker
from gym_gensync.scenario.curves import MOST_POINTS, Curve, constant, tabulate
from gym_gensync.sensors.spoof import SPOOF_KINDS
from gym_gensync.validation import Frozen, NonNegative, Number, Positive, unknown

JUMP_S = 1e-7
"""A jump in the load is taken as a ramp this short, so that the bus follows it."""


def _pair(value: Any) -> Any:
    return (value, value) if isinstance(value, numbers.Real) else value


def _ordered(pair: tuple[float, float]) -> tuple[float, float]:
    if pair[0] > pair[1]:
        raise ValueError(f"a range is (low, high), got {pair}")
    return pair


# A (low, high) range to draw from uniformly. One number fixes the value.
Range = Annotated[tuple[Number, Number], BeforeValidator(_pair), AfterValidator(_ordered)]
_Length = Annotated[Number, Field(ge=0.01)]
_Hertz = Annotated[Number, Field(ge=0.001, le=100)]
_Sizes = Annotated[
    tuple[NonNegative, NonNegative], BeforeValidator(_pair), AfterValidator(_ordered)
]
_Lengths = Annotated[tuple[_Length, _Length], BeforeValidator(_pair), AfterValidator(_ordered)]
_Frequencies = Annotated[tuple[_Hertz, _Hertz], BeforeValidator(_pair), AfterValidator(_ordered)]


class RandomLoad(Frozen):
    """Moves at ``rate_pu_s`` toward a target within ``swing_pu`` of the mean.

    The target is redrawn uniformly at exponential intervals of mean ``redraw_s``.
    """

    mean_pu: NonNegative = 0.5
    swing_pu: NonNegative = 0.02
    rate_pu_s: Positive = 0.01
    redraw_s: _Length = 5.0


class OscillatingLoad(RandomLoad):
    """A forced oscillation on top of that wander. Each episode draws the sine's numbers."""

    amplitude_pu: _Sizes = (0.0, 0.01)
    frequency_hz: _Frequencies = (0.2, 2.0)


class StepLoad(Frozen):
    """Level between jumps, which come at exponential intervals of mean ``every_s``.

    Each is uniform within ±``step_pu``, and is reflected to stay within ``swing_pu`` of the mean.
    """

    mean_pu: NonNegative = 0.5
    swing_pu: Positive = 0.03
    step_pu: Annotated[Number, Field(ge=1e-6)] = 0.03
    every_s: _Length = 10.0

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.step_pu > 2 * self.swing_pu:
            raise ValueError(
                f"step_pu is {self.step_pu:g}, which is more than twice swing_pu, {self.swing_pu:g}"
            )
        return self

    @property
    def correlation_s(self) -> float:
        """The time over which the load forgets its level."""
        return self.every_s / max(1 - float(np.sinc(self.step_pu / (2 * self.swing_pu))), 1e-4)


class TriangleLoad(Frozen):
    """The paper's load: level until ``start_s``, then a triangle wave that rises first."""

    mean_pu: NonNegative = 0.5
    swing_pu: Positive = 0.01
    rate_pu_s: Positive = 0.01
    start_s: NonNegative = 5.0

    def curve(self, end_s: float) -> Curve:
        quarter = self.swing_pu / self.rate_pu_s
        count = max(end_s - self.start_s, 0.0) / (2 * quarter) + 2
        if count > MOST_POINTS:
            raise ValueError(f"the triangle has more than {MOST_POINTS:,} corners")
        corner = np.arange(int(count))
        return Curve(
            times_s=self.start_s + np.append(0, quarter * (2 * corner + 1)),
            values=self.mean_pu + np.append(0, self.swing_pu * (-1.0) ** corner),
        )


class SineLoad(Frozen):
    """Level until ``start_s``, then a sine whose steepest slope is ``rate_pu_s``."""

    mean_pu: NonNegative = 0.5
    swing_pu: Positive = 0.01
    rate_pu_s: Positive = 0.01
    start_s: NonNegative = 5.0

    def curve(self, end_s: float) -> Curve:
        pace = self.rate_pu_s / self.swing_pu
        return tabulate(
            lambda t: self.mean_pu + self.swing_pu * math.sin(pace * max(t - self.start_s, 0.0)),
            end_s,
        )


class RandomSpoof(Frozen):
    """Each episode draws one kind of spoof, with the given odds, and then its numbers.

    - ``step`` jumps to its size at the onset. ``offset`` has it from before the episode.
    - ``ramp`` gets there in a straight line over the duration, and ``smooth`` in an S-curve.
    - ``oscillating`` is a sine of that size and the period, from the onset.
    - ``repeated`` ramps to a new size again and again, waiting an onset before each ramp.
    - ``zigzag`` is a triangle wave of that size and the period, from the onset.
    - ``drift`` grows from the start and without end, at ``drift_rad_s`` in either direction.
    - ``ripple`` is a sine of ``ripple_rad`` and ``ripple_hz``, which began before the episode.
    - ``decoy`` makes a PMU report the honest bus of another draw of the same scenario.
    """

    odds: tuple[tuple[str, NonNegative], ...] = (("none", 0.2), ("step", 0.3), ("ramp", 0.5))
    size_rad: Range = (-0.25 * math.pi, 0.25 * math.pi)
    onset_s: _Sizes = (1.0, 5.0)
    duration_s: _Lengths = (1.0, 8.0)
    period_s: _Lengths = (4.0, 20.0)
    drift_rad_s: _Sizes = (0.01, 0.06)
    ripple_rad: _Sizes = (0.0, 0.05)
    ripple_hz: _Frequencies = (0.2, 2.0)

    @model_validator(mode="before")
    @classmethod
    def _odds_by_name(cls, fields: Any) -> Any:
        odds = fields.get("odds")
        if isinstance(odds, str):
            odds = {odds: 1.0}
        return fields | {"odds": tuple(odds.items())} if isinstance(odds, Mapping) else fields

    @model_validator(mode="after")
    def _kinds_are_known(self) -> Self:
        for kind, _ in self.odds:
            if kind not in SPOOF_KINDS:
                raise ValueError(unknown("kind of spoof", kind, SPOOF_KINDS))
        if not any(weight for _, weight in self.odds):
            raise ValueError("odds: at least one kind needs odds above zero")
        return self

    def scaled(self, share: float) -> "RandomSpoof":
        """With this share of its sizes. A decoy has no size, so it gets that share of its odds."""
        changes: dict[str, Any] = {"size_rad": [share * size for size in self.size_rad]}
        odds = dict(self.odds)
        if not any(weight for kind, weight in self.odds if kind != "none"):
            return self
        for kind, name in (("drift", "drift_rad_s"), ("ripple", "ripple_rad")):
            if odds.get(kind):
                changes[name] = [share * size for size in getattr(self, name)]
        if (spared := odds.get("decoy", 0.0) * (1 - share)) > 0:
            odds |= {"decoy": odds["decoy"] * share, "none": odds.get("none", 0.0) + spared}
            changes["odds"] = odds
        scaled: RandomSpoof = self.replace(**changes)
        return scaled


Load = RandomLoad | StepLoad | TriangleLoad | SineLoad | Curve | Callable[[float], float]
Spoof = RandomSpoof | Curve | Attacker | Callable[[float], float]

LOAD_SHAPES: dict[str, type[Frozen]] = {
    "random": RandomLoad,
    "oscillating": OscillatingLoad,
    "steps": StepLoad,
    "triangle": TriangleLoad,
    "sine": SineLoad,
    "curve": Curve,
}
SPOOF_SHAPES: dict[str, type[Frozen]] = {"random": RandomSpoof, "curve": Curve}


def load_size(load: Load, mean_pu: float) -> LoadSize:
    """The size and the pace of a load, without its course. The paper's Δℓ tells no more."""
    if isinstance(load, RandomLoad):
        return LoadSize(mean_pu, load.swing_pu, load.rate_pu_s, load.redraw_s)
    if isinstance(load, TriangleLoad | SineLoad):
        return LoadSize(mean_pu, load.swing_pu, load.rate_pu_s, 1.0)
    usual = RandomLoad()
    if isinstance(load, StepLoad):
        return LoadSize(mean_pu, load.swing_pu, usual.rate_pu_s, load.every_s)
    assert isinstance(load, Curve)
    scale = max(float(np.abs(np.array(load.values) - mean_pu).max()) / usual.swing_pu, 1.0)
    return LoadSize(mean_pu, scale * usual.swing_pu, scale * usual.rate_pu_s, usual.redraw_s)


def load_limits(load: Load) -> LoadLimits:
    """What a load that is no function never exceeds."""
    if isinstance(load, Curve):
        spans, changes = np.diff(load.times_s), np.abs(np.diff(load.values))
        # A function's jump is tabulated as a ramp of up to twice that length.
        sudden = spans <= 2 * JUMP_S
        rate = float((changes[~sudden] / spans[~sudden]).max(initial=0.0))
        return LoadLimits(min(load.values), max(load.values), rate, bool(changes[sudden].any()))
    assert not callable(load)
    swing, rate = load.swing_pu, 0.0 if isinstance(load, StepLoad) else load.rate_pu_s
    if isinstance(load, OscillatingLoad):
        swing += load.amplitude_pu[1]
        rate += load.amplitude_pu[1] * 2 * math.pi * load.frequency_hz[1]
    return LoadLimits(load.mean_pu - swing, load.mean_pu + swing, rate, isinstance(load, StepLoad))


def as_load(given: Any) -> Any:
    return _as_signal(given, LOAD_SHAPES, ())


def as_spoof(given: Any) -> Any:
    return given if isinstance(given, Attacker) else _as_signal(given, SPOOF_SHAPES, SPOOF_KINDS)


SIGNALS = {"load": as_load, "spoof": as_spoof}
"""The scenario's fields that take a shape, each with the function that reads it."""


def with_fields_changed(current: Any, changes: Mapping[str, Any]) -> Any:
    """A load or a spoof that differs from ``current`` only in these fields.

    If they name another ``shape``, that is built from its defaults. A kind of spoof sets the odds.
    """
    fields, own_names = dict(changes), _shape_names(current)
    shape = fields.pop("shape", "curve" if "times_s" in fields else None)
    if shape is not None and shape not in own_names:
        return changes
    if not own_names or (isinstance(current, Curve) and fields.keys() - Curve.model_fields.keys()):
        form = "an attacker" if isinstance(current, Attacker) else "a number or as points"
        raise ValueError(
            f"it is given as {form}, with no {next(iter(fields))!r}: set its shape too"
        )
    if shape in SPOOF_KINDS:
        fields.setdefault("odds", shape)
    elif isinstance(current, RandomSpoof) and isinstance(fields.get("odds"), Parts):
        fields["odds"] = dict(current.odds) | fields["odds"]
    return current.replace(**fields)


class Parts(dict[str, Any]):
    """Some parts of a value, as opposed to a mapping that is the whole of it."""


def _shape_names(signal: Any) -> list[str]:
    names = [
        name
        for name, shape in (*LOAD_SHAPES.items(), *SPOOF_SHAPES.items())
        if type(signal) is shape
    ]
    return names + list(SPOOF_KINDS) * isinstance(signal, RandomSpoof)


def _as_signal(given: Any, shapes: Mapping[str, type[Frozen]], kinds: tuple[str, ...]) -> Any:
    if isinstance(given, tuple(shapes.values())) or (
        callable(given) and not isinstance(given, type)
    ):
        return given
    if isinstance(given, numbers.Real) and not isinstance(given, bool):
        return constant(float(given))
    if isinstance(given, str):
        given = {"shape": given}
    if isinstance(given, Mapping):
        fields = dict(given)
        shape = str(fields.pop("shape", "curve" if "times_s" in fields else "random"))
        if shape in kinds:
            return RandomSpoof(**({"odds": shape} | fields))
        if shape not in shapes:
            raise ValueError(unknown("shape", shape, [*shapes, *kinds]))
        return shapes[shape](**fields)
    if isinstance(given, tuple | list | np.ndarray) and len(given) == 2:
        return Curve(times_s=given[0], values=given[1])
    raise ValueError(
        "expected a number, a function of time, a (times, values) pair or a built-in shape, "
        f"got {repr(given)[:60]}"
    )
