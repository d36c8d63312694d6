"""What the follower can know. Nothing here reads the true bus, the load or the spoof."""

from typing import Any

from numpy.typing import NDArray

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip, sincos
from gym_gensync.plant.pmu import Pmu

OBSERVATION_NAMES = (
    "phase_gap_sin",
    "phase_gap_cos",
    "own_speed_rad_s",
    "bus_angle_rad",
    "slip_estimate_rad_s",
    "frame_is_fresh",
    "breaker_state",
    "own_power_pu",
)
GAP_SIN, GAP_COS, OWN_SPEED, BUS_ANGLE, SLIP_ESTIMATE, FRESH, BREAKER, OWN_POWER = range(8)

# The same for every scenario, so that a policy moves between them. Values saturate there.
_SPEED, _ANGLE, _POWER = 4000.0, 10000.0, 100.0
OBSERVATION_LOW = (-1.0, -1.0, -_SPEED, -_ANGLE, -_SPEED, 0.0, 0.0, -_POWER)
OBSERVATION_HIGH = (1.0, 1.0, _SPEED, _ANGLE, _SPEED, 1.0, 1.0, _POWER)

OPEN, COMMANDED, CLOSED = 0.0, 0.5, 1.0

SLIP_FILTER_S = 0.3
"""Assumed. It brings the default noise down to 0.008 rad/s, 2% of the slip limit."""


class Sight:
    gap_sin: float
    gap_cos: float
    slip_estimate: float


@equation
def look(sight: Sight, pmu: Pmu, own_angle: float, own_speed: float) -> None:
    sin, cos = sincos(own_angle - pmu.angle)
    sight.gap_sin, sight.gap_cos = sin, cos
    sight.slip_estimate = own_speed - pmu.bus_speed


@equation
def write_observation(
    out: NDArray[Any], row: int, sight: Sight, pmu: Pmu, speed: float, breaker: float, power: float
) -> None:
    out[row, GAP_SIN] = sight.gap_sin
    out[row, GAP_COS] = sight.gap_cos
    out[row, OWN_SPEED] = clip(speed, -_SPEED, _SPEED)
    out[row, BUS_ANGLE] = clip(pmu.angle, -_ANGLE, _ANGLE)
    out[row, SLIP_ESTIMATE] = clip(sight.slip_estimate, -_SPEED, _SPEED)
    out[row, FRESH] = pmu.fresh
    out[row, BREAKER] = breaker
    out[row, OWN_POWER] = clip(power, -_POWER, _POWER)
