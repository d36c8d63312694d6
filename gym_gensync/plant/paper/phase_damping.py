"""The paper's Section V: damping that varies with each rotor's absolute angle.

Dᵢ(θ) = Dᵢ⁽⁰⁾(1 + ε sin θ), and the leader's disturbance ξ₁ is minus the load. That section has
no bus, so the leader's rotor is what the PMU measures and what the follower must match. It has
no joined system either, so this plant ends at contact.
"""

import math
import sys
from dataclasses import dataclass
from typing import Annotated, Any, NamedTuple

import numpy as np
from pydantic import Field

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import sincos, wrap
from gym_gensync.compiled.states import load, store
from gym_gensync.plant import grid as base
from gym_gensync.plant.bus_model import leader_model
from gym_gensync.plant.conditions import Parameters
from gym_gensync.plant.curves import Curve
from gym_gensync.plant.grid import Grid, leader_drive, load_at
from gym_gensync.plant.interface import AddCurve
from gym_gensync.plant.limits import MotionLimits, Unbounded
from gym_gensync.plant.machine import acceleration, steady_leader_angle
from gym_gensync.plant.paper.second_order import SecondOrderPlant, release_follower, set_origin
from gym_gensync.plant.parameters import Machine
from gym_gensync.validation import Number

__all__ = ["Grid", "release_follower", "set_origin"]

_MOST_ROTATION_RAD = 0.4
# The ripple is a mere shake while the leader's own rates are under this share of its speed.
_SLOW_SHARE = 0.1
# The plain limit adds the peaks of the load and of the damping, which never come together.
_SPARE_SHARE = 0.01


@dataclass(frozen=True)
class PhaseDamping:
    """What the paper's law for phase-dependent damping takes as known."""

    ripple: float
    nominal_angle_rad: float
    load: Curve
    """The leader's disturbance. A random load stays hidden: this is then its mean."""


class RippleParameters(Parameters):
    damping_ripple: Annotated[Number, Field(ge=0, lt=1)] = 0.0
    """The share ε by which each machine's damping varies with its rotor's angle θ, as D⁽⁰⁾(1 + ε
    sin θ). It is for ``plant="phase_damping"``.
    """


class PhaseDampingPlant(SecondOrderPlant):
    name = "phase_damping"
    equations = sys.modules[__name__]
    parameters = RippleParameters
    first_sensor_stream = 65
    runs_past_contact = False

    def check(self, scenario: Any) -> None:
        if scenario.control_period_s > 1e-3:
            raise ValueError("phase-dependent damping needs control_period_s of 0.001 or less")

    def constants(self, scenario: Any, add_curve: AddCurve) -> dict[str, Any]:
        return super().constants(scenario, add_curve) | {
            "damping_ripple": scenario.damping_ripple,
            "nominal_angle": _nominal_angle_rad(scenario),
        }

    def motion_limits(self, scenario: Any) -> MotionLimits:
        """The ripple in the damping shakes each rotor once a turn."""
        plain, leader = super().motion_limits(scenario), scenario.machines[0]
        spread = (1 + scenario.parameter_spread) / (1 - scenario.parameter_spread)
        shake = scenario.damping_ripple * spread * leader.damping_pu_s / leader.inertia_pu_s2
        stiff = math.sqrt(spread * scenario.integral_gain / leader.inertia_pu_s2)
        rate = stiff + spread * leader.damping_pu_s / leader.inertia_pu_s2
        if shake and rate > _SLOW_SHARE * scenario.nominal_speed_rad_s:
            raise Unbounded(
                "the leader answers within a few turns, so its damping's ripple does not average "
                "out. Give it more inertia_pu_s2, or less damping_pu_s or integral_gain"
            )
        # An episode starts off the shaken orbit, and the leader's slow swing takes that up.
        settling = max(shake * rate - _SPARE_SHARE * plain.bus_acceleration_rad_s2, 0.0)
        drag = scenario.damping_ripple * plain.follower_drag_per_s
        return plain._replace(
            bus_speed_rad_s=plain.bus_speed_rad_s + 2 * shake,
            bus_acceleration_rad_s2=plain.bus_acceleration_rad_s2 + settling,
            bus_speed_jitter_rad_s=plain.bus_speed_jitter_rad_s + 2 * shake,
            follower_acceleration_rad_s2=plain.follower_acceleration_rad_s2
            + drag * scenario.nominal_speed_rad_s,
            follower_drag_per_s=plain.follower_drag_per_s + drag,
        )

    def design_data(self, scenario: Any) -> dict[str, Any]:
        leader, load = scenario.machines[0], scenario.disclosed_load_size
        return {
            "bus_model": leader_model(leader, scenario.integral_gain, load, at_rotor=True),
            "phase_damping": PhaseDamping(
                scenario.damping_ripple, _nominal_angle_rad(scenario), scenario.foreseeable_load
            ),
        }


def _nominal_angle_rad(scenario: Any) -> float:
    leader, speed = scenario.machines[0], scenario.nominal_speed_rad_s
    return wrap(steady_leader_angle(leader, scenario.mean_load_pu, scenario.integral_gain, speed))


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
def start(grid: Grid, constants: Constants, curves: Array, stream: np.uint64) -> None:
    _read_bus(grid, 0.0)


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    fastest = constants.nominal_speed + max(0.0, grid.follower_speed)
    return min(constants.longest_step, _MOST_ROTATION_RAD / fastest)


@equation
def advance_open(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    store(grid, runge_kutta(_rates, load(grid, Rotors), h, (grid, constants)))
    _read_bus(grid, h)
