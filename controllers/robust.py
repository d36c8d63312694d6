"""A synchronizer that tells spoof from load with the leader's model, and declines when unsure."""

import math
import warnings
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import double
from gym_gensync.control.base import BatchController
from gym_gensync.filters import estimator
from gym_gensync.plant.bus_model import BusModel
from gym_gensync.task.nominal import Nominal

from .autosync import WINDOW_SHARES
from .steering import as_batch, design_in, steer_one

_MOST_NOISE_SHARE = 0.25
"""With this much of the phase limit as noise, it stays open in one honest episode of twenty."""


@equation
def _close_if_sure(
    settings: tuple[Array, float], row: Observations, estimate: Observations, action: Array
) -> None:
    nominal, threshold = design_in(settings[0]), settings[1]
    phase = math.atan2(double(estimate[estimator.PHASE_SIN]), double(estimate[estimator.PHASE_COS]))
    slip, is_sure = double(estimate[estimator.SLIP]), estimate[estimator.SAFE_CHANCE] > threshold
    steer_one(nominal, row, phase, slip, is_sure, WINDOW_SHARES, action)


class RobustSynchronizer(BatchController):
    """Estimates the true bus behind a spoof, and closes when that is probably safe.

    This is ``robust``. An honest bus moves smoothly, so a sudden change in the measured angle is
    likely to be a spoof. The controller keeps 48 hypotheses of what an attacker has done so far,
    each with a Kalman filter, and steers as ``autosync`` does, but by their estimate of the true
    bus. It goes by the first PMU alone. A drift that is slow enough to pass for a change of load
    fools it, and so does a decoy.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        threshold: The probability of a safe closure, from 0 to 1, above which it may close. By
            default it is 0.99, or 0.95 if it is not adaptive.
        bus_model: A model of how an honest bus moves, such as a result of ``fit_bus_model``. By
            default it is the one in the design data.
        initial_spoof_std_rad: The standard deviation of a spoof that may already be in the first
            frame, in rad, from 0 to 100. At 0 that frame is trusted. Doubting it makes the
            controller wait much longer.
        adaptive: Whether it learns from the frames how noisy the PMU and how lively the bus are,
            and holds off while nothing explains them. Otherwise it believes what it was told.

    Attributes:
        threshold: The probability of a safe closure above which it may close.
        bus_model: The model of the bus that it was given, or None if it uses the design data's.
        initial_spoof_std_rad: The standard deviation of the first frame's spoof, in rad.
        adaptive: Whether it learns the PMU's noise and the bus's liveliness from the frames.

    Raises:
        ValueError: If an option is out of range, or the follower is a real machine.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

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
        if nominal.noise_std_rad > _MOST_NOISE_SHARE * nominal.phase_limit_rad:
            warnings.warn(
                f"robust may never close: it cannot tell a noise of {nominal.noise_std_rad:g} rad "
                f"from a spoof that would take it past the limit of {nominal.phase_limit_rad:.3g}",
                stacklevel=2,
            )
        kind = estimator.AdaptiveEstimator if adaptive else estimator.BusEstimator
        self._estimator = kind(nominal, bus_model, initial_spoof_std_rad)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        """Update the estimate of the true bus, steer to it, and close when sure enough.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: The estimator's hypotheses, as the last call returned them, or None at first.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The governor and breaker actions, of shape (n, 2), and the next state.
        """
        given, settings = as_batch(observations), (self.nominal.packed, float(self.threshold))
        chosen = np.empty((len(given), 2))
        return chosen, self._estimator.run(given, state, starts, _close_if_sure, settings, chosen)[
            1
        ]
