"""A real follower beside an interconnection, an island or a recording, and then joined to it."""

import math
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation, interleaved, subroutine
from gym_gensync.compiled.random import substream
from gym_gensync.compiled.references import beside, call_at
from gym_gensync.compiled.states import store
from gym_gensync.plant import recorded
from gym_gensync.plant.field import joined
from gym_gensync.plant.field.rotor import set_point
from gym_gensync.plant.field.unit import Unit, UnitConstants, advance_units, draw_unit, settle_unit
from gym_gensync.plant.field.wander import (
    TICK_S,
    Wander,
    WanderConstants,
    advance_wander,
    start_wander,
    tick_at,
)
from gym_gensync.plant.grid import load_at, phase_error, slip
from gym_gensync.plant.recorded import set_origin

__all__ = ["set_origin"]

INTERCONNECTION, ISLAND, RECORDING = range(3)
# A piece of the load that is shorter than this is a jump, and its slope is no speed of the bus's.
_JUMP_S = 1e-6


class AtContact(NamedTuple):
    """All that ``closure.py`` needs of the instant at which the contacts meet."""

    phase_error: float
    slip: float
    acceleration: float
    own_voltage: float
    set_point: float
    bus_voltage: float
    bus_speed: float
    load: float


class Grid(recorded.Grid):
    until: float
    """Where ``advance_block`` is to take the slot."""
    has_follower: int
    """Whether a follower runs free beside the bus. A decoy's has none, nor has a joined one."""
    voltage_setter: float
    bus_voltage: float
    own_voltage_pu: float
    own_acceleration_rad_s2: float
    speed_set_point_gap_rad_s: float
    voltage_set_point_gap_pu: float
    wander: Wander
    own: Unit
    island: Unit
    joined: joined.Joined
    contact: AtContact


class Constants(recorded.Constants):
    bus: int
    longest_open_s: float
    """The step that a unit's counts of integration steps are for."""
    speed_rate: float
    voltage_rate: float
    island_droop: float
    island_reactance: float
    wander: WanderConstants
    own: UnitConstants
    island: UnitConstants
    joined: joined.JoinedConstants


@equation
def _read_voltage(grid: Grid, regulated: float) -> None:
    grid.bus_voltage = grid.wander.voltage_level + grid.wander.course.voltage + (regulated - 1.0)


@equation
def _load_island(grid: Grid) -> None:
    rotor, winding = grid.island.rotor, grid.island.winding
    winding.load, winding.load_slope = load_at(grid, 0.0), grid.load.slope
    rotor.load = winding.load - grid.follower_power
    rotor.load_slope = winding.load_slope - grid.joined.power_slope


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
    grid.leader_power = grid.island.rotor.load


@subroutine
def start(grid: Grid, constants: Constants, curves: Array, stream: np.uint64) -> None:
    grid.has_follower, grid.bus_angle, grid.window_angle = 0, 0.0, 0.0
    grid.joined.power_slope = 0.0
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
        trailed = constants.island_reactance * grid.island.rotor.load_slope * grid.island.step
        grid.bus_angle += constants.nominal_speed * grid.island.turned - trailed
        _read_island(grid, constants)


@equation
def _drive_follower(grid: Grid, constants: Constants) -> None:
    grid.own.step = grid.until - grid.time
    grid.own.rotor.setter.rate = constants.speed_rate * grid.governor
    grid.own.winding.setter.rate = constants.voltage_rate * grid.voltage_setter


@interleaved
def _advance_wanders(first: Grid, lanes: int, constants: Constants) -> None:
    for lane in range(lanes):
        grid = beside(first, lane)
        advance_wander(grid.wander, constants.wander, grid.time, grid.until - grid.time)
        _read_voltage(grid, 1.0)


@subroutine
def advance_block(first: Grid, lanes: int, constants: Constants, curves: Array) -> None:
    """Move this grid and those of the next lanes on, each to its own ``until``."""
    _advance_wanders(first, lanes, constants)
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
        _drive_follower(grid, constants)
    advance_units(first.own, lanes, constants.own)
    for lane in range(lanes):
        grid = beside(first, lane)
        grid.follower_angle += constants.nominal_speed * grid.own.turned
        _read_follower(grid, constants)


@equation
def advance_open(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    grid.until = grid.time + h
    advance_block(grid, 1, constants, curves)


@equation
def at_contact(grid: Grid) -> AtContact:
    return AtContact(
        phase_error(grid),
        slip(grid),
        grid.own.rotor.acceleration,
        grid.own_voltage_pu,
        grid.own.rotor.setter.position,
        grid.bus_voltage,
        grid.bus_speed,
        grid.island.rotor.load,
    )


@equation
def connect(grid: Grid, constants: Constants) -> None:
    store(grid.contact, at_contact(grid))
    store(grid.joined.fluxes, joined.idle_fluxes(grid.own_voltage_pu))
    grid.has_follower, grid.joined.motoring_s = 0, 0.0


@equation
def closed_step(grid: Grid, constants: Constants) -> float:
    return min(open_step(grid, constants), constants.joined.longest_step)


@subroutine
def advance_closed(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    """The windings go first, with the turbine's torque held.

    The bus and the governor then follow, under a power that moves straight to what that gave.
    """
    own, rotor, sheet = grid.own, grid.own.rotor, constants.joined.sheet
    rated, behind = constants.nominal_speed, constants.island_reactance
    grid.until = grid.time + h
    _drive_follower(grid, constants)
    drive = 2.0 * rotor.H * rotor.acceleration + rotor.load
    outer = constants.joined.transformer + behind
    around = joined.Surroundings(rated, grid.bus_speed / rated, grid.bus_voltage, outer, drive)
    angle = grid.follower_angle - grid.bus_angle + behind * grid.follower_power
    x = joined.electric_state(own, grid.joined, angle)
    before = joined.flow(x, sheet, around)
    x = runge_kutta(joined.rates, x, h, (own, sheet, around))
    after = joined.flow(x, sheet, around)
    joined.keep(own, grid.joined, x, after.terminal_voltage)
    own.winding.setter.position = set_point(own.winding.setter, h)

    # The power jumps as the contacts meet, and an island's angle with it.
    grid.bus_angle += behind * (before.power - grid.follower_power)
    grid.follower_power, grid.joined.power_slope = before.power, (after.power - before.power) / h
    advance_block(grid, 1, constants, curves)
    grid.follower_power, grid.joined.power_slope = after.power, 0.0
    rotor.load, rotor.load_slope = before.torque, (after.torque - before.torque) / h
    steps = math.ceil(constants.own.governor_steps * h / constants.longest_open_s)
    call_at(constants.own.advance_governors, own, 1, steps)
    grid.follower_angle += rated * own.turned
    _read_follower(grid, constants)
    grid.out_of_step = abs(x.angle) > math.pi
    grid.tripped = joined.relay_trips(grid.joined, constants.joined, after.power, h)
