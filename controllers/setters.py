"""How the hand-written controllers read a real machine, and move its two set points.

Each equation's ``entries`` is one observation in compiled code, or the transpose of a batch.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import double
from gym_gensync.sensors.observation import OWN_SPEED, SLIP_FILTER_S
from gym_gensync.sensors.voltmeter import voltage_window
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import ACTION_NAMES, places_of

from .gains import Gains, Steering, designed_steering, setter_rate
from .rehearsal import site_to_design_for

# The voltage must be within this share of its limits. The rest is left to the meter's error.
VOLTAGE_SHARE = 0.6
# A calm bus gains less than this share of the slip limit in a second, give or take its noise.
_CALM_SHARE_PER_S, _CALM_DEVIATIONS = 0.1, 3
# The slip's estimate starts as if the bus were at nominal speed, and takes this long to forget it.
SETTLING_S = 4 * SLIP_FILTER_S
_USUAL_GAINS = Gains()
CALM_COLUMNS = 2
REAL_ACTIONS = (*ACTION_NAMES, "voltage_setter")


class Panel(NamedTuple):
    """The numbers by which a real machine is worked, and the places of its entries."""

    period_s: float
    calm_rad_s: float
    voltage_middle_pu: float
    voltage_scale: float
    speed_rate_rad_s2: float
    voltage_rate_pu_s: float
    deadband_rad_s: float
    acceleration: int
    speed_gap: int
    voltage_gap: int
    voltage_lead: int


@equation
def watch_bus(
    panel: Panel, entries: Observations, slip: Any, last: Any, starts: Any
) -> tuple[Any, Any, Any]:
    """Whether the bus is calm, and the next ``last``: the bus's speed and the episode's age.

    It is not calm at the start, or while a jump of the load swings it. The estimate of the slip
    lags such a swing, but starts to move with its first frame.
    """
    speed, age_s = entries[OWN_SPEED] - slip, (last[1] + panel.period_s) * (1 - starts)
    return (age_s >= SETTLING_S) & (np.abs(speed - last[0]) <= panel.calm_rad_s), speed, age_s


@equation
def voltage_excess(panel: Panel, entries: Observations) -> Any:
    """How far the measured voltage gap is above the middle of its limits."""
    return double(entries[panel.voltage_gap]) - panel.voltage_middle_pu


@equation
def voltage_is_within(panel: Panel, entries: Observations, share: float) -> Any:
    return np.abs(voltage_excess(panel, entries)) * panel.voltage_scale <= share


@equation
def voltage_action(panel: Panel, entries: Observations) -> Any:
    """Bring the set point to the middle of the limits. The exciter does the rest."""
    excess = voltage_excess(panel, entries) + entries[panel.voltage_lead]
    return -excess / (panel.voltage_rate_pu_s * max(3 * panel.period_s, 0.3))


@equation
def speed_action(
    panel: Panel, gains: Steering, entries: Observations, phase: Any, slip: Any, acceleration: Any
) -> Any:
    """Steer the phase to zero."""
    state = phase, slip, acceleration, entries[panel.speed_gap]
    rate = setter_rate(gains, panel.deadband_rad_s, panel.period_s, *state)
    return rate / panel.speed_rate_rad_s2


class RealFollower:
    """Reads a real machine's entries of an observation, and works its setters."""

    def __init__(self, nominal: Nominal, user: str, steering: str = "designed") -> None:
        self.setters = setters = nominal.require_setters(
            f"{user} moves a real machine's set points"
        )
        self.site = site_to_design_for(nominal, steering)
        self.gains, period_s, calm_rad_s = _USUAL_GAINS, nominal.control_period_s, math.inf
        if (limits := nominal.motion_limits) and limits.bus_jumps:
            gains = _CALM_SHARE_PER_S * nominal.slip_limit_rad_s + limits.bus_acceleration_rad_s2
            noise = math.sqrt(2) * nominal.noise_std_rad / (period_s + SLIP_FILTER_S)
            calm_rad_s = gains * period_s + _CALM_DEVIATIONS * noise
        names = (
            *("own_acceleration_rad_s2", "speed_set_point_gap_rad_s"),
            *("voltage_gap_pu", "voltage_set_point_gap_pu"),
        )
        numbers = (
            *(period_s, calm_rad_s, *voltage_window(nominal.voltage_limits_pu)),
            *(setters.speed_rate_rad_s2, setters.voltage_rate_pu_s, setters.deadband_rad_s),
        )
        places = places_of(names, nominal.spaces.observation_names, "observation")
        self.panel = Panel._make([*map(float, numbers), *map(int, places)])

    @property
    def is_designed(self) -> bool:
        """Gains that were assigned to ``gains`` take the place of the design."""
        return self.site is not None and self.gains is _USUAL_GAINS

    @functools.cached_property
    def _designed(self) -> Steering:
        return designed_steering(self.site)

    @property
    def steering(self) -> Steering:
        if self.is_designed:
            return self._designed
        return self.gains.steering(self.setters, self.panel.period_s)

    def bus_is_calm(
        self, observations: Observations, slip: Array, last: Array | None, starts: Flags
    ) -> tuple[Flags, Array]:
        """``watch_bus`` for a batch. The columns that it returns are the next ``last``."""
        before = (0.0, -self.panel.period_s) if last is None else last.T
        is_calm, *kept = watch_bus(self.panel, observations.T, slip, before, np.asarray(starts))
        return is_calm, np.column_stack(kept)

    def acceleration(self, observations: Observations) -> Array:
        return observations[:, self.panel.acceleration].astype(float)

    def voltage_excess(self, observations: Observations) -> Array:
        return np.asarray(voltage_excess(self.panel, observations.T))

    def voltage_is_matched(self, observations: Observations, share: float = VOLTAGE_SHARE) -> Flags:
        return np.asarray(voltage_is_within(self.panel, observations.T, share))

    def move_voltage(self, observations: Observations) -> Array:
        return np.asarray(voltage_action(self.panel, observations.T))

    def move_speed(self, observations: Observations, phase: Array, slip: Array) -> Array:
        state = phase, slip, self.acceleration(observations)
        return np.asarray(speed_action(self.panel, self.steering, observations.T, *state))
