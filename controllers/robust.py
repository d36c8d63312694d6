"""A synchronizer that tells spoof from load with the leader's model, and declines when unsure."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.base import BatchController
from gym_gensync.filters import estimator
from gym_gensync.plant.bus_model import BusModel
from gym_gensync.task.nominal import Nominal

from .autosync import WINDOW_SHARES
from .steering import steer_and_close


class RobustSynchronizer(BatchController):
    """Steers to the estimated true bus, and closes only when that is probably safe.

    Args:
        nominal: The design data.
        threshold: The least chance of a safe closure at which it closes. By default it is 0.99,
            or 0.95 if it is not adaptive.
        bus_model: In place of the nominal one, such as a result of ``fit_bus_model``.
        initial_spoof_std_rad: How far off the first frame may be. At 0 it is trusted.
        adaptive: Whether it learns from the frames how noisy the PMU and how lively the bus are,
            and holds off while nothing explains them. Otherwise it believes what it was told.
    """

    by_row = True

    def __init__(
        self,
        nominal: Nominal,
        threshold: float | None = None,
        bus_model: BusModel | None = None,
        initial_spoof_std_rad: float = 0.0,
        adaptive: bool = True,
    ) -> None:
        super().__init__(nominal)
        if not isinstance(adaptive, bool | np.bool_):
            raise ValueError(f"adaptive must be True or False, got {adaptive!r}")
        if threshold is None:
            threshold = 0.99 if adaptive else 0.95
        if not (isinstance(threshold, int | float | np.floating) and 0 <= threshold <= 1):
            raise ValueError(f"threshold must be a chance from 0 to 1, got {threshold!r}")
        self.threshold, self.bus_model = threshold, bus_model
        self.initial_spoof_std_rad, self.adaptive = initial_spoof_std_rad, adaptive
        kind = estimator.AdaptiveEstimator if adaptive else estimator.BusEstimator
        self._estimator = kind(nominal, bus_model, initial_spoof_std_rad)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        extended, state = self._estimator.update(observations, state, starts)
        estimate = extended[:, observations.shape[1] :].astype(float)
        phase = np.arctan2(estimate[:, estimator.PHASE_SIN], estimate[:, estimator.PHASE_COS])
        slip, is_sure = (
            estimate[:, estimator.SLIP],
            estimate[:, estimator.SAFE_CHANCE] > self.threshold,
        )
        return steer_and_close(
            self.nominal, observations, phase, slip, is_sure, WINDOW_SHARES
        ), state
