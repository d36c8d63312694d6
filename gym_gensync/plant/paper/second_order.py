"""The paper's second-order leader, bus and follower, before and after they are joined."""

import math
import sys
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation
from gym_gensync.plant import grid as base
from gym_gensync.plant.bus_model import leader_model
from gym_gensync.plant.conditions import Parameters
from gym_gensync.plant.grid import Constants, drives, leader_drive, load_at, sharing_rate
from gym_gensync.plant.interface import AddCurve, Plant
from gym_gensync.plant.limits import MotionLimits
from gym_gensync.plant.machine import (
    acceleration,
    coast,
    coupling,
    greatest_power_pu,
    greatest_stiffness,
    steady_load_angle,
    swing_rate,
)
from gym_gensync.plant.paper.parameters import PaperParameters

# A step times the fastest rate of a free rotor.
_MOST_ROTOR_DECAY = 0.05
# With the breaker open a step linearises θ₁₃'s equation once, so neither θ₁₃ nor the load may
# move far in it. The default load needs no step shorter than the control period.
_MOST_ANGLE_CHANGE_RAD = 0.004
_MOST_LOAD_CHANGE_PU = 0.0012
# With it closed: the step times the bus's fastest rate, and the most any load angle may move.
_MOST_DECAY = 0.25
_MOST_SWING_RAD = 0.03


class SecondOrderPlant(Plant):
    """The paper's plant: a leader and a follower that each obey the equations of ``Machine``.

    A ``Plant`` of your own can inherit from this class, and state only what differs.
    """

    name = "second_order"
    """The value of ``plant=`` that chooses this plant. A subclass needs a name of its own."""
    equations = sys.modules[__name__]
    """The module with the plant's records and compiled functions, which ``Plant`` describes."""
    parameters: type[Parameters] = PaperParameters
    """The keywords that this class adds: the two machines, their control and their load sharing."""
    runs_past_contact = True
    """True, since both machines can be simulated on one bus, as ``after_close="run"`` needs."""

    def greatest_load_pu(self, scenario: PaperParameters) -> float:
        """Return the peak of the steady power of the weakest leader within the spread, in pu.

        Args:
            scenario: The scenario that is being checked.
        """
        return greatest_power_pu(scenario.machines[0]) * (1 - scenario.parameter_spread)

    def constants(self, scenario: PaperParameters, add_curve: AddCurve) -> dict[str, Any]:
        """Return a value for each field of ``equations.Constants``, by name.

        Args:
            scenario: The scenario to simulate.
            add_curve: A function that stores (time, value) rows for the equations. This plant has
                none to store.
        """
        leader, follower = scenario.machines
        rotor_rate = max(
            leader.damping_pu_s / leader.inertia_pu_s2,
            follower.damping_pu_s / follower.inertia_pu_s2,
            math.sqrt(scenario.integral_gain / leader.inertia_pu_s2),
        )
        return super().constants(scenario, add_curve) | {
            "common_load_angle": math.nan
            if scenario.parameter_spread
            else steady_load_angle(leader, scenario.mean_load_pu),
            "participation": scenario.participation,
            "sharing_fade": scenario.sharing_fade_s,
            "longest_step": min(0.1, _MOST_ROTOR_DECAY / rotor_rate),
        }

    def motion_limits(self, scenario: PaperParameters) -> MotionLimits:
        """Return the worst motion under any load within its limits, on any machines in the spread.

        Args:
            scenario: The scenario whose episodes are to be bounded.
        """
        (leader, follower), load = scenario.machines, scenario.load_limits
        less, more = 1 - scenario.parameter_spread, 1 + scenario.parameter_spread
        inertia, damping, gain = leader.inertia_pu_s2, leader.damping_pu_s, scenario.integral_gain
        # A load that flips in step with the leader's swing drives its integral control to
        # coth(πζ / 2√(1 − ζ²)) times the load's own swing, where ζ is the damping ratio.
        ratio = min(less * damping / (2 * more * math.sqrt(gain * inertia)), 1 - 1e-9)
        resonance = 1 / math.tanh(max(math.pi * ratio / (2 * math.sqrt(1 - ratio**2)), 1e-9))
        surplus = (load.high_pu - load.low_pu) / 2 * (1 + resonance)
        speed = surplus / (less * max(math.sqrt(gain * inertia), damping))
        # The bus trails the rotor by the load angle, which moves with the load.
        heaviest = coupling(leader, steady_load_angle(leader, load.high_pu / less))
        trailing = load.rate_pu_s / max(less * float(heaviest.stiffness), 1e-9)
        return MotionLimits(
            bus_speed_rad_s=speed + trailing,
            bus_acceleration_rad_s2=(surplus + more * damping * speed) / (less * inertia),
            bus_speed_jitter_rad_s=2 * trailing,
            bus_angle_jitter_rad=0.0,
            follower_acceleration_rad_s2=scenario.governor_authority_pu
            / (less * follower.inertia_pu_s2),
            follower_drag_per_s=more * follower.damping_pu_s / (less * follower.inertia_pu_s2),
            bus_jumps=load.jumps,
        )

    def design_data(self, scenario: PaperParameters) -> dict[str, Any]:
        """Return the ``bus_model`` for ``Nominal``: the leader, linearised about the nominal load.

        Args:
            scenario: The scenario that controllers are designed for.
        """
        leader, load = scenario.machines[0], scenario.disclosed_load_size
        return {"bus_model": leader_model(leader, scenario.integral_gain, load)}


class Grid(base.Grid):
    load_angle: float
    """θ₁₃."""
    load_angle_rate: float
    load_angle_decay: float
    """−∂θ̇₁₃/∂θ₁₃."""
    load_angle_gain: float
    """∂θ̇₁₃/∂ℓ."""


@equation
def _read_open_bus(grid: Grid, load: float) -> None:
    """Set what follows from θ̇₁₃ = (ℓ − B₁)/D₁."""
    leader = coupling(grid.leader, grid.load_angle)
    gain = 1.0 / leader.damping
    rate = (load - leader.power) * gain
    grid.load_angle_rate = rate
    grid.load_angle_gain = gain
    grid.load_angle_decay = (leader.stiffness + leader.damping_slope * rate) * gain
    grid.bus_angle = grid.leader_angle - (grid.load_angle - grid.nominal_load_angle)
    grid.bus_speed = grid.leader_speed - rate
    grid.leader_power = load


@equation
def start(grid: Grid, constants: Constants, curves: Array, stream: np.uint64) -> None:
    load = load_at(grid, 0.0)
    grid.nominal_load_angle = constants.common_load_angle
    if math.isnan(grid.nominal_load_angle):
        grid.nominal_load_angle = steady_load_angle(grid.leader, constants.nominal_load)
    grid.load_angle = steady_load_angle(grid.leader, load)
    _read_open_bus(grid, load)


@equation
def set_origin(grid: base.Grid, spoof: float) -> None:
    """Angles count from the nominal point, which the leader's integral control fixes."""


@equation
def release_follower(grid: base.Grid, constants: Constants) -> None:
    """Angle and speed are this follower's whole state."""


@equation
def open_step(grid: Grid, constants: Constants) -> float:
    pace = max(
        abs(grid.load_angle_rate) * (constants.damper_haste * (1 / _MOST_ANGLE_CHANGE_RAD)),
        abs(grid.load.slope) * (constants.damper_haste * (1 / _MOST_LOAD_CHANGE_PU)),
    )
    return min(constants.longest_step, 1.0 / pace)


@equation
def advance_free_follower(grid: base.Grid, h: float) -> None:
    turned, gained = coast(grid.follower, grid.follower_speed, grid.governor, 0.0, 0.0, h)
    grid.follower_angle += turned
    grid.follower_speed += gained


@equation
def advance_open(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    advance_free_follower(grid, h)

    slope = grid.load.slope
    surplus = leader_drive(grid, constants, grid.leader_angle) - load_at(grid, 0.0)
    turned, gained = coast(grid.leader, grid.leader_speed, surplus, -slope, grid.integral_gain, h)
    grid.leader_angle += turned
    grid.leader_speed += gained

    # θ₁₃ relaxes faster than a control period, so it takes an exponential step. φ₁ and φ₂ come
    # from the (2, 3) Padé approximant of exp(−z), which is stable for any z ≥ 0.
    z = grid.load_angle_decay * h
    tail = z * z * (1 / 60)
    scale = h / (1.0 + z * (0.6 + z * 0.15 + tail))
    phi1, phi2 = 1.0 + z * 0.1 + tail, 0.5 + z * (2 / 15) + tail
    grid.load_angle += scale * (
        phi1 * grid.load_angle_rate + phi2 * h * grid.load_angle_gain * slope
    )
    _read_open_bus(grid, load_at(grid, h))


class Joined(NamedTuple):
    leader_angle: float
    leader_speed: float
    follower_angle: float
    follower_speed: float
    bus_angle: float
    sharing_total: float


@equation
def _joined_state(grid: Grid) -> Joined:
    return Joined(
        grid.leader_angle,
        grid.leader_speed,
        grid.follower_angle,
        grid.follower_speed,
        grid.bus_angle,
        grid.sharing.total,
    )


@equation
def _balance(grid: Grid, state: Joined, load: float) -> tuple[float, float, float, float]:
    """The bus speed at which the two powers add up to the load, the powers, and D₁ + D₂."""
    leader = coupling(grid.leader, state.leader_angle - state.bus_angle + grid.nominal_load_angle)
    follower = coupling(grid.follower, state.follower_angle - state.bus_angle)
    damping = leader.damping + follower.damping
    pull = leader.damping * state.leader_speed + follower.damping * state.follower_speed
    bus_speed = (leader.power + follower.power + pull - load) / damping
    return (
        bus_speed,
        leader.power + leader.damping * (state.leader_speed - bus_speed),
        follower.power + follower.damping * (state.follower_speed - bus_speed),
        damping,
    )


@equation
def _joined_rates(elapsed: float, state: Joined, grid: Grid, constants: Constants) -> Joined:
    bus_speed, leader_power, follower_power, _ = _balance(grid, state, load_at(grid, elapsed))
    leader, follower = drives(grid, constants, elapsed, state.leader_angle, state.sharing_total)
    return Joined(
        state.leader_speed,
        acceleration(grid.leader, leader, leader_power, state.leader_speed),
        state.follower_speed,
        acceleration(grid.follower, follower, follower_power, state.follower_speed),
        bus_speed,
        sharing_rate(grid, state.leader_speed, state.follower_speed),
    )


@equation
def _read_joined_bus(grid: Grid, load: float) -> None:
    bus_speed, leader_power, follower_power, damping = _balance(grid, _joined_state(grid), load)
    grid.bus_speed = bus_speed
    grid.leader_power = leader_power
    grid.follower_power = follower_power
    grid.load_angle = grid.leader_angle - grid.bus_angle + grid.nominal_load_angle
    stiffness = greatest_stiffness(grid.leader) + greatest_stiffness(grid.follower)
    swing = max(swing_rate(grid.leader), swing_rate(grid.follower))
    grid.load_angle_decay = max(stiffness / damping, swing)
    if max(abs(grid.load_angle), abs(grid.follower_angle - grid.bus_angle)) > math.pi:
        grid.out_of_step = 1


@equation
def connect(grid: Grid, constants: Constants) -> None:
    _read_joined_bus(grid, load_at(grid, 0.0))


@equation
def closed_step(grid: Grid, constants: Constants) -> float:
    swing = max(abs(grid.leader_speed - grid.bus_speed), abs(grid.follower_speed - grid.bus_speed))
    pace = max(grid.load_angle_decay * (1 / _MOST_DECAY), swing * (1 / _MOST_SWING_RAD))
    pace = max(pace, abs(grid.load.slope) * (1 / _MOST_LOAD_CHANGE_PU))
    return min(constants.longest_step, 1.0 / pace)


@equation
def advance_closed(grid: Grid, constants: Constants, curves: Array, h: float) -> None:
    state = runge_kutta(_joined_rates, _joined_state(grid), h, (grid, constants))
    grid.leader_angle = state.leader_angle
    grid.leader_speed = state.leader_speed
    grid.follower_angle = state.follower_angle
    grid.follower_speed = state.follower_speed
    grid.bus_angle = state.bus_angle
    grid.sharing.total = state.sharing_total
    _read_joined_bus(grid, load_at(grid, h))
