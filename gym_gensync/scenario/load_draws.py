"""An episode's load as straight pieces, and the leader's start under it, compiled."""

import math

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import TURN, clip, sincos
from gym_gensync.compiled.random import exponential, normal_pair, substream, uniform
from gym_gensync.plant.grid import CurveSpan, Grid, load_at, row_before
from gym_gensync.scenario.draws import DrawConstants, Wander, draw_within

# So many chords follow a sine within 0.5% of its amplitude.
_CHORDS_A_PERIOD, _CHORD_ERROR = 32, 0.005
_SHORTEST_CHORD_S = 1e-9


class LoadDraws:
    stream: np.uint64
    count: int
    target: float
    redraw_time: float


@equation
def _draw_level(draws: LoadDraws, shape: Wander, counter: int) -> float:
    return shape.mean_pu + uniform(draws.stream, counter, -shape.swing_pu, shape.swing_pu)


@equation
def _redraw(draws: LoadDraws, shape: Wander, now: float) -> None:
    draws.count += 1
    if shape.step_pu > 0.0:
        moved = draws.target + uniform(draws.stream, 2 * draws.count, -shape.step_pu, shape.step_pu)
        inside = clip(moved, shape.mean_pu - shape.swing_pu, shape.mean_pu + shape.swing_pu)
        draws.target = 2.0 * inside - moved
    else:
        draws.target = _draw_level(draws, shape, 2 * draws.count)
    draws.redraw_time = now + exponential(draws.stream, 2 * draws.count + 1, shape.redraw_s)


@equation
def _next_random_segment(grid: Grid, draws: LoadDraws, shape: Wander) -> None:
    segment, now = grid.load, grid.load.until
    if now < draws.redraw_time:
        segment.level = draws.target
    else:
        segment.level += segment.slope * (now - segment.since)
        _redraw(draws, shape, now)
    segment.since, segment.slope, segment.until = now, 0.0, draws.redraw_time
    distance = draws.target - segment.level
    if distance != 0.0:
        segment.slope = math.copysign(shape.rate_pu_s, distance)
        segment.until = min(segment.until, now + distance / segment.slope)


@subroutine
def _wave(draws: LoadDraws, shape: Wander, time: float) -> tuple[float, float, float]:
    """The forced oscillation's value, its value a quarter period later, and its pace in rad/s."""
    amplitude = draw_within(draws.stream, -3, shape.amplitude_pu)
    pace = TURN * draw_within(draws.stream, -4, shape.frequency_hz)
    sin, cos = sincos(pace * time + uniform(draws.stream, -5, 0.0, TURN))
    return amplitude * sin, amplitude * cos, pace


@subroutine
def _next_oscillating_segment(grid: Grid, draws: LoadDraws, shape: Wander) -> None:
    segment, now = grid.load, grid.load.until
    segment.level += segment.slope * (now - segment.since)
    if now >= draws.redraw_time:
        _redraw(draws, shape, now)
    wave, _, pace = _wave(draws, shape, now)
    distance = draws.target - (segment.level - wave)
    length = min(draws.redraw_time - now, TURN / (_CHORDS_A_PERIOD * pace))
    if abs(distance) > shape.rate_pu_s * _SHORTEST_CHORD_S:
        length = min(length, abs(distance) / shape.rate_pu_s)
    length = max(length, _SHORTEST_CHORD_S)
    wandered = clip(distance, -shape.rate_pu_s * length, shape.rate_pu_s * length)
    segment.since, segment.until = now, now + length
    segment.slope = (wandered + _wave(draws, shape, segment.until)[0] - wave) / length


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
        if not constants.load_is_random:
            _next_curve_segment(grid, constants.load_curve, curves)
        elif constants.random_load.amplitude_pu.high > 0.0 and grid.load.until >= 0.0:
            _next_oscillating_segment(grid, draws, constants.random_load)
        else:
            _next_random_segment(grid, draws, constants.random_load)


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
    if shape.amplitude_pu.high > 0.0:
        segment.level = load_at(grid, 0.0) + _wave(draws, shape, 0.0)[0]
        segment.since = segment.until = 0.0
        _next_oscillating_segment(grid, draws, shape)


@subroutine
def redraw_load(grid: Grid, draws: LoadDraws, shape: Wander, stream: np.uint64) -> None:
    """Draw again how far a random load goes on in its direction, and all that comes after."""
    segment, now, oscillates = grid.load, grid.time, shape.amplitude_pu.high > 0.0
    # The stream stays, since it also holds the oscillation. Its numbers are taken from far away.
    draws.count = np.int64(substream(stream, 0) >> np.uint64(4))  # type: ignore[assignment]
    draws.redraw_time = now + exponential(stream, 1, shape.redraw_s)
    segment.level, segment.since = load_at(grid, 0.0), now
    level = segment.level - (_wave(draws, shape, now)[0] if oscillates else 0.0)
    distance = draws.target - level
    # A chord leaves the sine by a little, even when the wander has arrived.
    moves = abs(distance) > _CHORD_ERROR * shape.amplitude_pu.high and segment.slope != 0.0
    if moves and shape.step_pu == 0.0:
        edge = shape.mean_pu + math.copysign(shape.swing_pu, distance)
        draws.target = uniform(stream, 2, level, edge)
    if oscillates:
        segment.until = now
        _next_oscillating_segment(grid, draws, shape)
    else:
        arrival = now + (draws.target - level) / segment.slope if segment.slope else math.inf
        segment.until = min(draws.redraw_time, max(arrival, now + _SHORTEST_CHORD_S))


@subroutine
def _add_forced_swing(grid: Grid, draws: LoadDraws, shape: Wander) -> None:
    """The leader's steady answer to the oscillation, which is linear and so adds to the rest."""
    sin, cos, pace = _wave(draws, shape, 0.0)
    spring = grid.integral_gain - grid.leader.inertia_pu_s2 * pace * pace
    drag = grid.leader.damping_pu_s * pace
    scale = -1.0 / (spring * spring + drag * drag)
    grid.leader_angle += scale * (spring * sin - drag * cos)
    grid.leader_speed += scale * pace * (spring * cos + drag * sin)


@equation
def start_leader(
    grid: Grid, draws: LoadDraws, constants: DrawConstants, nominal_load: float, stream: np.uint64
) -> None:
    """Steady under a given load. Under a random one, drawn from its stationary motion.

    The leader is linear and sums many redraws, so its angle and speed are close to Gaussian. Their
    covariances with the load solve the Lyapunov equation for a load whose correlation decays as
    exp(−t/correlation_s), and the draw is conditioned on the load of the moment.
    """
    shape, gain = constants.random_load, grid.integral_gain
    level = load_at(grid, 0.0)
    if shape.amplitude_pu.high > 0.0:
        level -= _wave(draws, shape, 0.0)[0]
    centre = shape.mean_pu if constants.load_is_random else level
    grid.leader_angle, grid.leader_speed = (nominal_load - centre) / gain, 0.0
    if constants.load_is_random:
        inertia, damping = grid.leader.inertia_pu_s2, grid.leader.damping_pu_s
        decay = 1.0 / shape.correlation_s
        angle_on_load = -1.0 / ((inertia * decay + damping) * decay + gain)
        speed_on_load = decay * angle_on_load
        # What the load of the moment leaves unexplained, per unit of load variance.
        speed_total = -speed_on_load / damping
        angle_left = (inertia * speed_total - angle_on_load) / gain - angle_on_load * angle_on_load
        speed_left = speed_total - speed_on_load * speed_on_load
        speed_on_angle = -angle_on_load * speed_on_load / angle_left
        speed_left = max(speed_left - speed_on_angle * speed_on_angle * angle_left, 0.0)

        first, second = normal_pair(stream, 0)
        load_std = shape.swing_pu / math.sqrt(3.0)
        angle = load_std * math.sqrt(angle_left) * first
        grid.leader_angle += angle_on_load * (level - centre) + angle
        grid.leader_speed = speed_on_load * (level - centre) + speed_on_angle * angle
        grid.leader_speed += load_std * math.sqrt(speed_left) * second
    if shape.amplitude_pu.high > 0.0:
        _add_forced_swing(grid, draws, shape)
