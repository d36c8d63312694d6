"""What an episode draws from its seed, compiled: the constants, the machines and the start."""

import math
from typing import Annotated, Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import wrap
from gym_gensync.compiled.random import substream, uniform
from gym_gensync.plant.grid import CurveSpan, Grid
from gym_gensync.plant.parameters import Machine
from gym_gensync.sensors.spoof import SPOOF_KINDS

START_OPTIONS = ("phase_error_rad", "slip_rad_s", "voltage_error_pu")
"""The options of ``reset`` that place the follower."""


class Interval:
    low: float
    high: float


class Wander:
    """Any of the random loads. It moves at ``rate_pu_s`` toward a target that is redrawn."""

    mean_pu: float
    swing_pu: float
    rate_pu_s: float
    redraw_s: float
    correlation_s: float
    step_pu: float
    """If above 0, a new target lies within this of the last one."""
    amplitude_pu: Interval
    frequency_hz: Interval


class SpoofRanges:
    size_rad: Interval
    onset_s: Interval
    duration_s: Interval
    period_s: Interval
    drift_rad_s: Interval
    ripple_rad: Interval
    ripple_hz: Interval


class DrawConstants:
    """Those that are named as a scenario's keywords hold their values."""

    leader: Machine
    follower: Machine
    integral_gain: float
    parameter_spread: float
    start_slip_rad_s: Interval
    start_phase_error_rad: Interval
    start_voltage_error_pu: Interval
    breaker_delay: Interval
    slow_breaker_probability: float
    slow_breaker_s: float
    all_are_spoofed: int
    load_is_random: int
    random_load: Wander
    load_curve: CurveSpan
    spoof_is_random: int
    spoof_may_be_sine: int
    spoof_thresholds: Annotated[Array, (len(SPOOF_KINDS),)]
    """The odds of the kinds, accumulated up to 1."""
    random_spoof: SpoofRanges
    spoof_curve: CurveSpan


@equation
def draw_within(stream: np.uint64, counter: int, interval: Interval) -> float:
    return uniform(stream, counter, interval.low, interval.high)


@equation
def _factor(stream: np.uint64, counter: int, spread: float) -> float:
    return uniform(stream, counter, 1.0 - spread, 1.0 + spread) if spread else 1.0


@equation
def _draw_machine(machine: Any, nominal: Machine, stream: np.uint64, spread: float) -> None:
    """``machine`` is a slot's record with the fields of a ``Machine``, and is not frozen."""
    machine.inertia_pu_s2 = nominal.inertia_pu_s2 * _factor(stream, 0, spread)
    machine.damping_pu_s = nominal.damping_pu_s * _factor(stream, 1, spread)
    machine.field_power_pu = nominal.field_power_pu * _factor(stream, 2, spread)
    machine.reluctance_power_pu = nominal.reluctance_power_pu * _factor(stream, 3, spread)
    machine.q_damper_pu_s = nominal.q_damper_pu_s * _factor(stream, 4, spread)
    machine.d_damper_pu_s = nominal.d_damper_pu_s * _factor(stream, 5, spread)


@equation
def draw_machines(grid: Grid, constants: DrawConstants, stream: np.uint64) -> None:
    spread = constants.parameter_spread
    _draw_machine(grid.leader, constants.leader, substream(stream, 0), spread)
    _draw_machine(grid.follower, constants.follower, substream(stream, 1), spread)
    grid.integral_gain = constants.integral_gain * _factor(stream, 2, spread)


@equation
def draw_breaker_delay(constants: DrawConstants, stream: np.uint64) -> float:
    is_slow = uniform(stream, 1, 0.0, 1.0) < constants.slow_breaker_probability
    late = uniform(stream, 2, 0.0, constants.slow_breaker_s) if is_slow else 0.0
    return draw_within(stream, 0, constants.breaker_delay) + late


@equation
def place_follower(
    grid: Grid,
    constants: DrawConstants,
    stream: np.uint64,
    placed: Array,
    centre: tuple[float, float],
) -> None:
    """``placed`` has each of ``START_OPTIONS``, or NaN to draw it around this phase and slip."""
    phase, slip, grid.voltage_error = placed[0], placed[1], placed[2]
    if math.isnan(phase):
        phase = draw_within(stream, 0, constants.start_phase_error_rad) + centre[0]
    if math.isnan(slip):
        slip = draw_within(stream, 1, constants.start_slip_rad_s) + centre[1]
    if math.isnan(grid.voltage_error):
        grid.voltage_error = draw_within(stream, 2, constants.start_voltage_error_pu)
    grid.follower_angle, grid.follower_speed = grid.bus_angle + wrap(phase), grid.bus_speed + slip
