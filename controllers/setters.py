"""How the hand-written controllers but ``pulse`` move a real machine's two set points."""

import functools
import math

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.sensors.observation import OWN_SPEED, SLIP_FILTER_S
from gym_gensync.sensors.voltmeter import voltage_window
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import ACTION_NAMES, places_of

from .gains import Gains, Steering, designed_steering, setter_rate
from .rehearsal import site_to_design_for

# The voltage must be within this share of its limits. The rest is left to the meter's error.
_VOLTAGE_SHARE = 0.6
# A calm bus gains less than this share of the slip limit in a second, give or take its noise.
_CALM_SHARE_PER_S, _CALM_DEVIATIONS = 0.1, 3
# The slip's estimate starts as if the bus were at nominal speed, and takes this long to forget it.
SETTLING_S = 4 * SLIP_FILTER_S
_USUAL_GAINS = Gains()
CALM_COLUMNS = 2
REAL_ACTIONS = (*ACTION_NAMES, "voltage_setter")


class RealFollower:
    """Reads a real machine's entries of an observation, and works its setters."""

    def __init__(self, nominal: Nominal, user: str, steering: str = "designed") -> None:
        self.setters = nominal.require_setters(f"{user} moves a real machine's set points")
        self.site = site_to_design_for(nominal, steering)
        self.gains, self._period_s = _USUAL_GAINS, nominal.control_period_s
        self._middle, self._scale = voltage_window(nominal.voltage_limits_pu)
        names = (
            *("own_acceleration_rad_s2", "speed_set_point_gap_rad_s"),
            *("voltage_gap_pu", "voltage_set_point_gap_pu"),
        )
        places = places_of(names, nominal.spaces.observation_names, "observation")
        self._acceleration, self._speed_gap, self._voltage_gap, self._voltage_lead = places
        self._calm_rad_s = math.inf
        if (limits := nominal.motion_limits) and limits.bus_jumps:
            gains = _CALM_SHARE_PER_S * nominal.slip_limit_rad_s + limits.bus_acceleration_rad_s2
            noise = math.sqrt(2) * nominal.noise_std_rad / (self._period_s + SLIP_FILTER_S)
            self._calm_rad_s = gains * self._period_s + _CALM_DEVIATIONS * noise

    @property
    def is_designed(self) -> bool:
        """Gains that were assigned to ``gains`` take the place of the design."""
        return self.site is not None and self.gains is _USUAL_GAINS

    @functools.cached_property
    def _designed(self) -> Steering:
        return designed_steering(self.site)

    def bus_is_calm(
        self, observations: Observations, slip: Array, last: Array | None, starts: Flags
    ) -> tuple[Flags, Array]:
        """False at the start, and while a jump of the load swings the bus.

        The estimate of the slip lags such a swing, but starts to move with its first frame. The
        columns to keep, the bus's speed and the episode's age, are the next ``last``.
        """
        speed = observations[:, OWN_SPEED] - slip
        before, age_s = (speed, -self._period_s) if last is None else last.T
        age_s = np.where(starts, 0.0, age_s + self._period_s)
        is_calm = (age_s >= SETTLING_S) & (np.abs(speed - before) <= self._calm_rad_s)
        return is_calm, np.column_stack([speed, age_s])

    def acceleration(self, observations: Observations) -> Array:
        return observations[:, self._acceleration].astype(float)

    def voltage_excess(self, observations: Observations) -> Array:
        """How far the measured voltage gap is above the middle of its limits."""
        return observations[:, self._voltage_gap].astype(float) - self._middle

    def voltage_is_matched(
        self, observations: Observations, share: float = _VOLTAGE_SHARE
    ) -> Flags:
        return np.abs(self.voltage_excess(observations)) * self._scale <= share

    def move_voltage(self, observations: Observations) -> Array:
        """Bring the set point to the middle of the limits. The exciter does the rest."""
        excess = self.voltage_excess(observations) + observations[:, self._voltage_lead]
        return -excess / (self.setters.voltage_rate_pu_s * max(3 * self._period_s, 0.3))

    def centre_speed(self, observations: Observations, share: float) -> Array:
        """Keep the set point within this share of the deadband. With no band, leave it still."""
        gap, band = observations[:, self._speed_gap].astype(float), self.setters.deadband_rad_s
        beyond = np.clip(gap - np.clip(gap, -share * band, share * band), -band, band)
        return -beyond / (self._period_s * self.setters.speed_rate_rad_s2)

    def move_speed(
        self, observations: Observations, phase: Array, slip: Array, smoothed: Array | None = None
    ) -> Array:
        """Steer the phase to zero. ``smoothed`` takes the place of the measured acceleration."""
        setters, period_s = self.setters, self._period_s
        own = self._designed if self.is_designed else self.gains.steering(setters, period_s)
        acceleration = self.acceleration(observations) if smoothed is None else smoothed
        state = phase, slip, acceleration, observations[:, self._speed_gap]
        rate = setter_rate(own, setters.deadband_rad_s, period_s, *state)
        return rate / setters.speed_rate_rad_s2
