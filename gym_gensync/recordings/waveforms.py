"""Estimate phasors from a sampled waveform, as a PMU does."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

# The slowest that relays record is four samples a cycle, and their rate follows the grid's.
MIN_SAMPLES_A_CYCLE = 3.5


class CycleWindows:
    """One frame for each nominal cycle, made from the cycle before it and the cycle after.

    The window is a triangle, like that of IEEE C37.118.1's P class. It is centred on the frame, so
    it adds no delay, and it rejects a steady offset and the harmonics.

    Attributes:
        time_s: The frames' times.
        samples: The index of the sample at which each frame falls.
    """

    def __init__(self, time_s: NDArray[np.float64], nominal_hz: float) -> None:
        cycles = (time_s - time_s[0]) * nominal_hz
        self._nominal_hz, self._turn = nominal_hz, np.exp(-2j * np.pi * cycles)
        # Only the cycles that hold samples are numbered, however far apart they are.
        starts, self._cycle = np.unique(np.floor(cycles), return_inverse=True)
        self._late, self._weight = cycles % 1, np.gradient(cycles)
        steps = np.diff(cycles)
        holes = steps > 1 / MIN_SAMPLES_A_CYCLE
        beside_hole = np.append(holes, False) | np.append(False, holes)
        spoilt = np.bincount(self._cycle, beside_hole) > 0
        ends = starts + 1 <= cycles[-1] + 1.5 * steps[-1]
        self._frames = 1 + np.flatnonzero(~spoilt[:-1] & ~spoilt[1:] & ends[1:])
        self.time_s = time_s[0] + starts[self._frames] / nominal_hz
        self.samples = np.searchsorted(cycles, starts[self._frames])

    def phasors(self, values: NDArray[np.float64], skew_s: float = 0.0) -> NDArray[np.complex128]:
        """RMS phasors against a cosine at the nominal frequency, NaN where a sample is missing.

        Each is the weighted least-squares fit of a sinusoid, so the samples need not be evenly
        spaced, or a whole number to a cycle. `skew_s` is how late this channel is sampled.
        """
        wave, image = self._mean(values * self._turn), self._mean(self._turn**2)
        fit = np.sqrt(2) * (wave - wave.conj() * image) / (1 - np.abs(image) ** 2)
        return np.asarray(fit * np.exp(-2j * np.pi * self._nominal_hz * skew_s))

    def _mean(self, values: NDArray[np.complex128]) -> NDArray[np.complex128]:
        def total(series: NDArray[np.float64]) -> NDArray[np.float64]:
            rising = np.bincount(self._cycle, series * self._weight * self._late)
            falling = np.bincount(self._cycle, series * self._weight * (1 - self._late))
            return np.asarray(rising[self._frames - 1] + falling[self._frames])

        sums = total(values.real) + 1j * total(values.imag)
        return np.asarray(sums / total(np.ones(len(values))), dtype=np.complex128)
