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
    """A load that wanders: it moves at a fixed rate toward a target that is redrawn at random.

    The target is drawn uniformly within ``swing_pu`` of the mean, at exponential intervals. The
    shape's name is ``"random"``, and it is the default load.
    """

    mean_pu: NonNegative = 0.5
    """The level about which the load wanders, in pu."""
    swing_pu: NonNegative = 0.02
    """The furthest that a target lies from the mean, in pu."""
    rate_pu_s: Positive = 0.01
    """How fast the load moves toward its target, in pu/s."""
    redraw_s: _Length = 5.0
    """The mean time from one target to the next, in seconds."""


class OscillatingLoad(RandomLoad):
    """The wander of a ``RandomLoad``, plus a sine that stands for a forced oscillation.

    Each episode draws the sine's amplitude, frequency and phase. A controller's bus model has only
    the wander. The shape's name is ``"oscillating"``.
    """

    amplitude_pu: _Sizes = (0.0, 0.01)
    """The range from which each episode draws the sine's amplitude, in pu."""
    frequency_hz: _Frequencies = (0.2, 2.0)
    """The range from which each episode draws the sine's frequency, in Hz."""


class StepLoad(Frozen):
    """A load that is level between jumps, which come at exponential intervals.

    Each jump is uniform within ±``step_pu``, and is reflected so that the load stays within
    ``swing_pu`` of the mean. The shape's name is ``"steps"``.
    """

    mean_pu: NonNegative = 0.5
    """The level about which the load jumps, in pu."""
    swing_pu: Positive = 0.03
    """The furthest that the load goes from its mean, in pu."""
    step_pu: Annotated[Number, Field(ge=1e-6)] = 0.03
    """The largest jump in either direction, in pu. It can be at most twice ``swing_pu``."""
    every_s: _Length = 10.0
    """The mean time from one jump to the next, in seconds."""

    @model_validator(mode="after")
    def _steps_fit(self) -> Self:
        if self.step_pu > 2 * self.swing_pu:
            raise ValueError(
                f"step_pu is {self.step_pu:g}, which is more than twice swing_pu, {self.swing_pu:g}"
            )
        return self

    @property
    def correlation_s(self) -> float:
        """The time over which the load forgets its level, in seconds."""
        return self.every_s / max(1 - float(np.sinc(self.step_pu / (2 * self.swing_pu))), 1e-4)


class TriangleLoad(Frozen):
    """The paper's load: level until ``start_s``, then a triangle wave that rises first.

    It is the same in every episode. The shape's name is ``"triangle"``.
    """

    mean_pu: NonNegative = 0.5
    """The load before the wave starts, and the middle of the wave, in pu."""
    swing_pu: Positive = 0.01
    """The wave's amplitude, the paper's Δℓ, in pu."""
    rate_pu_s: Positive = 0.01
    """The wave's slope, the paper's Δℓ̇, in pu/s."""
    start_s: NonNegative = 5.0
    """The time at which the wave starts, in seconds."""

    def curve(self, end_s: float) -> Curve:
        """Return the load as points that are joined by straight lines.

        Args:
            end_s: The time up to which the points must reach, in seconds.
        """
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
    """A load that is level until ``start_s``, and then a sine that rises first.

    It is the same in every episode. The shape's name is ``"sine"``.
    """

    mean_pu: NonNegative = 0.5
    """The load before the sine starts, and the middle of the sine, in pu."""
    swing_pu: Positive = 0.01
    """The sine's amplitude, the paper's Δℓ, in pu."""
    rate_pu_s: Positive = 0.01
    """The sine's steepest slope, the paper's Δℓ̇, in pu/s. With the amplitude, it sets the period.
    """
    start_s: NonNegative = 5.0
    """The time at which the sine starts, in seconds."""

    def curve(self, end_s: float) -> Curve:
        """Return the load as points that are joined by straight lines.

        Args:
            end_s: The time up to which the points must reach, in seconds.
        """
        pace = self.rate_pu_s / self.swing_pu
        return tabulate(
            lambda t: self.mean_pu + self.swing_pu * math.sin(pace * max(t - self.start_s, 0.0)),
            end_s,
        )


class RandomSpoof(Frozen):
    """A spoof of which each episode draws the kind, by the given odds, and then the numbers.

    A spoof is a false angle that is added to what a PMU measures. These are its kinds:

    - ``none`` adds nothing.
    - ``step`` jumps to its size at the onset. ``offset`` has its size from before the episode.
    - ``ramp`` reaches its size in a straight line over the duration, and ``smooth`` in an S-curve.
    - ``repeated`` ramps to a new size again and again, and waits for an onset before each ramp.
    - ``oscillating`` is a sine of that size and the period, from the onset.
    - ``zigzag`` is a triangle wave of that size and the period, from the onset.
    - ``drift`` grows from the start and without end, at ``drift_rad_s`` in either direction.
    - ``ripple`` is a sine of ``ripple_rad`` and ``ripple_hz``, which began before the episode.
    - ``decoy`` makes a PMU report the honest bus of another draw of the same scenario, or another
      window of the recording. If all PMUs do, the follower's start is drawn around the decoy.

    Every field but ``odds`` is a range ``(low, high)`` that is drawn from uniformly, or one number.
    """

    odds: tuple[tuple[str, NonNegative], ...] = (("none", 0.2), ("step", 0.3), ("ramp", 0.5))
    """The weight of each kind of spoof, as a mapping such as ``{"none": 1, "ramp": 3}``, or the
    name of the only kind. The weights have no unit, and need not add up to 1.
    """
    size_rad: Range = (-0.25 * math.pi, 0.25 * math.pi)
    """The range of the angle that the spoof reaches, or of a wave's amplitude, in rad. The kinds
    ``drift``, ``ripple`` and ``decoy`` do not use it.
    """
    onset_s: _Sizes = (1.0, 5.0)
    """The range of the time at which the spoof begins, in seconds. A ``repeated`` spoof also waits
    so long between its ramps. The kinds ``offset``, ``drift``, ``ripple`` and ``decoy`` do not use
    it.
    """
    duration_s: _Lengths = (1.0, 8.0)
    """The range of the time that a ``ramp``, ``smooth`` or ``repeated`` spoof takes to reach its
    size, in seconds.
    """
    period_s: _Lengths = (4.0, 20.0)
    """The range of the period of an ``oscillating`` or ``zigzag`` spoof, in seconds."""
    drift_rad_s: _Sizes = (0.01, 0.06)
    """The range of the rate at which a ``drift`` grows, in rad/s. Its direction is drawn too."""
    ripple_rad: _Sizes = (0.0, 0.05)
    """The range of a ``ripple``'s amplitude, in rad. The default is small enough to be harmless."""
    ripple_hz: _Frequencies = (0.2, 2.0)
    """The range of a ``ripple``'s frequency, in Hz."""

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
        """Return a copy with smaller sizes, drifts and ripples.

        A decoy has no size, so its odds are scaled, and what it loses goes to the kind ``none``.

        Args:
            share: The share of each size to keep, where 1 keeps all of it.
        """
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
