"""How ``certified`` brings a real machine to rest, so that its history proves it will stay so."""

from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.task.certifier import CertifiedSet
from gym_gensync.task.nominal import Nominal

from .setters import RealFollower


class Quieting(NamedTuple):
    """``benchmarks/tune.py`` finds these."""

    slowness_s: float = 0.528
    """With fixed gains, a quicker machine would chatter. Its acceleration is lagged by the rest."""
    settling_s: float = 1.08
    """About how long the governor takes to forget what it was fed."""
    phase_share: float = 0.359
    """The machine is left to coast if it will then be within this share of the phase limit."""
    slip_share: float = 0.211
    """The same for the slip's limit."""
    leaving: float = 1.85
    """It is steered again once it is so many times as far out."""
    band_share: float = 0.073
    """Meanwhile its set point is kept within this share of the deadband."""


class Quieter:
    """Works the speed's setter. It keeps the smoothed acceleration, and whether it is coasting."""

    def __init__(self, nominal: Nominal, real: RealFollower) -> None:
        self._nominal, self.real, self.settings = nominal, real, Quieting()

    def move_speed(
        self,
        observations: Observations,
        found: CertifiedSet,
        phase: Array,
        to_close: Flags | bool,
        last: Array,
    ) -> tuple[Array, Array]:
        """Steer this phase to zero. Where that is in order ``to_close``, coast the last stretch."""
        nominal, real, own = self._nominal, self.real, self.settings
        period_s, (smoothed, was_coasting) = nominal.control_period_s, last.T
        lag_s = 0 if real.is_designed else max(own.slowness_s - real.setters.speed_response_s, 0)
        weight = period_s / (period_s + lag_s)
        smoothed = smoothed + weight * (real.acceleration(observations) - smoothed)
        ahead_s = own.settling_s * (1 - was_coasting)
        slip = found.slip_rad_s + smoothed * ahead_s
        reached = phase + (found.slip_rad_s + slip) / 2 * ahead_s
        far = np.maximum(
            np.abs(reached) / (own.phase_share * nominal.phase_limit_rad),
            np.abs(slip) / (own.slip_share * nominal.slip_limit_rad_s),
        )
        coasts = to_close & (far <= np.where(was_coasting, own.leaving, 1.0))
        steering = real.move_speed(observations, phase, found.slip_rad_s, smoothed)
        action = np.where(coasts, real.centre_speed(observations, own.band_share), steering)
        return action, np.column_stack([smoothed, coasts])
