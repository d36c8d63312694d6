"""The verdict on a closure and the reward. Both read the truth."""

import math

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import sincos, wrap
from gym_gensync.plant.grid import Grid, phase_error, slip

STEP_COST = 0.0002
MOST_WAITING_COST = 0.24
"""Longer episodes pay less a step, or holding would cost more than an unsafe closure."""
POLE_SLIP_COST = 1.0


class Score:
    reward: float
    cost: float
    potential: float


class Contact:
    """The instant before the contacts meet, and the largest values after it."""

    phase_error: float
    slip: float
    safe: int
    meets_paper_rule: int
    peak_bus_speed: float
    peak_power: float
    time: float


class ScoreConstants:
    phase_limit: float
    slip_limit: float
    shaped: int
    step_cost: float


@equation
def potential(grid: Grid) -> float:
    """A distance from synchronism: slip alone while it is large, then phase too."""
    square = slip(grid) * slip(grid)
    nearness = 1.0 / (1.0 + 0.25 * square)
    chord = math.sqrt(2.001 - 2.0 * sincos(grid.follower_angle - grid.bus_angle)[1])
    return 0.15 * math.sqrt(square + 0.01) + 0.5 * nearness * chord + 0.9 * (1.0 - nearness)


@equation
def reward_approach(score: Score, constants: ScoreConstants, grid: Grid, due: bool) -> None:
    """If due, pay the step's decrease in potential. It telescopes, so circling earns nothing."""
    now = potential(grid)
    weight = 1.0 if due & (constants.shaped != 0) else 0.0
    score.reward += weight * (score.potential - now - constants.step_cost)
    score.potential = now


@equation
def judge(
    score: Score, contact: Contact, constants: ScoreConstants, grid: Grid, spoof: float
) -> None:
    """Safe is by the true phase error. The paper's rule takes the spoofed one."""
    contact.phase_error, contact.slip = phase_error(grid), slip(grid)
    slip_ratio = abs(contact.slip) / constants.slip_limit
    worst = max(abs(contact.phase_error) / constants.phase_limit, slip_ratio)
    contact.safe = worst <= 1.0
    measured = abs(wrap(contact.phase_error - spoof))
    contact.meets_paper_rule = measured <= constants.phase_limit and slip_ratio <= 1.0
    reward_approach(score, constants, grid, True)
    if contact.safe:
        score.reward += 1.0 - 0.2 * worst * constants.shaped
    else:
        score.reward += -1.0 + 0.5 / math.sqrt(worst) * constants.shaped
        score.cost = 1.0


@equation
def track_peaks(contact: Contact, grid: Grid) -> None:
    contact.peak_bus_speed = max(contact.peak_bus_speed, abs(grid.bus_speed))
    contact.peak_power = max(contact.peak_power, abs(grid.follower_power))
