"""What an episode draws from its seed, compiled: machines, start, load and spoof."""

import math
from typing import Annotated, Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.random import exponential, normal_pair, substream, uniform
from gym_gensync.plant.grid import CurveSpan, Grid, load_at, row_before
from gym_gensync.plant.parameters import Machine
from gym_gensync.scenario.shapes import RandomLoad
from gym_gensync.sensors.spoof import (
    GIVEN,
    NONE,
    OFFSET,
    OSCILLATING,
    REPEATED,
    SPOOF_KINDS,
    STEP,
    SpoofLeg,
)

# A jump is a ramp this short. It is far above the rounding error of a time, and below any step.
_INSTANT_S = 1e-9


class LoadDraws:
    stream: np.uint64
    count: int
    target: float
    redraw_time: float


class Interval:
    low: float
    high: float


class DrawConstants:
    leader: Machine
    follower: Machine
    integral_gain: float
    parameter_spread: float
    start_slip: Interval
    start_phase_error: Interval
    load_is_random: int
    random_load: RandomLoad
    load_curve: CurveSpan
    spoof_is_random: int
    spoof_thresholds: Annotated[Array, (len(SPOOF_KINDS),)]
    """The odds of the kinds, accumulated up to 1."""
    spoof_size: Interval
    spoof_onset: Interval
    spoof_duration: Interval
    spoof_period: Interval
    spoof_curve: CurveSpan


@equation
def draw_within(stream: np.uint64, counter: int, interval: Interval) -> float:
    return uniform(stream, counter, interval.low, interval.high)


@equation
def _draw_machine(machine: Any, nominal: Machine, stream: np.uint64, spread: float) -> None:
    """``machine`` is a slot's record with the fields of a ``Machine``, and is not frozen."""
    low, high = 1.0 - spread, 1.0 + spread
    machine.inertia_pu_s2 = nominal.inertia_pu_s2 * uniform(stream, 0, low, high)
    machine.damping_pu_s = nominal.damping_pu_s * uniform(stream, 1, low, high)
    machine.field_power_pu = nominal.field_power_pu * uniform(stream, 2, low, high)
    machine.reluctance_power_pu = nominal.reluctance_power_pu * uniform(stream, 3, low, high)
    machine.q_damper_pu_s = nominal.q_damper_pu_s * uniform(stream, 4, low, high)
    machine.d_damper_pu_s = nominal.d_damper_pu_s * uniform(stream, 5, low, high)


@equation
def draw_machines(grid: Grid, constants: DrawConstants, stream: np.uint64) -> None:
    spread = constants.parameter_spread
    _draw_machine(grid.leader, constants.leader, substream(stream, 0), spread)
    _draw_machine(grid.follower, constants.follower, substream(stream, 1), spread)
    grid.integral_gain = constants.integral_gain * uniform(stream, 2, 1.0 - spread, 1.0 + spread)


@equation
def _draw_level(draws: LoadDraws, shape: RandomLoad, counter: int) -> float:
    return shape.mean_pu + uniform(draws.stream, counter, -shape.swing_pu, shape.swing_pu)


@equation
def _next_random_segment(grid: Grid, draws: LoadDraws, shape: RandomLoad) -> None:
    segment, now = grid.load, grid.load.until
    if now < draws.redraw_time:
        segment.level = draws.target
    else:
        segment.level += segment.slope * (now - segment.since)
        draws.count += 1
        draws.target = _draw_level(draws, shape, 2 * draws.count)
        draws.redraw_time = now + exponential(draws.stream, 2 * draws.count + 1, shape.redraw_s)
    segment.since, segment.slope, segment.until = now, 0.0, draws.redraw_time
    distance = draws.target - segment.level
    if distance != 0.0:
        segment.slope = math.copysign(shape.rate_pu_s, distance)
        segment.until = min(segment.until, now + distance / segment.slope)


@equation
def _next_curve_segment(grid: Grid, span: CurveSpan, curves: Array) -> None:
    segment, row = grid.load, row_before(curves, span, grid.time)
    segment.since, segment.level = curves[row, 0], curves[row, 1]
    segment.slope, segment.until = 0.0, math.inf
    if grid.time < segment.since:
        segment.until = segment.since
    elif row < span.last:
        segment.until = curves[row + 1, 0]
        segment.slope = (curves[row + 1, 1] - segment.level) / (segment.until - segment.since)


@equation
def update_load(grid: Grid, draws: LoadDraws, constants: DrawConstants, curves: Array) -> None:
    """Move on to the straight piece of the load that holds now."""
    while grid.time >= grid.load.until:
        if constants.load_is_random:
            _next_random_segment(grid, draws, constants.random_load)
        else:
            _next_curve_segment(grid, constants.load_curve, curves)


@equation
def start_load(
    grid: Grid, draws: LoadDraws, constants: DrawConstants, curves: Array, stream: np.uint64
) -> None:
    """A random load is already under way: its last redraw was an exponential time ago."""
    shape, segment = constants.random_load, grid.load
    draws.stream, draws.count = stream, 0
    segment.level, segment.slope = _draw_level(draws, shape, 0), 0.0
    segment.since = segment.until = draws.redraw_time = -exponential(stream, 1, shape.redraw_s)
    if constants.load_is_random:
        draws.target = _draw_level(draws, shape, -1)
        draws.redraw_time = exponential(stream, -2, shape.redraw_s)
        segment.slope = math.copysign(shape.rate_pu_s, draws.target - segment.level)
        segment.until = min(
            draws.redraw_time, segment.since + (draws.target - segment.level) / segment.slope
        )
    update_load(grid, draws, constants, curves)


@equation
def start_leader(
    grid: Grid, constants: DrawConstants, nominal_load: float, stream: np.uint64
) -> None:
    """Steady under a given load. Under a random one, drawn from its stationary motion.

    The leader is linear and sums many redraws, so its angle and speed are close to Gaussian. Their
    covariances with the load solve the Lyapunov equation for a load whose correlation decays as
    exp(−t/redraw_s), and the draw is conditioned on the load of the moment.
    """
    shape, gain = constants.random_load, grid.integral_gain
    level = load_at(grid, 0.0)
    centre = shape.mean_pu if constants.load_is_random else level
    grid.leader_angle, grid.leader_speed = (nominal_load - centre) / gain, 0.0
    if constants.load_is_random:
        inertia, damping = grid.leader.inertia_pu_s2, grid.leader.damping_pu_s
        decay = 1.0 / shape.redraw_s
        angle_on_load = -1.0 / ((inertia * decay + damping) * decay + gain)
        speed_on_load = decay * angle_on_load
        # What the load of the moment leaves unexplained, per unit of load variance.
        speed_total = -speed_on_load / damping
        angle_left = (inertia * speed_total - angle_on_load) / gain - angle_on_load**2
        speed_left = speed_total - speed_on_load**2
        speed_on_angle = -angle_on_load * speed_on_load / angle_left
        speed_left = max(speed_left - speed_on_angle**2 * angle_left, 0.0)

        first, second = normal_pair(stream, 0)
        load_std = shape.swing_pu / math.sqrt(3.0)
        angle = load_std * math.sqrt(angle_left) * first
        grid.leader_angle += angle_on_load * (level - centre) + angle
        grid.leader_speed = speed_on_load * (level - centre) + speed_on_angle * angle
        grid.leader_speed += load_std * math.sqrt(speed_left) * second


@equation
def _next_random_leg(leg: SpoofLeg, constants: DrawConstants) -> None:
    counter = 3 * leg.count
    leg.count += 1
    leg.origin = leg.size
    leg.size = draw_within(leg.stream, counter, constants.spoof_size) if leg.kind != NONE else 0.0
    leg.onset = leg.until + draw_within(leg.stream, counter + 1, constants.spoof_onset)
    length = draw_within(leg.stream, counter + 2, constants.spoof_duration)
    if leg.kind == OSCILLATING:
        length = draw_within(leg.stream, counter + 2, constants.spoof_period)
    elif leg.kind == STEP:
        length = _INSTANT_S
        leg.onset -= 2 * _INSTANT_S
    elif leg.kind == OFFSET:
        leg.origin = leg.size
    leg.pace = 1.0 / length
    leg.until = leg.onset + length if leg.kind == REPEATED else math.inf


@equation
def _next_curve_leg(leg: SpoofLeg, span: CurveSpan, curves: Array, time: float) -> None:
    row = row_before(curves, span, time)
    after = min(row + 1, span.last)
    leg.onset, leg.origin, leg.size = curves[row, 0], curves[row, 1], curves[after, 1]
    leg.pace = 1.0 / max(curves[after, 0] - leg.onset, _INSTANT_S)
    leg.until = curves[after, 0] if row < span.last else math.inf


@equation
def update_spoof(leg: SpoofLeg, constants: DrawConstants, curves: Array, time: float) -> None:
    """Move on to the leg that holds at ``time``."""
    while time >= leg.until:
        if leg.kind == GIVEN:
            _next_curve_leg(leg, constants.spoof_curve, curves, time)
        else:
            _next_random_leg(leg, constants)


@equation
def start_spoof(leg: SpoofLeg, constants: DrawConstants, curves: Array, stream: np.uint64) -> None:
    leg.stream, leg.count, leg.size, leg.until, leg.kind = stream, 0, 0.0, 0.0, GIVEN
    if constants.spoof_is_random:
        lot = uniform(stream, -1, 0.0, 1.0)
        leg.kind = 0
        while lot >= constants.spoof_thresholds[leg.kind]:
            leg.kind += 1
    update_spoof(leg, constants, curves, 0.0)
