"""A real follower at no load, beside an interconnection, an island or a recording."""

import math

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.random import substream
from gym_gensync.compiled.references import beside
from gym_gensync.plant import recorded
from gym_gensync.plant.field.unit import Unit, UnitConstants, advance_units, draw_unit, settle_unit
from gym_gensync.plant.field.wander import (
    TICK_S,
    Wander,
    WanderConstants,
    advance_wander,
    start_wander,
    tick_at,
)
from gym_gensync.plant.grid import load_at
from gym_gensync.plant.recorded import set_origin

__all__ = ["set_origin"]

INTERCONNECTION, ISLAND, RECORDING = range(3)
# A piece of the load that is shorter than this is a jump, and its slope is no speed of the bus's.
_JUMP_S = 1e-6


class Grid(recorded.Grid):
    until: float
    """Where ``advance_block`` is to take the slot."""
    has_follower: int
    """A decoy's bus has none."""
    voltage_setter: float
    bus_voltage: float
    own_voltage_pu: float
    own_acceleration_rad_s2: float
    speed_set_point_gap_rad_s: float
    voltage_set_point_gap_pu: float
    wander: Wander
    own: Unit
    island: Unit


class Constants(recorded.Constants):
    bus: int
    speed_rate: float
    voltage_rate: float
    island_droop: float
    island_reactance: float
    wander: WanderConstants
    own: UnitConstants
    island: UnitConstants


@equation
def _read_voltage(grid: Grid, regulated: float) -> None:
    grid.bus_voltage = grid.wander.voltage_level + grid.wander.course.voltage + (regulated - 1.0)


@equation
def _load_island(grid: Grid) -> None:
    rotor, winding = grid.island.rotor, grid.island.winding
    rotor.load = winding.load = load_at(grid, 0.0)
    rotor.load_slope = winding.load_slope = grid.load.slope


@equation
def _read_island(grid: Grid, constants: Constants) -> None:
    slope = grid.load.slope if grid.load.until - grid.load.since > _JUMP_S else 0.0
    rotor_speed = constants.nominal_speed * grid.island.rotor.speed
    grid.bus_speed = rotor_speed - constants.island_reactance * slope
    _read_voltage(grid, grid.island.winding.voltage)


@equation
def _read_follower(grid: Grid, constants: Constants) -> None:
    rotor, winding, rated = grid.own.rotor, grid.own.winding, constants.nominal_speed
    grid.follower_speed = rated * rotor.speed
    grid.own_acceleration_rad_s2 = rated * rotor.acceleration
    grid.speed_set_point_gap_rad_s = rated * (rotor.setter.position - rotor.speed)
    grid.own_voltage_pu = winding.voltage
    grid.voltage_set_point_gap_pu = 1.0 + winding.setter.position - winding.voltage
    grid.voltage_error = winding.voltage - grid.bus_voltage


@subroutine
def start(grid: Grid, constants: Constants, curves: Array, stream: np.uint64) -> None:
    grid.has_follower, grid.bus_angle, grid.window_angle = 0, 0.0, 0.0
    draw_unit(grid.own, constants.own, curves, substream(stream, 0))
    start_wander(grid.wander, constants.wander, substream(stream, 1))
    if constants.bus == ISLAND:
        draw_unit(grid.island, constants.island, curves, substream(stream, 2))
        _load_island(grid)
        speed = constants.island_droop * (constants.nominal_load - load_at(grid, 0.0))
        settle_unit(grid.island, constants.island, speed, 1.0)
        _read_island(grid, constants)
        return
    grid.load.until, grid.bus_speed = math.inf, grid.wander.course.speed
    _read_voltage(grid, 1.0)
    if constants.bus == RECORDING:
        recorded.start(grid, constants, curves, substream(stream, 3))


@subroutine
def release_follower(grid: Grid, constants: Constants) -> None:
    grid.has_follower = 1
    speed = grid.follower_speed / constants.nominal_speed
    settle_unit(grid.own, constants.own, speed, grid.bus_voltage + grid.voltage_error)
    _read_follower(grid, constants)


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    return min((tick_at(grid.time) + 1.0) * TICK_S - grid.time, constants.longest_step)


@equation
def _advance_island(first: Grid, lanes: int, constants: Constants) -> None:
    for lane in range(lanes):
        grid = beside(first, lane)
        grid.island.step = grid.until - grid.time
        _load_island(grid)
    advance_units(first.island, lanes, constants.island)
    for lane in range(lanes):
        grid = beside(first, lane)
        trailed = constants.island_reactance * grid.load.slope * grid.island.step
        grid.bus_angle += constants.nominal_speed * grid.island.turned - trailed
        _read_island(grid, constants)


@subroutine
def advance_block(first: Grid, lanes: int, constants: Constants, curves: Array) -> None:
    """Move this grid and those of the next lanes on, each to its own ``until``."""
    for lane in range(lanes):
        grid = beside(first, lane)
        advance_wander(grid.wander, constants.wander, grid.time, grid.until - grid.time)
        _read_voltage(grid, 1.0)
    if constants.bus == INTERCONNECTION:
        for lane in range(lanes):
            grid = beside(first, lane)
            grid.bus_angle += grid.wander.course.turned
            grid.bus_speed = grid.wander.course.speed
    elif constants.bus == ISLAND:
        _advance_island(first, lanes, constants)
    else:
        for lane in range(lanes):
            grid = beside(first, lane)
            if grid.until > grid.time:
                recorded.read_bus(grid, constants, curves, grid.until - grid.time)
    if lanes == 1 and not first.has_follower:
        return
    for lane in range(lanes):
        grid = beside(first, lane)
        grid.own.step = grid.until - grid.time
        grid.own.rotor.setter.rate = constants.speed_rate * grid.governor
        grid.own.winding.setter.rate = constants.voltage_rate * grid.voltage_setter
    advance_units(first.own, lanes, constants.own)
    for lane in range(lanes):
        grid = beside(first, lane)
        grid.follower_angle += constants.nominal_speed * grid.own.turned
        _read_follower(grid, constants)


@equation
def advance_open(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    grid.until = grid.time + h
    advance_block(grid, 1, constants, curves)
