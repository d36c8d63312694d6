"""Find the frames that a concentrator filled with a copy of the frame before.

A value that repeats is not enough: a rounded angle repeats near nominal frequency, and a simulated
one may stand still. A run of copies is held only if the bus cannot have stood still meanwhile.
"""

import numpy as np

from gym_gensync.arrays import Array, Flags
from gym_gensync.recordings.angles import wrap
from gym_gensync.recordings.recording import typical_step_s

# How many steps on each side of a run show what the bus was doing.
_REACH = 4
# Assumed: copies that are less likely than this by chance are held.
_CHANCE = 1e-4
# A hold that hides less than this is below a PMU's noise, and as likely to be rounding.
_LEAST_MOTION_RAD = 1e-3
# What IEEE C37.118.1 allows as the error of a steady frequency.
_FREQUENCY_ERROR_HZ = 0.005
# The step of a 16-bit angle, which may have been converted and so show no round digits.
_FINEST_ROUNDING_RAD = 2e-4


class _Runs:
    """The runs of copies in a series, and the steps around each.

    Attributes:
        first: The frame that each run copies.
        lengths: How many copies follow it.
        moves: Every step that is no copy, divided by the frames that it spans.
        earlier: How many of those come before the run.
        before, out, after: The last moves before the run, the one that ends it, and the next.
        sudden: Whether the moves before the run came in a row.
        noisy: Whether they did, and went both ways.
    """

    def __init__(self, steps: Array, frames: Array | int = 1) -> None:
        copies = steps == 0
        # A step across the wrap may be a sliver of the rounding, so the few finest don't count.
        sizes = np.abs(steps[~copies])
        self._finest = np.quantile(sizes, 0.005, method="higher") if sizes.size else np.inf
        steps = steps / frames
        edges = np.flatnonzero(np.diff(copies, prepend=False, append=False))
        self.first, self.lengths = edges[::2], edges[1::2] - edges[::2]
        self._frames, moving = len(copies) + 1, np.flatnonzero(~copies)
        self.moves, self.earlier = steps[moving], np.searchsorted(moving, self.first)
        enough = len(moving) > 2 * _REACH
        padded = np.pad(self.moves if enough else 0 * steps, _REACH + 1, "reflect")
        around = padded[self.earlier[:, None] + np.arange(1, 2 * _REACH + 2)]
        self.before, self.out, self.after = (
            around[:, :_REACH],
            around[:, _REACH],
            around[:, -_REACH:],
        )
        began = np.concatenate([np.full(_REACH, -_REACH - 1), moving])[self.earlier]
        self.sudden = self.first - began == _REACH
        self.noisy = self.sudden & (np.ptp(np.sign(self.before), axis=1) > 0)

    def stride(self) -> Array:
        """How far the values were moving as each run began, or 0 if too little came before it."""
        sizes = np.abs(self.before)
        # Smooth values that are coming to rest show it in their last move.
        last = np.where(self.noisy, np.inf, sizes[:, -1])
        return np.asarray(np.minimum(np.median(sizes, axis=1), last) * (self.earlier >= _REACH))

    def chance(self) -> Array:
        """How likely each run is, given the stride and the finest move in the series."""
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.asarray(np.fmin(self._finest / self.stride(), 1.0) ** self.lengths)

    def unchanged(self, values: Array) -> Flags:
        """In which runs another series stands still too, or has no value."""
        changes = np.concatenate([[0], np.cumsum(np.abs(np.diff(values)) > 0)])
        return np.asarray(changes[self.first + self.lengths] == changes[self.first])

    def frames(self, chosen: Flags) -> Flags:
        """A mask of the copies in the chosen runs."""
        edges = np.zeros(self._frames + 1, dtype=int)
        edges[self.first[chosen] + 1] += 1
        edges[(self.first + self.lengths)[chosen] + 1] -= 1
        return np.cumsum(edges)[:-1] > 0


def held_angles(
    time_s: Array, angle: Array, turn: float, magnitude: Array, deviation_hz: Array
) -> Flags:
    """Which frames are held. `turn` is in the angle's unit, and what is not known is NaN."""
    steps = wrap(np.diff(angle), turn)
    copies = steps == 0
    if not copies.any():
        return np.zeros(len(angle), dtype=bool)
    to_rad, period_s = 2 * np.pi / turn, typical_step_s(time_s)
    runs = _Runs(steps * to_rad, np.diff(time_s) / period_s)
    rounding_rad = max(_rounding(angle) * to_rad, _FINEST_ROUNDING_RAD)
    slip_hz = np.abs(deviation_hz[runs.first + 1])

    # The frame's own frequency says that the angle was turning.
    unseen_rad = 2 * np.pi * slip_hz * period_s * runs.lengths
    turning = (slip_hz > _FREQUENCY_ERROR_HZ) & (unseen_rad > 5 * rounding_rad)
    turning &= runs.unchanged(deviation_hz) & runs.unchanged(magnitude)

    # The values have so many digits, or so much noise, that they don't repeat by chance.
    chance = runs.chance()
    for series in (magnitude, deviation_hz):
        repeats = (1 + np.sum(~(np.abs(np.diff(series)[~copies]) > 0))) / (1 + len(runs.moves))
        chance *= np.where(runs.unchanged(series) & runs.sudden, repeats, 1.0)

    at_rest = slip_hz == 0
    unlikely = (chance < _CHANCE) | ((chance < 0.4) & (runs.stride() > 100 * rounding_rad))
    # The angle stops at once, and ends the stop with a jump.
    usual_rad = np.abs(np.hstack([runs.before, runs.after])).max(axis=1, initial=rounding_rad)
    jumps = runs.sudden & (runs.lengths > 2) & (np.abs(runs.out) > 3 * usual_rad)
    held = turning | ((unlikely | jumps) & ~at_rest)
    return runs.frames(held | _breaks_the_pace(runs, rounding_rad, at_rest))


def held_frequencies(values: Array) -> Flags:
    """Which frames are held. A smooth frequency may level off, so only noise can show it."""
    runs = _Runs(np.diff(values))
    return runs.frames(runs.noisy & (runs.chance() < _CHANCE**2))


def _breaks_the_pace(runs: _Runs, rounding_rad: float, at_rest: Flags) -> Flags:
    """The angle turns steadily on both sides, and catches up or is too fast to round to nothing."""
    around = np.hstack([runs.before, runs.after])
    pace = np.median(around, axis=1)
    size, scatter = np.abs(pace), np.median(np.abs(around - pace[:, None]), axis=1)
    steady = (scatter < 0.25 * size) & (around * pace[:, None] > 0.5 * pace[:, None] ** 2).all(1)
    steady &= size * runs.lengths > _LEAST_MOTION_RAD
    first, last = runs.earlier == 0, runs.earlier == len(runs.moves)
    missed_by = np.abs(wrap(runs.out - (runs.lengths + 1) * pace))
    catches_up = (np.abs(runs.out) > 1.5 * size) & ~last
    catches_up &= missed_by < np.minimum(0.25 * size * runs.lengths, 0.2)
    # A simulated angle may stand still, and then go on as if no time had passed.
    pauses = runs.sudden & ~last & (np.abs(runs.out - pace) < 0.5 * size)
    pauses |= at_rest | (first & (runs.lengths > _REACH))
    return np.asarray(steady & (catches_up | (~pauses & (size > 3 * rounding_rad))))


def _rounding(values: Array) -> float:
    """The coarsest round step that the values keep to, or 0."""
    head = values[:: max(1, len(values) // 1000)]
    steps = (1.0, 0.5, 0.1, 0.05, 0.01, 0.001)
    return next((step for step in steps if np.abs(wrap(head / step, 1.0)).max() < 0.01), 0.0)
