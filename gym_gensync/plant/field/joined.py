"""A real follower once its breaker has closed: its windings, and its reverse-power relay.

The windings' equations are those of the detailed machine. The transformer's reactance is added to
each of the machine's own, which is exact, and so is that behind an island's bus. The stator's own
transient dies within a few cycles, and is left to ``closure.py``.
"""

import math
from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip, sincos
from gym_gensync.compiled.states import load, store
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.field import sexs
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.unit import Unit
from gym_gensync.plant.paper.generator import (
    Axes,
    Fluxes,
    dot,
    electrical_torque,
    flux_rates,
    quasi_steady_current,
    subtransient_flux,
)

# A step may be this long, turn the rotor's swing by this, and let a mode decay by this.
_LONGEST_STEP_S, _MOST_SWING_RAD, _MOST_DECAY = 0.01, 0.15, 1.5
MOST_DAMPER_RATE = 1e5


class Electric(NamedTuple):
    angle: float
    """By which the rotor leads the voltage behind all the reactances."""
    speed: float
    fluxes: Fluxes
    regulator: float
    field: float


class Joined:
    fluxes: Fluxes
    power_slope: float
    """Over the step that is being taken."""
    motoring_s: float
    """For how long the relay has been picked up."""


class JoinedConstants:
    sheet: DataSheet
    transformer: float
    longest_step: float
    reverse_power_pu: float
    reverse_power_s: float


class Surroundings(NamedTuple):
    """What stays the same over one step. The speed is in pu, like the rotor's."""

    nominal_speed: float
    bus_speed: float
    voltage: float
    outer_reactance: float
    """From the machine's terminals to that voltage."""
    drive: float
    """The turbine's torque, less the losses."""


def sheet_of(machine: RealMachine, bus_reactance_pu: float) -> DataSheet:
    """The machine with all that lies between it and a stiff voltage. Only its windings are read."""
    outer = machine.transformer_pu + bus_reactance_pu
    windings = {name: own + outer * ("reactance" in name) for name, own in machine.windings}
    return DataSheet(**windings, d_transient_time_s=machine.Td0)


def swing_rad_s(sheet: DataSheet, inertia_s: Any, nominal_speed_rad_s: float, quick: bool) -> Any:
    """How fast the rotor swings against the bus: at the quickest, or else at the slowest."""
    reactance = sheet.q_subtransient_reactance_pu if quick else sheet.q_transient_reactance_pu
    return (nominal_speed_rad_s / (2 * inertia_s * reactance)) ** 0.5


def damper_rate(sheet: DataSheet) -> float:
    """A bound on how fast any of the rotor's fluxes decays, in 1/s."""
    return max(
        sum(
            getattr(sheet, f"{axis}_{above}reactance_pu")
            / getattr(sheet, f"{axis}_subtransient_reactance_pu")
            / getattr(sheet, f"{axis}_{own}time_s")
            for above, own in (("", "transient_"), ("transient_", "subtransient_"))
        )
        for axis in "dq"
    )


def joined_constants(
    machine: RealMachine, bus_reactance_pu: float, spread: float, rated_rad_s: float, exciter: float
) -> dict[str, Any]:
    """The fields of ``JoinedConstants``. ``exciter`` is that loop's fastest rate, in 1/s."""
    sheet = sheet_of(machine, bus_reactance_pu)
    swing = swing_rad_s(sheet, machine.H * (1 - spread), rated_rad_s, quick=True)
    decay = max(damper_rate(sheet) / (1 - spread), exciter)
    return {
        "sheet": sheet,
        "transformer": machine.transformer_pu,
        "longest_step": min(_LONGEST_STEP_S, _MOST_SWING_RAD / swing, _MOST_DECAY / decay),
        "reverse_power_pu": machine.reverse_power_pu,
        "reverse_power_s": machine.reverse_power_s,
    }


@equation
def idle_fluxes(voltage: float) -> Fluxes:
    return Fluxes(voltage, 0.0, 0.0, voltage)


@equation
def voltage_at(angle: float, size: float) -> Axes:
    sin, cos = sincos(angle)
    return Axes(size * sin, size * cos)


class Flow(NamedTuple):
    current: Axes
    torque: float
    power: float
    """What reaches the bus."""
    terminal_voltage: float


@equation
def flow(x: Electric, sheet: DataSheet, around: Surroundings) -> Flow:
    voltage, flux = voltage_at(x.angle, around.voltage), subtransient_flux(sheet, x.fluxes)
    current, outer = quasi_steady_current(sheet, flux, voltage), around.outer_reactance
    terminal = Axes(voltage.d - outer * current.q, voltage.q + outer * current.d)
    torque = electrical_torque(sheet, flux, current)
    return Flow(current, torque, dot(voltage, current), math.sqrt(dot(terminal, terminal)))


@equation
def rates(
    elapsed: float, x: Electric, unit: Unit, sheet: DataSheet, around: Surroundings
) -> Electric:
    now, exciter = flow(x, sheet, around), unit.exciter
    seen = sexs.State(now.terminal_voltage, x.regulator, x.field)
    controls = sexs.rates(elapsed, seen, exciter, unit.winding)
    own = flux_rates(sheet, x.fluxes, now.current, clip(x.field, exciter.EMIN, exciter.EMAX))
    field_winding = own.q_transient_emf * (sheet.d_transient_time_s / unit.winding.Td0)
    return Electric(
        around.nominal_speed * (x.speed - around.bus_speed),
        (around.drive - now.torque) * (0.5 / unit.rotor.H),
        Fluxes(own.d_damper, own.q_damper, own.d_transient_emf, field_winding),
        controls.regulator,
        controls.field,
    )


@equation
def electric_state(unit: Unit, joined: Joined, angle: float) -> Electric:
    x = unit.exciter_state
    return Electric(angle, unit.rotor.speed, load(joined.fluxes, Fluxes), x.regulator, x.field)


@equation
def keep(unit: Unit, joined: Joined, x: Electric, terminal_voltage: float) -> None:
    """The exciter's flux holds the terminal voltage, as it does with the breaker open."""
    store(joined.fluxes, x.fluxes)
    store(unit.exciter_state, sexs.State(terminal_voltage, x.regulator, x.field))
    sexs.limit(unit.exciter_state, unit.exciter)
    unit.winding.voltage = terminal_voltage


@equation
def relay_trips(joined: Joined, constants: JoinedConstants, power: float, h: float) -> bool:
    is_picked_up = power < -constants.reverse_power_pu
    joined.motoring_s = joined.motoring_s + h if is_picked_up else 0.0
    return is_picked_up and joined.motoring_s >= constants.reverse_power_s
