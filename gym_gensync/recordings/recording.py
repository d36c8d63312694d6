"""A bus angle over time, from a PMU file or straight from two arrays."""

from dataclasses import dataclass, fields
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
    if steps.max() < 1.4 * steps.min():
        return float(steps.mean())
    median = np.quantile(steps, 0.5, method="lower")
    return float(steps[np.abs(steps - median) < 0.4 * median].mean())


def long_gap_s(frame_rate_hz: float) -> float:
    """The longest step between frames that does not count as a gap."""
    # The margin keeps a step of exactly 0.5 s on one side, whatever its rounding error.
    return max(LONG_GAP_S, LONG_GAP_FRAMES / frame_rate_hz) + 1e-6


@dataclass(frozen=True, eq=False)
class Recording:
    """The angle of one bus over time, which an env can replay as its true bus.

    ``read_pmu`` makes one from a file, and ``Recording(time_s, angle_rad)`` makes one from arrays,
    of which it keeps read-only copies. Each sample is called a frame. An episode is replayed from
    within one stretch, which is a run of frames with no gap.

    Raises:
        ValueError: If the arrays are not finite, differ in length or have fewer than two frames, or
            if the time does not strictly increase.
    """

    time_s: NDArray[np.float64]
    """The time of each frame, in seconds, of shape (frames,). It must strictly increase."""
    angle_rad: NDArray[np.float64]
    """The bus's angle at each frame, in rad, of shape (frames,).

    It is unwrapped, and is measured against a phasor that turns at the nominal frequency. It
    therefore stands still while the bus is at exactly that frequency.
    """
    nominal_frequency_hz: float = 60.0
    """The grid's nominal frequency, in Hz."""
    source: str = "arrays"
    """Where the data came from, which is usually the name of a file."""
    notes: tuple[str, ...] = ()
    """What ``read_pmu`` understood of the file, with one line for each finding."""
    repeated_frames: int = 0
    """How many frames ``read_pmu`` left out because they were repeats."""
    breaks_s: tuple[float, ...] = ()
    """The times at which a stretch ends although the next frame follows soon, in seconds.

    That happens when the line was dead for a moment. The step between frames that each of these
    times starts or lies in counts as a gap.
    """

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

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        # Unpickled arrays are writable, so copies go through the constructor too.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    @property
    def duration_s(self) -> float:
        """The time from the first frame to the last, gaps included, in seconds."""
        return float(self.time_s[-1] - self.time_s[0])

    @cached_property
    def frame_rate_hz(self) -> float:
        """The rate of the frames where none is missing, in Hz."""
        return round(1 / typical_step_s(self.time_s), 9)

    @property
    def gaps(self) -> NDArray[np.float64]:
        """The start and end time of each gap, in seconds, of shape (gaps, 2).

        A gap is a step between frames that is longer than both 0.5 seconds and 2.5 frame periods,
        or one that ``breaks_s`` marks.
        """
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
        """Find the runs of two or more frames that have no gap.

        Returns:
            The start and end time of each run, in seconds, of shape (stretches, 2).
        """
        runs = np.concatenate([self.time_s[:1], self.gaps.ravel(), self.time_s[-1:]]).reshape(-1, 2)
        return runs[runs[:, 1] > runs[:, 0]]

    def describe(self) -> str:
        """Say in a few lines of text how the data was read, and give its rate, length and gaps."""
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
