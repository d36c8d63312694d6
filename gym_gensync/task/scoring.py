"""The verdict on a closure and the reward. Both read the truth."""

import math
from typing import Any

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import sincos, wrap
from gym_gensync.plant.grid import Grid, phase_error, slip
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.voltmeter import voltage_window

STEP_COST = 0.0002
MOST_WAITING_COST = 0.24
"""Longer episodes pay less a step, or holding would cost more than an unsafe closure."""
POLE_SLIP_COST = 1.0
SAFE_REWARD, UNSAFE_COST = 1.0, 1.0
ROUGHNESS_COST = 0.2
"""What the shaped reward takes from a safe closure that only just meets its limits."""
NEAR_MISS_REWARD = 0.5
"""What it gives back to an unsafe closure that only just misses them."""

# The weights of the distance from synchronism.
SLIP_WEIGHT_S, PHASE_WEIGHT, FAR_WEIGHT, VOLTAGE_WEIGHT = 0.15, 0.5, 0.9, 4.0
NEAR_SLIP_RAD_S = 2.0
"""At this slip, the phase counts for half of its weight."""
# These round off the corners that the slip and the phase's chord would have at zero.
_SLIP_ROUNDING, _CHORD_ROUNDING = 0.01, 0.001


class Score:
    reward: float
    cost: float
    potential: float


class Contact:
    """The instant before the contacts meet, and the largest values after it."""

    phase_error: float
    slip: float
    voltage_error: float
    spoof: float
    safe: int
    meets_paper_rule: int
    peak_bus_speed: float
    peak_power: float
    time: float
    delay: float
    """How long this episode's breaker takes."""


class ScoreConstants:
    phase_limit_rad: float
    slip_limit_rad_s: float
    voltage_middle: float
    voltage_scale: float
    """One over half the width of the voltage's limits, or 0 if there are none."""
    shaped: int
    step_cost: float
    unsafe_penalty: float


def score_constants(scenario: Scenario) -> dict[str, Any]:
    middle, scale = voltage_window(scenario.voltage_limits_pu)
    return {
        "voltage_middle": middle,
        "voltage_scale": scale,
        "shaped": scenario.reward == "shaped",
        "step_cost": min(STEP_COST, MOST_WAITING_COST / scenario.horizon_steps),
    }


@equation
def potential(grid: Grid, constants: ScoreConstants) -> float:
    """A distance from synchronism: slip alone while it is large, then phase too, and voltage."""
    square = slip(grid) * slip(grid)
    nearness = 1.0 / (1.0 + square * (1.0 / (NEAR_SLIP_RAD_S * NEAR_SLIP_RAD_S)))
    cosine = sincos(grid.follower_angle - grid.bus_angle)[1]
    return (
        SLIP_WEIGHT_S * math.sqrt(square + _SLIP_ROUNDING)
        + PHASE_WEIGHT * nearness * math.sqrt(2.0 + _CHORD_ROUNDING - 2.0 * cosine)
        + FAR_WEIGHT * (1.0 - nearness)
        + VOLTAGE_WEIGHT * abs(grid.voltage_error - constants.voltage_middle)
    )


@equation
def reward_approach(score: Score, constants: ScoreConstants, grid: Grid, due: bool) -> None:
    """If due, pay the step's decrease in potential. It telescopes, so circling earns nothing."""
    now = potential(grid, constants)
    weight = 1.0 if due & (constants.shaped != 0) else 0.0
    score.reward += weight * (score.potential - now - constants.step_cost)
    score.potential = now


@equation
def judge(
    score: Score, contact: Contact, constants: ScoreConstants, grid: Grid, spoof: float
) -> None:
    """Safe is by the true phase error. The paper's rule takes the spoofed one."""
    contact.phase_error, contact.slip = phase_error(grid), slip(grid)
    contact.voltage_error = grid.voltage_error
    slip_ratio = abs(contact.slip) / constants.slip_limit_rad_s
    worst = max(abs(contact.phase_error) / constants.phase_limit_rad, slip_ratio)
    worst = max(worst, abs(grid.voltage_error - constants.voltage_middle) * constants.voltage_scale)
    contact.safe = worst <= 1.0
    measured = abs(wrap(contact.phase_error - spoof))
    contact.meets_paper_rule = measured <= constants.phase_limit_rad and slip_ratio <= 1.0
    reward_approach(score, constants, grid, True)
    if contact.safe:
        score.reward += SAFE_REWARD - ROUGHNESS_COST * worst * constants.shaped
    else:
        graded = -UNSAFE_COST + NEAR_MISS_REWARD / math.sqrt(worst) * constants.shaped
        score.reward += constants.unsafe_penalty * graded
        score.cost = 1.0


@equation
def track_peaks(contact: Contact, grid: Grid) -> None:
    contact.peak_bus_speed = max(contact.peak_bus_speed, abs(grid.bus_speed))
    contact.peak_power = max(contact.peak_power, abs(grid.follower_power))
