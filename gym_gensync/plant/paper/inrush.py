"""What a closure does to the follower: all 17 states, stator included, against a stiff bus."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import block_reader, packed_reader
from gym_gensync.compiled.states import load, store
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, DataSheet
from gym_gensync.plant.paper.generator import (
    Axes,
    Generator,
    bus_voltage,
    dot,
    electrical_torque,
    generator_rates,
    idle_generator,
    stator_current,
    stator_rates,
    subtransient_flux,
)
from gym_gensync.plant.paper.stiffness import controls_jacobian, explicit_rate

WINDOW_S = 0.1
# The stator's transient turns at ω₀. Sampling it this finely finds a peak within 0.2%.
_MOST_ROTATION_RAD = 0.1
_MOST_STEPS = 1_000_000

_SHEET = Layout(DataSheet, lanes=1)
_sheet_in = packed_reader(_SHEET)


class FullMachine(NamedTuple):
    stator: Axes
    rest: Generator
    """Its angle is the load angle, since the bus turns at ω₀."""


class Inrush(NamedTuple):
    """The peaks that follow each closure, in arrays with the shape of the given errors."""

    peak_current_pu: Array
    """The largest √(Id² + Iq²), which bounds every phase's instantaneous current, in pu."""
    peak_torque_pu: Array
    """The largest magnitude of the air-gap torque, in pu."""


@equation
def full_rates(
    elapsed: float, state: FullMachine, sheet: DataSheet, nominal_speed: float
) -> FullMachine:
    current = stator_current(sheet, subtransient_flux(sheet, state.rest.fluxes), state.stator)
    voltage = bus_voltage(state.rest.angle)
    return FullMachine(
        stator_rates(sheet, state.stator, current, voltage, state.rest.speed, nominal_speed),
        generator_rates(sheet, state.rest, current, 1.0, 0.0, nominal_speed),
    )


class _Closure:
    machine: FullMachine
    peak_square: float
    peak_torque: float


_CLOSURES = Layout(_Closure, LANES)
_block_at = block_reader(_CLOSURES)


@entry_point
def _simulate(
    packed: Array, nominal_speed: float, steps: int, contacts: Array, memory: Array
) -> None:
    """The closures of a block take each step side by side, which vectorises."""
    sheet, h = _sheet_in(packed), WINDOW_S / steps
    for first in range(0, len(contacts), LANES):
        block = _block_at(memory, first, min(LANES, len(contacts) - first))
        for lane, closure in enumerate(block):
            contact = contacts[first + lane]
            idle = idle_generator(sheet, contact[0], contact[1], nominal_speed)
            store(closure.machine, FullMachine(subtransient_flux(sheet, idle.fluxes), idle))
        for _ in range(steps):
            for closure in block:
                state = load(closure.machine, FullMachine)
                state = runge_kutta(full_rates, state, h, (sheet, nominal_speed))
                store(closure.machine, state)
                flux = subtransient_flux(sheet, state.rest.fluxes)
                current = stator_current(sheet, flux, state.stator)
                torque = abs(electrical_torque(sheet, flux, current))
                closure.peak_square = max(closure.peak_square, dot(current, current))
                closure.peak_torque = max(closure.peak_torque, torque)


def closure_inrush(
    phase_error_rad: ArrayLike,
    slip_rad_s: ArrayLike = 0.0,
    sheet: DataSheet = FOLLOWER_SHEET,
    nominal_frequency_hz: float = 60.0,
) -> Inrush:
    """Compute the surge of current and torque when an idle machine's breaker closes.

    All 17 states of the detailed machine are simulated for 0.1 s against a stiff bus, which is one
    that the machine cannot move. The two errors can be arrays, and are broadcast together.

    Args:
        phase_error_rad: The machine's angle minus the bus's as the contacts meet, in rad.
        slip_rad_s: The machine's speed minus the bus's as the contacts meet, in rad/s.
        sheet: The machine's data.
        nominal_frequency_hz: The bus's frequency, in Hz.

    Returns:
        A named tuple of the arrays ``peak_current_pu`` and ``peak_torque_pu``, with a value in pu
            for each closure.

    Raises:
        ValueError: If an error is not finite, the frequency is not positive, or the sheet's time
            constants are too short to simulate.
    """
    phase, slip = np.broadcast_arrays(np.asarray(phase_error_rad, float), slip_rad_s)
    contacts = np.column_stack([phase.ravel(), slip.ravel()])
    if not np.isfinite(contacts).all():
        raise ValueError("phase_error_rad and slip_rad_s must be finite")
    if not 0 < nominal_frequency_hz < math.inf:
        raise ValueError(f"nominal_frequency_hz must be positive, got {nominal_frequency_hz}")
    nominal_speed = 2 * math.pi * nominal_frequency_hz
    controls_rate = np.abs(np.linalg.eigvals(controls_jacobian(sheet, nominal_speed))).max()
    pace = max(nominal_speed / _MOST_ROTATION_RAD, controls_rate, 4 * explicit_rate(sheet))
    steps = math.ceil(WINDOW_S * pace)
    if steps > _MOST_STEPS:
        raise ValueError("the data sheet's time constants are too short to simulate a closure")
    memory = _CLOSURES.allocate(len(contacts))
    _simulate(_SHEET.pack(sheet), nominal_speed, steps, contacts, memory)
    square, torque = (
        memory[:, _CLOSURES.word_of(name)].ravel()[: len(contacts)].reshape(phase.shape)
        for name in ("peak_square", "peak_torque")
    )
    return Inrush(np.asarray(np.sqrt(square)), torque)
