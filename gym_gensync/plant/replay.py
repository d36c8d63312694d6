"""A stiff bus whose angle is a recording, and the paper's follower beside it."""

import math
from typing import NamedTuple

import numpy as np

from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.random import uniform
from gym_gensync.compiled.records import Array
from gym_gensync.compiled.states import load, store
from gym_gensync.plant import grid as base
from gym_gensync.plant.grid import Rows, load_at, row_before, slip
from gym_gensync.plant.machine import acceleration, coupling, swing_rate
from gym_gensync.plant.second_order import advance_free_follower, release_follower

__all__ = ["release_follower"]

# A recording's own noise would swamp the slope between two frames, so the true bus speed is the
# slope over this long, centred on the moment.
SPEED_WINDOW_S = 0.2
_MOST_SWING_RAD = 0.03


class Grid(base.Grid):
    window_start: float
    window_angle: float
    stretch_start: float
    stretch_end: float


class Constants(base.Constants):
    recording: Rows
    stretches: Rows
    """The (start, end) of each run without a long gap that can hold a whole window."""
    window: float


@equation
def _recorded_angle(constants: Constants, table: Array, time: float) -> float:
    row = min(row_before(table, constants.recording, time), constants.recording.last - 1)
    share = (time - table[row, 0]) / (table[row + 1, 0] - table[row, 0])
    return table[row, 1] + share * (table[row + 1, 1] - table[row, 1])


@equation
def _read_bus(grid: Grid, constants: Constants, table: Array, elapsed: float) -> None:
    now = grid.window_start + grid.time + elapsed
    # Only a contact after the last step can lie past the stretch: the bus keeps its speed there.
    inside = min(now, grid.stretch_end)
    early = max(inside - 0.5 * SPEED_WINDOW_S, grid.stretch_start)
    late = min(inside + 0.5 * SPEED_WINDOW_S, grid.stretch_end)
    turned = _recorded_angle(constants, table, late) - _recorded_angle(constants, table, early)
    grid.bus_speed = turned / (late - early)
    angle = _recorded_angle(constants, table, inside) + grid.bus_speed * (now - inside)
    grid.bus_angle = angle - grid.window_angle
    grid.leader_power = load_at(grid, elapsed)


@equation
def start(grid: Grid, constants: Constants, table: Array, stream: np.uint64) -> None:
    """Draw a window, uniformly over all that fit."""
    first, last = constants.stretches.first, constants.stretches.last
    room = 0.0
    for row in range(first, last + 1):
        room += table[row, 1] - table[row, 0] - constants.window
    offset = uniform(stream, 0, 0.0, max(room, 0.0))
    row = first
    while row < last and offset > table[row, 1] - table[row, 0] - constants.window:
        offset -= table[row, 1] - table[row, 0] - constants.window
        row += 1
    grid.stretch_start, grid.stretch_end = table[row, 0], table[row, 1]
    grid.window_start = grid.stretch_start + offset
    grid.window_angle = _recorded_angle(constants, table, grid.window_start)
    _read_bus(grid, constants, table, 0.0)


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    return constants.longest_step


@equation
def advance_open(grid: Grid, constants: Constants, table: Array, h: float) -> None:
    advance_free_follower(grid, h)
    _read_bus(grid, constants, table, h)


class Follower(NamedTuple):
    follower_angle: float
    follower_speed: float


@equation
def _power(grid: Grid, state: Follower, bus_angle: float) -> float:
    follower = coupling(grid.follower, state.follower_angle - bus_angle)
    return follower.power + follower.damping * (state.follower_speed - grid.bus_speed)


@equation
def _rates(elapsed: float, state: Follower, grid: Grid) -> Follower:
    power = _power(grid, state, grid.bus_angle + grid.bus_speed * elapsed)
    speed = state.follower_speed
    return Follower(speed, acceleration(grid.follower, grid.governor, power, speed))


@equation
def connect(grid: Grid, constants: Constants) -> None:
    """A stiff bus takes whatever the follower gives, so there is no load to share."""
    grid.sharing.start_time = math.inf
    grid.follower_power = _power(grid, load(grid, Follower), grid.bus_angle)
    grid.leader_power -= grid.follower_power
    if abs(grid.follower_angle - grid.bus_angle) > math.pi:
        grid.out_of_step = 1


@equation
def closed_step(grid: Grid, constants: Constants) -> float:
    rate = swing_rate(grid.follower)
    return min(constants.longest_step, _MOST_SWING_RAD / max(rate, abs(slip(grid))))


@equation
def advance_closed(grid: Grid, constants: Constants, table: Array, h: float) -> None:
    store(grid, runge_kutta(_rates, load(grid, Follower), h, (grid,)))
    _read_bus(grid, constants, table, h)
    connect(grid, constants)
