"""How fast a real follower and an island's machine can move, for the certificate.

Each limit is that of the linearised loop, unless driving the whole loop finds more.
"""

import functools
import math
from typing import Any

from gym_gensync.plant.field import envelopes
from gym_gensync.plant.field.buses import Island
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.response import SET_POINT, loops_of
from gym_gensync.plant.field.stress import Loading, bound, extremes
from gym_gensync.plant.limits import History

_LINEAR_MARGIN = 1.1
# The search sees the speed at only a few moments between two frames.
_BEND_MARGIN = 2.0
_SHORTEST_DELAY_S = 1e-3


def follower_limits(scenario: Any) -> dict[str, float]:
    """The fields of ``MotionLimits`` that hold under any movement of the setters."""
    machine, rated = scenario.machine, scenario.nominal_speed_rad_s
    governor, exciter = loops = loops_of(machine, scenario.parameter_spread)
    timing = scenario.control_period_s, scenario.longest_breaker_delay_s
    for loop in loops:
        loop.require_bounded()
    found = extremes(machine, loops, rated, *timing)
    speed_rate = _LINEAR_MARGIN * (machine.speed_rate_pu_s * rated)
    voltage_rate = _LINEAR_MARGIN * machine.voltage_rate_pu_s * exciter.peak_gain(SET_POINT)
    acceleration, jerk = (speed_rate * governor.peak_gain(SET_POINT, order) for order in (0, 1))
    return {
        "follower_acceleration_rad_s2": bound(acceleration, rated * found.acceleration),
        "follower_drag_per_s": 0.0,
        "follower_jerk_rad_s3": bound(jerk, rated * found.jerk),
        "follower_voltage_rate_pu_s": bound(voltage_rate, found.voltage_rate),
    }


def island_limits(scenario: Any, linear: dict[str, Any]) -> dict[str, Any]:
    """Those that ``Island.limits_under`` gave, widened where the island's whole loop needs it."""
    island: Island = scenario.grid
    load, rated = scenario.load_limits, scenario.nominal_speed_rad_s
    loading = Loading(load.low_pu, load.high_pu, load.rate_pu_s, scenario.mean_load_pu)
    for level in load[:2]:
        for loop in island.loops(scenario.parameter_spread, level):
            loop.require_bounded("the island's ")
    # The lightest load decides the integration's step, as it does in an episode.
    loops = island.loops(scenario.parameter_spread, load.low_pu)
    found = extremes(island.machine, loops, rated, load=loading)
    speed = rated * found.speed + island.Xd1 * load.rate_pu_s
    wander = island.voltage_limits()["bus_voltage_rate_pu_s"]
    regulated = linear["bus_voltage_rate_pu_s"] - wander
    return linear | {
        "bus_speed_rad_s": bound(linear["bus_speed_rad_s"], speed),
        "bus_acceleration_rad_s2": bound(
            linear["bus_acceleration_rad_s2"], rated * found.acceleration
        ),
        # This one is exact, and has no margin to spare, unless the exciter reaches a limit.
        "bus_voltage_rate_pu_s": wander + bound(regulated, found.voltage_rate, share=1.0),
    }


@functools.lru_cache(maxsize=256)
def history_of(
    machine: RealMachine, spread: float, rated_rad_s: float, period_s: float, delay_s: float
) -> History | None:
    """None for a governor that swings ever wider by itself: what it was fed would never fade."""
    governor, exciter = loops = loops_of(machine, spread)
    found = extremes(machine, loops, rated_rad_s, period_s, delay_s)
    delay_s = max(delay_s, _SHORTEST_DELAY_S)
    running_away, torque = envelopes.torque_envelope(governor, period_s, delay_s)
    bend_s, bend = envelopes.bend_envelope(governor, period_s)
    voltage = envelopes.voltage_envelope(exciter, period_s, delay_s)
    if torque is None or bend is None or voltage is None:
        return None
    # At no load the field is the voltage, plus Td0 times its rate.
    reach = machine.voltage_range_pu + machine.voltage_rate_pu_s * (
        exciter.peak_gain(SET_POINT) * (machine.Td0 * (1 + spread) + exciter.response_s)
    )
    stays_linear = 1 - reach > machine.exciter.EMIN and 1 + reach < machine.exciter.EMAX
    return History(
        deadband_rad_s=2 * math.pi * machine.deadband_hz * (1 - spread),
        span_rad_s=machine.speed_range_pu * rated_rad_s,
        most_bend_rad_s=_BEND_MARGIN * rated_rad_s * found.bend,
        bend_s=bend_s,
        bend=bend,
        torque=torque,
        running_away=running_away,
        feedback_per_s=envelopes.feedback_gain(governor, delay_s),
        field_reach_pu=reach,
        can_wind_up=not stays_linear,
        voltage=voltage,
    )
