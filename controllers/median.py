"""The textbook vote among several PMUs."""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import pmu_places, pmu_readings

from .autosync import AutoSynchronizer


class MedianSynchronizer(AutoSynchronizer):
    """``autosync`` on the middle reading of all PMUs: the textbook vote."""

    by_row = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.observation_names = nominal.spaces.observation_names
        self._places = pmu_places(self.observation_names, nominal.pmus)

    def reading(self, observations: Observations) -> tuple[Array, Array, Flags]:
        gaps, slips, fresh = pmu_readings(observations, self._places)
        # A circle has no middle, so it is cut opposite the reading that is nearest to the others.
        distances = np.abs(wrap(gaps[:, :, None] - gaps[:, None, :])).sum(axis=2)
        central = np.take_along_axis(gaps, distances.argmin(axis=1)[:, None], axis=1)
        gap = central[:, 0] + np.median(wrap(gaps - central), axis=1)
        return gap, np.median(slips, axis=1), fresh.mean(axis=1) > 0.5
