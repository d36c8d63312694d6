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
    delay: float
    """How long this episode's breaker takes."""


class ScoreConstants:
    phase_limit: float
    slip_limit: float
    voltage_middle: float
    voltage_scale: float
    """One over half the width of the voltage's limits, or 0 if there are none."""
    shaped: int
    step_cost: float


def voltage_window(limits_pu: tuple[float, float] | None) -> tuple[float, float]:
    """``voltage_middle`` and ``voltage_scale``."""
    return (sum(limits_pu) / 2, 2 / (limits_pu[1] - limits_pu[0])) if limits_pu else (0.0, 0.0)


@equation
def voltage_share(constants: ScoreConstants, error: float) -> float:
    """0 in the middle of the voltage's limits, and 1 at either."""
    return abs(error - constants.voltage_middle) * constants.voltage_scale


@equation
def potential(grid: Grid, constants: ScoreConstants) -> float:
    """A distance from synchronism: slip alone while it is large, then phase too, and voltage."""
    square = slip(grid) * slip(grid)
    nearness = 1.0 / (1.0 + 0.25 * square)
    chord = math.sqrt(2.001 - 2.0 * sincos(grid.follower_angle - grid.bus_angle)[1])
    turning = 0.15 * math.sqrt(square + 0.01) + 0.5 * nearness * chord + 0.9 * (1.0 - nearness)
    return turning + 4.0 * abs(grid.voltage_error - constants.voltage_middle)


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
    slip_ratio = abs(contact.slip) / constants.slip_limit
    worst = max(abs(contact.phase_error) / constants.phase_limit, slip_ratio)
    worst = max(worst, voltage_share(constants, grid.voltage_error))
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
