"""The built-in shapes of load, and what can be known of a load beforehand."""

import math
from collections.abc import Callable
from typing import Annotated, Any, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from gym_gensync.plant.curves import MOST_POINTS, Curve, as_signal, tabulate
from gym_gensync.validation import Frequencies, Frozen, Length, NonNegative, Number, Positive, Sizes

JUMP_S = 1e-7
"""A jump in the load is taken as a ramp this short, so that the bus follows it."""


class LoadSize(NamedTuple):
    """How far and how fast the load moves, in the terms of a ``RandomLoad``."""

    mean_pu: float
    """The level about which the load moves, in pu."""
    swing_pu: float
    """The furthest that the load goes from its mean, in pu."""
    rate_pu_s: float
    """How fast the load moves, in pu/s."""
    redraw_s: float
    """The mean time for which the load keeps one target, in seconds."""


class LoadLimits(NamedTuple):
    """What the load never exceeds."""

    low_pu: float
    """The lowest load, in pu."""
    high_pu: float
    """The highest load, in pu."""
    rate_pu_s: float
    """The load's steepest slope apart from any jumps, in pu/s."""
    jumps: bool
    """Whether the load makes jumps."""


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
    redraw_s: Length = 5.0
    """The mean time from one target to the next, in seconds."""


class OscillatingLoad(RandomLoad):
    """The wander of a ``RandomLoad``, plus a sine that stands for a forced oscillation.

    Each episode draws the sine's amplitude, frequency and phase. A controller's bus model has only
    the wander. The shape's name is ``"oscillating"``.
    """

    amplitude_pu: Sizes = (0.0, 0.01)
    """The range from which each episode draws the sine's amplitude, in pu."""
    frequency_hz: Frequencies = (0.2, 2.0)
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
    every_s: Length = 10.0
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


Load = RandomLoad | StepLoad | TriangleLoad | SineLoad | Curve | Callable[[float], float]

LOAD_SHAPES: dict[str, type[Frozen]] = {
    "random": RandomLoad,
    "oscillating": OscillatingLoad,
    "steps": StepLoad,
    "triangle": TriangleLoad,
    "sine": SineLoad,
    "curve": Curve,
}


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
    return as_signal(given, LOAD_SHAPES)
