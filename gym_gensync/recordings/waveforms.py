"""Estimate phasors from a sampled waveform, as a PMU does."""

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.recordings.checks import count_near

# The slowest that relays record is four samples a cycle, and their rate follows the grid's.
MIN_SAMPLES_A_CYCLE = 3.5
# Assumed: a wave has this share of what alternates, and is no mere ripple on a steady value.
_PURITY, _RIPPLE = 0.5, 0.1
# A wave that fills its window has the first share, and keeps the second of its power in a jump.
_WHOLE, _NOTCH = 0.99, 0.6
# Noise fits a sinusoid for a few samples too. Each sample counts −log of the share that the fit
# leaves unexplained, and a wave gathers this much evidence within this many frames.
_LASTING_FRAMES, _EVIDENCE = 9, 60.0


class CycleWindows:
    """One frame for each nominal cycle, made from the cycle before it and the cycle after.

    The window is a triangle, like that of IEEE C37.118.1's P class. It is centred on the frame, so
    it adds no delay, and it rejects a steady offset and the harmonics.

    Attributes:
        time_s: The frames' times.
        samples: The index of the sample at which each frame falls.
    """

    def __init__(self, time_s: Array, nominal_hz: float) -> None:
        cycles = ((time_s - time_s[0]) * nominal_hz).round(9)
        self._nominal_hz, self._turn = nominal_hz, np.exp(-2j * np.pi * cycles)
        # Only the cycles that hold samples are numbered, however far apart they are.
        self._firsts = np.flatnonzero(np.diff(np.floor(cycles), prepend=-1))
        starts, steps = np.floor(cycles[self._firsts]), np.diff(cycles)
        holes = np.pad(steps > 1 / MIN_SAMPLES_A_CYCLE, 1)
        spoilt = np.logical_or.reduceat(holes[1:] | holes[:-1], self._firsts)
        ends = starts + 1 <= cycles[-1] + 1.5 * steps[-1]
        self._frames = 1 + np.flatnonzero(~spoilt[:-1] & ~spoilt[1:] & ends[1:])
        self.time_s = time_s[0] + starts[self._frames] / nominal_hz
        self.samples = self._firsts[self._frames]
        self._weights = np.gradient(cycles) * [cycles % 1, 1 - cycles % 1]
        self._total = self._sum(np.ones(len(cycles)))
        self._leak, self._image = self._mean(self._turn), self._mean(self._turn**2)

    def wave(self, values: Array, skew_s: float) -> tuple[Array, Array] | None:
        """The angle and the size of a channel that is sampled `skew_s` late, if it has a wave.

        The angle is that of a weighted least-squares fit, so the samples need not be evenly spaced,
        or a whole number to a cycle. The size is the RMS of all that alternates. It is next to
        nothing where there is no wave, and NaN where a sample is missing.
        """
        offset = self._mean(values)
        power = np.maximum(self._mean(values**2) - offset**2, 0)
        turned = self._mean(values * self._turn) - offset * self._leak
        fit = (turned - turned.conj() * self._image) / (1 - np.abs(self._image) ** 2)
        fitted = 2 * np.abs(fit) ** 2
        excess = fitted - _PURITY * power - (_RIPPLE * offset) ** 2
        left = np.where(excess > 0, np.maximum(1 - fitted / (power + 1e-300), 1e-3), 1)
        evidence = np.convolve(-np.log(np.append(left, 1)), np.ones(_LASTING_FRAMES)).max()
        if evidence * len(values) / len(self._firsts) < _EVIDENCE:
            return None
        # A jump spoils two frames at most. Beside more, the wave ends within a frame's window.
        absent = count_near(count_near(excess <= 0, 1) == 3, 2) > 0
        absent &= (excess <= 0) | (fitted < _WHOLE * power)
        # A phasor's size dips at a jump too, but the power only where the line is lost.
        notch = power < _NOTCH * np.minimum(np.roll(power, 2), np.roll(power, -2))
        angle_rad = np.angle(fit * np.exp(-2j * np.pi * self._nominal_hz * skew_s))
        return angle_rad, np.where(absent, 1e-30, np.sqrt(np.where(notch, fitted, power)))

    def _mean(self, values: NDArray[np.inexact]) -> Array:
        return self._sum(values) / self._total

    def _sum(self, values: NDArray[np.inexact]) -> Array:
        rising, falling = np.add.reduceat(values * self._weights, self._firsts, axis=1)
        return np.asarray(rising[self._frames - 1] + falling[self._frames])
