"""Two of the Appendix's machines, with quasi-steady stators, on a bus at rated voltage.

Stator transients are left out because they have no stable solution with a constant-power load at
a fixed voltage magnitude. The bus angle is whatever makes the machines' power equal the load: it
is integrated with the rest, and put back on that constraint after every step.
"""

import math
import sys
from typing import Annotated, Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import rosenbrock
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.states import load, store, transformed
from gym_gensync.plant import grid as base
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, LEADER_SHEET, DataSheet
from gym_gensync.plant.grid import drives, leader_drive, load_at, sharing_rate
from gym_gensync.plant.interface import AddCurve
from gym_gensync.plant.limits import MotionLimits
from gym_gensync.plant.paper.generator import (
    Axes,
    Controls,
    Fluxes,
    Generator,
    bus_voltage,
    dot,
    generator_rates,
    idle_generator,
    quasi_steady_current,
    steady_controls,
    steady_current,
    steady_fluxes,
    steady_load_angle,
    steady_power,
    steady_torque,
    subtransient_flux,
)
from gym_gensync.plant.paper.parameters import PaperParameters
from gym_gensync.plant.paper.second_order import SecondOrderPlant, set_origin
from gym_gensync.plant.paper.stiffness import controls_are_stable, explicit_rate, implicit_inverse
from gym_gensync.plant.paper.whole_loop import whole_limits

__all__ = ["set_origin"]

# Below this ∂P/∂θ the bus is about to have no angle at which the load is carried.
_LEAST_STIFFNESS = 0.05
_MOST_SWING_RAD = 0.05
_MOST_LOAD_CHANGE_PU = 0.005
# A step times the fastest rate of the windings.
_MOST_WINDING_DECAY = 0.4


class HighOrderPlant(SecondOrderPlant):
    name = "high_order"
    equations = sys.modules[__name__]
    default_machines = (LEADER_SHEET, FOLLOWER_SHEET)
    first_sensor_stream = 92

    def check(self, scenario: PaperParameters) -> None:
        if scenario.parameter_spread:
            raise ValueError(f"parameter_spread is not available for plant={self.name!r}")
        for role in ("leader", "follower"):
            if not controls_are_stable(self._sheet(scenario, role), scenario.nominal_speed_rad_s):
                raise ValueError(f"{role}: the exciter or the governor is unstable")

    def greatest_load_pu(self, scenario: PaperParameters) -> float:
        angles: Any = np.linspace(0, math.pi / 2, 200)
        return float(np.max(steady_power(self._sheet(scenario, "leader"), angles)))

    def constants(self, scenario: PaperParameters, add_curve: AddCurve) -> dict[str, Any]:
        leader, follower = self._sheet(scenario, "leader"), self._sheet(scenario, "follower")
        constants, period = super().constants(scenario, add_curve), scenario.control_period_s
        rate = max(explicit_rate(leader), explicit_rate(follower))
        longest = min(constants["longest_step"], _MOST_WINDING_DECAY / rate)
        step = period / math.ceil(period / longest)
        load_angle = steady_load_angle(leader, scenario.mean_load_pu)
        return constants | {
            "longest_step": step,
            "nominal_drive": steady_torque(leader, load_angle),
            "leader_sheet": leader,
            "follower_sheet": follower,
            "leader_inverse": implicit_inverse(leader, scenario.nominal_speed_rad_s, step),
            "follower_inverse": implicit_inverse(follower, scenario.nominal_speed_rad_s, step),
        }

    def motion_limits(self, scenario: Any) -> MotionLimits:
        leader, follower = self._sheet(scenario, "leader"), self._sheet(scenario, "follower")
        return whole_limits(scenario, leader, follower, super().motion_limits(scenario))

    def _sheet(self, scenario: PaperParameters, role: str) -> DataSheet:
        sheet = getattr(scenario, role)
        if not isinstance(sheet, DataSheet):
            raise ValueError(f"{role}: plant={self.name!r} needs a DataSheet")
        return sheet


class Grid(base.Grid):
    joined: int
    leader_fluxes: Fluxes
    leader_controls: Controls
    follower_fluxes: Fluxes
    follower_controls: Controls


class Constants(base.Constants):
    leader_sheet: DataSheet
    follower_sheet: DataSheet
    leader_inverse: Annotated[Array, (9, 9)]
    """(I − γ h J)⁻¹ for the controls' Jacobian J and h = ``longest_step``."""
    follower_inverse: Annotated[Array, (9, 9)]


class System(NamedTuple):
    leader: Generator
    follower: Generator
    bus_angle: float
    sharing_total: float


class Terminal(NamedTuple):
    voltage: Axes
    current: Axes
    power: float
    stiffness: float
    """∂P/∂θ with the rotor's fluxes held."""


@equation
def _terminal(sheet: DataSheet, fluxes: Fluxes, load_angle: float) -> Terminal:
    voltage = bus_voltage(load_angle)
    current = quasi_steady_current(sheet, subtransient_flux(sheet, fluxes), voltage)
    turn = Axes(voltage.q, -voltage.d)
    current_turn = quasi_steady_current(sheet, Axes(0.0, 0.0), turn)
    stiffness = dot(turn, current) + dot(voltage, current_turn)
    return Terminal(voltage, current, dot(voltage, current), stiffness)


@equation
def _terminals(grid: Grid, constants: Constants, state: System) -> tuple[Terminal, Terminal]:
    leader_angle = state.leader.angle - state.bus_angle + grid.nominal_load_angle
    leader = _terminal(constants.leader_sheet, state.leader.fluxes, leader_angle)
    if grid.joined:
        angle = state.follower.angle - state.bus_angle
        return leader, _terminal(constants.follower_sheet, state.follower.fluxes, angle)
    flux = subtransient_flux(constants.follower_sheet, state.follower.fluxes)
    return leader, Terminal(Axes(-flux.q, flux.d), Axes(0.0, 0.0), 0.0, 0.0)


@equation
def _power_rate(sheet: DataSheet, terminal: Terminal, rates: Generator) -> float:
    """Ṗ if the bus stood still."""
    flux_rate = subtransient_flux(sheet, rates.fluxes)
    current_rate = quasi_steady_current(sheet, flux_rate, Axes(0.0, 0.0))
    return terminal.stiffness * rates.angle + dot(terminal.voltage, current_rate)


@equation
def _rates(elapsed: float, state: System, grid: Grid, constants: Constants) -> System:
    one, two = _terminals(grid, constants, state)
    drive = drives(grid, constants, elapsed, state.leader.angle, state.sharing_total)
    voltage, speed = math.sqrt(dot(two.voltage, two.voltage)), constants.nominal_speed
    leader = generator_rates(
        constants.leader_sheet, state.leader, one.current, 1.0, drive[0], speed
    )
    follower = generator_rates(
        constants.follower_sheet, state.follower, two.current, voltage, drive[1], speed
    )
    surplus_rate = _power_rate(constants.leader_sheet, one, leader) - grid.load.slope
    if grid.joined:
        surplus_rate += _power_rate(constants.follower_sheet, two, follower)
    bus_speed = surplus_rate / max(one.stiffness + two.stiffness, _LEAST_STIFFNESS)
    total_rate = sharing_rate(grid, state.leader.speed, state.follower.speed)
    return System(leader, follower, bus_speed, total_rate)


@equation
def _solve(slope: System, grid: Grid, constants: Constants) -> System:
    """Only the exciters and governors are stiff. Shorter steps reuse the inverse, which the
    method allows: it amounts to another matrix in place of the Jacobian."""
    one, two = slope.leader, slope.follower
    return System(
        Generator(
            one.angle, one.speed, one.fluxes, transformed(constants.leader_inverse, one.controls)
        ),
        Generator(
            two.angle, two.speed, two.fluxes, transformed(constants.follower_inverse, two.controls)
        ),
        slope.bus_angle,
        slope.sharing_total,
    )


@equation
def _state(grid: Grid) -> System:
    leader = load(grid.leader_fluxes, Fluxes), load(grid.leader_controls, Controls)
    follower = load(grid.follower_fluxes, Fluxes), load(grid.follower_controls, Controls)
    return System(
        Generator(grid.leader_angle, grid.leader_speed, leader[0], leader[1]),
        Generator(grid.follower_angle, grid.follower_speed, follower[0], follower[1]),
        grid.bus_angle,
        grid.sharing.total,
    )


@subroutine
def _accept(grid: Grid, constants: Constants, state: System, elapsed: float) -> None:
    """Balance the load and store the state. If no bus angle balances it, synchronism is lost."""
    one, two = _terminals(grid, constants, state)
    for _ in range(40):
        surplus = one.power + two.power - load_at(grid, elapsed)
        if abs(surplus) < 1e-11:
            break
        turn = surplus / max(one.stiffness + two.stiffness, _LEAST_STIFFNESS)
        angle = state.bus_angle + min(max(turn, -0.2), 0.2)
        state = System(state.leader, state.follower, angle, state.sharing_total)
        one, two = _terminals(grid, constants, state)
    if not (abs(surplus) < 1e-11 and one.stiffness + two.stiffness > _LEAST_STIFFNESS):
        grid.out_of_step = 1
        return
    grid.leader_angle, grid.leader_speed = state.leader.angle, state.leader.speed
    grid.follower_angle, grid.follower_speed = state.follower.angle, state.follower.speed
    store(grid.leader_fluxes, state.leader.fluxes)
    store(grid.leader_controls, state.leader.controls)
    store(grid.follower_fluxes, state.follower.fluxes)
    store(grid.follower_controls, state.follower.controls)
    grid.bus_angle, grid.sharing.total = state.bus_angle, state.sharing_total
    grid.bus_speed = _rates(elapsed, state, grid, constants).bus_angle
    grid.leader_power, grid.follower_power = one.power, two.power
    leader_angle = grid.leader_angle - grid.bus_angle + grid.nominal_load_angle
    if max(abs(leader_angle), grid.joined * abs(grid.follower_angle - grid.bus_angle)) > math.pi:
        grid.out_of_step = 1


@subroutine
def start(grid: Grid, constants: Constants, curves: Array, stream: np.uint64) -> None:
    sheet = constants.leader_sheet
    grid.joined = 0
    grid.nominal_load_angle = steady_load_angle(sheet, constants.nominal_load)
    load_angle = steady_load_angle(sheet, load_at(grid, 0.0))
    # The leader's angle was drawn for the load alone: its drive must cover the losses too.
    losses = steady_torque(sheet, load_angle) - load_at(grid, 0.0)
    nominal_losses = constants.nominal_drive - constants.nominal_load
    grid.leader_angle -= (losses - nominal_losses) / grid.integral_gain
    grid.bus_angle = grid.leader_angle - (load_angle - grid.nominal_load_angle)

    field, drive = sheet.field_voltage_pu, leader_drive(grid, constants, grid.leader_angle)
    current = steady_current(sheet, bus_voltage(load_angle))
    store(grid.leader_fluxes, steady_fluxes(sheet, current, field))
    controls = steady_controls(sheet, field, drive, grid.leader_speed, constants.nominal_speed)
    store(grid.leader_controls, controls)
    _accept(grid, constants, _state(grid), 0.0)


@equation
def release_follower(grid: Grid, constants: Constants) -> None:
    idle = idle_generator(
        constants.follower_sheet, 0.0, grid.follower_speed, constants.nominal_speed
    )
    store(grid.follower_fluxes, idle.fluxes)
    store(grid.follower_controls, idle.controls)


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    swing = abs(grid.leader_speed - grid.bus_speed)
    swing = max(swing, grid.joined * abs(grid.follower_speed - grid.bus_speed))
    pace = max(swing * (1 / _MOST_SWING_RAD), abs(grid.load.slope) * (1 / _MOST_LOAD_CHANGE_PU))
    return min(constants.longest_step, 1.0 / pace)


@subroutine
def advance_open(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    _accept(grid, constants, rosenbrock(_rates, _solve, _state(grid), h, (grid, constants)), h)


@equation
def connect(grid: Grid, constants: Constants) -> None:
    """With quasi-steady stators the bus angle jumps at contact."""
    grid.joined = 1
    _accept(grid, constants, _state(grid), 0.0)


closed_step = open_step
advance_closed = advance_open
