"""A stiff bus whose angle is a recording, and the paper's follower beside it."""

import math
import sys
from typing import Any, NamedTuple

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.states import load, store
from gym_gensync.plant.grid import slip
from gym_gensync.plant.limits import MotionLimits
from gym_gensync.plant.machine import acceleration, coupling, swing_rate
from gym_gensync.plant.paper.second_order import (
    SecondOrderPlant,
    advance_free_follower,
    release_follower,
)
from gym_gensync.plant.recorded import Constants, Grid, RecordedBus, read_bus, set_origin, start

__all__ = ["release_follower", "set_origin", "start"]

_MOST_SWING_RAD = 0.03


class ReplayPlant(RecordedBus, SecondOrderPlant):
    name = "replay"
    equations = sys.modules[__name__]
    required_fields = {"recording": "a PMU file, or the result of read_pmu"}  # noqa: RUF012

    def motion_limits(self, scenario: Any) -> MotionLimits:
        return super().motion_limits(scenario)._replace(**self.recorded_limits(scenario))

    def design_data(self, scenario: Any) -> dict[str, Any]:
        from gym_gensync.plant.bus_fit import fit_bus_model

        if scenario.recording is None:
            return super().design_data(scenario)
        return {"bus_model": fit_bus_model(scenario.recording)}


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    return constants.longest_step


@equation
def advance_open(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    advance_free_follower(grid, h)
    read_bus(grid, constants, curves, h)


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
def advance_closed(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    store(grid, runge_kutta(_rates, load(grid, Follower), h, (grid,)))
    read_bus(grid, constants, curves, h)
    connect(grid, constants)
