"""The paper's Section V: damping that varies with each rotor's absolute angle.

Dᵢ(θ) = Dᵢ⁽⁰⁾(1 + ε sin θ), and the leader's disturbance ξ₁ is minus the load. That section has
no bus, so the leader's rotor is what the PMU measures and what the follower must match. It has
no joined system either, so this plant ends at contact.
"""

from typing import NamedTuple

import numpy as np

from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import sincos
from gym_gensync.compiled.records import Array
from gym_gensync.compiled.states import load, store
from gym_gensync.plant import grid as base
from gym_gensync.plant.grid import Grid, leader_drive, load_at
from gym_gensync.plant.machine import acceleration
from gym_gensync.plant.parameters import Machine
from gym_gensync.plant.second_order import release_follower

__all__ = ["Grid", "release_follower"]

_MOST_ROTATION_RAD = 0.4


class Constants(base.Constants):
    damping_ripple: float
    """ε."""
    nominal_angle: float
    """δ₁ at the nominal point, modulo 2π."""


class Rotors(NamedTuple):
    leader_angle: float
    leader_speed: float
    follower_angle: float
    follower_speed: float


@equation
def extra_damping(machine: Machine, ripple: float, absolute_angle: float) -> float:
    """D(θ) − D⁽⁰⁾."""
    return machine.damping_pu_s * ripple * sincos(absolute_angle)[0]


@equation
def _rates(elapsed: float, state: Rotors, grid: Grid, constants: Constants) -> Rotors:
    frame = constants.nominal_angle + constants.nominal_speed * (grid.time + elapsed)
    leader_drag = (constants.nominal_speed + state.leader_speed) * extra_damping(
        grid.leader, constants.damping_ripple, frame + state.leader_angle
    )
    follower_drag = (constants.nominal_speed + state.follower_speed) * extra_damping(
        grid.follower, constants.damping_ripple, frame + state.follower_angle
    )
    drive = leader_drive(grid, constants, state.leader_angle)
    return Rotors(
        state.leader_speed,
        acceleration(grid.leader, drive, load_at(grid, elapsed) + leader_drag, state.leader_speed),
        state.follower_speed,
        acceleration(grid.follower, grid.governor, follower_drag, state.follower_speed),
    )


@equation
def _read_bus(grid: Grid, elapsed: float) -> None:
    grid.bus_angle = grid.leader_angle
    grid.bus_speed = grid.leader_speed
    grid.leader_power = load_at(grid, elapsed)


@equation
def start(grid: Grid, constants: Constants, table: Array, stream: np.uint64) -> None:
    _read_bus(grid, 0.0)


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    fastest = constants.nominal_speed + max(0.0, grid.follower_speed)
    return min(constants.longest_step, _MOST_ROTATION_RAD / fastest)


@equation
def advance_open(grid: Grid, constants: Constants, table: Array, h: float) -> None:
    store(grid, runge_kutta(_rates, load(grid, Rotors), h, (grid, constants)))
    _read_bus(grid, h)
