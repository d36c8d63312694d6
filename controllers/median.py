"""The textbook vote among several PMUs."""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import pmu_places, pmu_readings

from .autosync import AutoSynchronizer


class MedianSynchronizer(AutoSynchronizer):
    """Acts as ``autosync`` does, but on the median reading of all the PMUs.

    This is ``median``, the textbook vote. With three PMUs, one that lies cannot pull the median
    outside the two honest readings. With an even number it takes the mean of the middle two. It
    closes only while more than half of the frames are fresh.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        steering: ``"designed"`` for gains that are designed for the real machine at hand, or
            ``"fixed"`` for one set that is only scaled by its response time.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal, steering: str = "designed") -> None:
        super().__init__(nominal, steering)
        self.observation_names = nominal.spaces.observation_names
        self._places = pmu_places(self.observation_names, nominal.pmus)

    def reading(self, observations: Observations) -> tuple[Array, Array, Flags]:
        """Take the medians of all the PMUs' phase gaps and slips.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).

        Returns:
            The median phase gap, in rad, the median slip, in rad/s, and whether more than half of
                the frames are fresh, each of shape (n,).
        """
        gaps, slips, fresh = pmu_readings(observations, self._places)
        # A circle has no middle, so it is cut opposite the reading that is nearest to the others.
        distances = np.abs(wrap(gaps[:, :, None] - gaps[:, None, :])).sum(axis=2)
        central = np.take_along_axis(gaps, distances.argmin(axis=1)[:, None], axis=1)
        gap = central[:, 0] + np.median(wrap(gaps - central), axis=1)
        return gap, np.median(slips, axis=1), fresh.mean(axis=1) > 0.5
