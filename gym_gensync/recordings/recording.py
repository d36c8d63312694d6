"""A bus angle over time, from a PMU file or straight from two arrays."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

# Assumed: a straight line across less than this still follows a real bus closely.
LONG_GAP_S = 0.5
# At 1 frame/s every step is over LONG_GAP_S, and one dropped frame is not yet a gap.
LONG_GAP_FRAMES = 2.5


def typical_step_s(time_s: NDArray[np.float64]) -> float:
    """The frame period: the mean of the steps near the median, which undoes rounded stamps."""
    steps = np.diff(time_s)
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) < 0.4 * median].mean())


def long_gap_s(frame_rate_hz: float) -> float:
    """The longest step between frames that does not count as a gap."""
    # The margin keeps a step of exactly 0.5 s on one side, whatever its rounding error.
    return max(LONG_GAP_S, LONG_GAP_FRAMES / frame_rate_hz) + 1e-6


@dataclass(frozen=True, eq=False)
class Recording:
    """The angle of one bus. The arrays are read-only copies of what was passed.

    Attributes:
        time_s: Time of each frame, strictly increasing.
        angle_rad: Unwrapped angle against a phasor that turns at the nominal frequency.
        nominal_frequency_hz: The grid's nominal frequency.
        source: Where the data came from, usually a file name.
        notes: What a reader understood of the file, one line each.
        repeated_frames: How many repeated frames a reader left out.
        breaks_s: Times at which a stretch ends although the next frame follows soon, as when the
            line was dead for a moment. The step that each one starts or lies in is a gap.
    """

    time_s: NDArray[np.float64]
    angle_rad: NDArray[np.float64]
    nominal_frequency_hz: float = 60.0
    source: str = "arrays"
    notes: tuple[str, ...] = ()
    repeated_frames: int = 0
    breaks_s: tuple[float, ...] = ()

    def __post_init__(self) -> None:
        for name in ("time_s", "angle_rad"):
            object.__setattr__(self, name, _series(name, getattr(self, name)))
        frames = len(self.time_s)
        if frames != len(self.angle_rad):
            raise ValueError(f"time_s has {frames} values but angle_rad has {len(self.angle_rad)}")
        if frames < 2:
            raise ValueError(f"a recording needs at least 2 frames, not {frames}")
        stalled = np.flatnonzero(np.diff(self.time_s) <= 0)
        if stalled.size:
            raise ValueError(
                f"time_s must be strictly increasing, but is not at index {stalled[0] + 1}"
            )
        breaks_s = _series("breaks_s", self.breaks_s)
        if not ((self.time_s[0] <= breaks_s) & (breaks_s < self.time_s[-1])).all():
            raise ValueError("breaks_s must lie from the first frame to before the last")
        object.__setattr__(self, "breaks_s", tuple(breaks_s.tolist()))
        if not 0 < self.nominal_frequency_hz < np.inf:
            raise ValueError(
                f"nominal_frequency_hz must be positive and finite, not {self.nominal_frequency_hz}"
            )

    def __reduce__(self) -> tuple[type[Recording], tuple[object, ...]]:
        # Unpickled arrays are writable, so copies go through the constructor too.
        return type(self), (
            self.time_s,
            self.angle_rad,
            self.nominal_frequency_hz,
            self.source,
            self.notes,
            self.repeated_frames,
            self.breaks_s,
        )

    @property
    def duration_s(self) -> float:
        """Time from the first frame to the last."""
        return float(self.time_s[-1] - self.time_s[0])

    @cached_property
    def frame_rate_hz(self) -> float:
        """Frames per second where none is missing."""
        return round(1 / typical_step_s(self.time_s), 9)

    @property
    def gaps(self) -> NDArray[np.float64]:
        """Start and end times, shape (k, 2), of breaks and of steps over 0.5 s and 2.5 frames."""
        before = np.flatnonzero(self._is_gap())
        return np.column_stack([self.time_s[before], self.time_s[before + 1]])

    @property
    def dropped_frames(self) -> int:
        """How many frames are missing, not counting those in the gaps."""
        periods = np.rint(np.diff(self.time_s)[~self._is_gap()] * self.frame_rate_hz)
        return int(np.maximum(periods - 1, 0).sum())

    def _is_gap(self) -> NDArray[np.bool_]:
        is_gap = np.diff(self.time_s) > long_gap_s(self.frame_rate_hz)
        is_gap[np.searchsorted(self.time_s, self.breaks_s, side="right") - 1] = True
        return is_gap

    def stretches(self) -> NDArray[np.float64]:
        """Start and end times, shape (k, 2), of the runs of two or more frames with no gap."""
        runs = np.concatenate([self.time_s[:1], self.gaps.ravel(), self.time_s[-1:]]).reshape(-1, 2)
        return runs[runs[:, 1] > runs[:, 0]]

    def describe(self) -> str:
        """Say in a few plain lines what was understood."""
        lengths_s = np.diff(self.gaps).ravel()
        gaps = "none"
        if lengths_s.size:
            longest_s = np.diff(self.stretches()).max(initial=0)
            gaps = (
                f"{lengths_s.size}, the longest {lengths_s.max():.1f} s; "
                f"the longest stretch without one is {longest_s:.1f} s"
            )
        return "\n".join(
            [
                f"Recording: {self.source}",
                *(self.notes or [f"Nominal frequency: {self.nominal_frequency_hz:g} Hz"]),
                f"Rate: {self.frame_rate_hz:g} frames/s",
                f"Frames: {len(self.time_s):,} over {self.duration_s:.1f} s; "
                f"{self.repeated_frames:,} repeated, {self.dropped_frames:,} dropped outside gaps",
                f"Gaps: {gaps}",
            ]
        )


def _series(name: str, values: object) -> NDArray[np.float64]:
    try:
        series = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers") from None
    if series.ndim != 1:
        raise ValueError(f"{name} must be one-dimensional, not of shape {series.shape}")
    bad = np.flatnonzero(~np.isfinite(series))
    if bad.size:
        raise ValueError(f"{name} must be finite, but is {series[bad[0]]} at index {bad[0]}")
    series.flags.writeable = False
    return series
