"""Find the frames in which the line is dead: its voltage has collapsed, or its angle is noise."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from gym_gensync.arrays import Array, Flags
from gym_gensync.recordings.angles import single_steps, wrap
from gym_gensync.recordings.checks import bend_rad, count_near
from gym_gensync.recordings.recording import typical_step_s

# Assumed: shares of the live voltage. Next to a collapse, the first sag and the recovery go too.
_COLLAPSED, _SAGGING = 0.5, 0.9
# The live voltage is the highest that lasts for this many frames, so that a spike is not.
_LASTING_FRAMES = 5
# A step is rough if it differs from the one before by more than noise and inertia allow. The cap
# lets noise show at 1 frame/s too, where it makes two steps in three rough.
_ROUGH_RAD, _ROUGH_CAP_RAD = 0.3, 1.0
# A jump makes two steps rough and a spike three. Noise is where this many in a window are.
_WINDOW, _ROUGH_IN_WINDOW = 21, 9
# Assumed: how far from the mean of its two neighbours a live line's frame usually is, at most. The
# first is a share of the magnitude, and three times the error that IEEE C37.118.1 allows.
_FLUTTER, _FLUTTER_HZ = 0.03, 0.5


def as_magnitude(values: Array) -> Array:
    """NaN for a column that swings well below zero: whatever its name, it is no magnitude."""
    # A filler such as -9999 is one value.
    signed = len(np.unique(values[values < -0.1 * np.fmax.reduce(values)])) > 2
    return values * np.nan if signed else values


def collapsed(magnitude: Array, trusted: Flags, per_unit: bool) -> Flags:
    """Which frames have lost their voltage, against the level of the `trusted` ones."""
    known = magnitude[trusted & np.isfinite(magnitude)]
    if not known.size or not (magnitude < _COLLAPSED * max(known.max(), per_unit)).any():
        return np.zeros(len(magnitude), dtype=bool)
    lasting = sliding_window_view(known, min(_LASTING_FRAMES, len(known))).min(axis=1).max()
    floor = _COLLAPSED * max(lasting, per_unit)
    low, live = magnitude < floor, known[known >= floor]
    if not live.size:
        return np.ones(len(magnitude), dtype=bool)
    sagging = low | (magnitude < _SAGGING * np.median(live))
    runs = np.cumsum(~sagging)
    return sagging & np.isin(runs, runs[low])


def noise(time_s: Array, angle_rad: Array) -> Flags:
    """Which frames lie where the angle goes anywhere from one frame to the next."""
    rough = _rough(time_s, angle_rad)
    needed = max(4.0, _ROUGH_IN_WINDOW * min(1.0, len(rough) / _WINDOW))
    if rough.sum() < needed:
        return np.zeros(len(angle_rad), dtype=bool)
    noisy = np.pad(count_near(np.pad(rough, 1), _WINDOW // 2) >= needed, 2 * _WINDOW)
    # Widen by two windows and narrow again, so that no lull in the noise passes for a bus.
    wide = count_near(noisy, 2 * _WINDOW) > 0
    return count_near(~wide, 2 * _WINDOW - _WINDOW // 2)[2 * _WINDOW : -2 * _WINDOW] == 0


def is_all_noise(time_s: Array, angle_rad: Array, live: Flags) -> bool:
    """Whether the line is dead throughout, even where its magnitude is at its highest."""
    noisy = noise(time_s, angle_rad)
    if not noisy.any() or (~noisy).sum() > _WINDOW:
        return False
    rough = _rough(time_s, angle_rad)[live[2:] & live[1:-1] & live[:-2]]
    return bool(2 * rough.sum() >= len(rough))


def pickup(magnitude: Array, deviation_hz: Array) -> list[str]:
    """A doubt if the line seems to carry only what it picks up from a live one beside it."""

    def flutter(values: Array) -> float:
        bends = np.abs(np.diff(values, 2))[:: max(1, len(values) // 10_000)] / 2
        return float(np.median(bends[known])) if (known := np.isfinite(bends)).sum() > 9 else 0.0

    share, hz = flutter(np.log(np.maximum(magnitude, 1e-30))), flutter(deviation_hz)
    if share < _FLUTTER and hz < _FLUTTER_HZ:
        return []
    what = f"magnitude by {share:.0%}" if share >= _FLUTTER else f"frequency by {hz:.1f} Hz"
    return [f"the line seems dead, since each frame differs from the next in {what}"]


def _rough(time_s: Array, angle_rad: Array) -> Flags:
    single = single_steps(time_s)
    limit_rad = min(_ROUGH_RAD + bend_rad(typical_step_s(time_s)), _ROUGH_CAP_RAD)
    return (np.abs(wrap(np.diff(angle_rad, 2))) > limit_rad) & single[1:] & single[:-1]
