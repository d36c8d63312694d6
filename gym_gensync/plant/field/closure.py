"""What each closure does to a real machine: the peaks of its first swing, and where it settles.

Both follow from the state at contact, so they are the same whether or not the episode runs on.
"""

import math
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Columns
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import block_reader, packed_reader
from gym_gensync.compiled.states import load, store
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.field.equations import AtContact, Grid, at_contact
from gym_gensync.plant.field.joined import damper_rate, idle_fluxes, swing_rad_s, voltage_at
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.settling import SteadyUnits, settled_power
from gym_gensync.plant.paper.generator import (
    Axes,
    Fluxes,
    dot,
    electrical_torque,
    flux_rates,
    stator_current,
    stator_rates,
    subtransient_flux,
)

# The stator's transient turns at ω₀. Sampling it this finely finds a peak within 0.5%.
_MOST_ROTATION_RAD = 0.2
# The first swing peaks within a quarter of its period, which the dampers only shorten.
_SWING_RAD, _SHORTEST_S = 2.0, 0.1
_GRID = Layout(Grid, LANES)


class _Machine(NamedTuple):
    angle: float
    slip: float
    stator: Axes
    fluxes: Fluxes


class _Closure:
    at: AtContact
    inertia_s: float
    machine: _Machine
    peak_square: float
    peak_torque: float


_CLOSURES, _SHEET = Layout(_Closure, LANES), Layout(DataSheet, 1)
_closures_at, _sheet_in = block_reader(_CLOSURES), packed_reader(_SHEET)


@equation
def _rates(elapsed: float, x: _Machine, own: _Closure, sheet: DataSheet, rated: float) -> _Machine:
    """The turbine and the exciter are too slow to matter yet."""
    flux = subtransient_flux(sheet, x.fluxes)
    current = stator_current(sheet, flux, x.stator)
    voltage = voltage_at(x.angle, own.at.bus_voltage)
    braking = electrical_torque(sheet, flux, current) * (0.5 / own.inertia_s)
    return _Machine(
        x.slip,
        rated * (own.at.acceleration - braking),
        stator_rates(sheet, x.stator, current, voltage, x.slip, rated),
        flux_rates(sheet, x.fluxes, current, own.at.own_voltage),
    )


@entry_point
def _swing(memory: Array, packed: Array, count: int, rated: float, h: float, steps: int) -> None:
    sheet = _sheet_in(packed)
    for first in range(0, count, LANES):
        block = _closures_at(memory, first, min(LANES, count - first))
        for own in block:
            fluxes = idle_fluxes(own.at.own_voltage)
            stator = subtransient_flux(sheet, fluxes)
            store(own.machine, _Machine(own.at.phase_error, own.at.slip, stator, fluxes))
        for _ in range(steps):
            for own in block:
                x = runge_kutta(_rates, load(own.machine, _Machine), h, (own, sheet, rated))
                store(own.machine, x)
                flux = subtransient_flux(sheet, x.fluxes)
                current = stator_current(sheet, flux, x.stator)
                own.peak_square = max(own.peak_square, dot(current, current))
                own.peak_torque = max(own.peak_torque, abs(electrical_torque(sheet, flux, current)))


def peaks(
    at: AtContact, inertia_s: Array, sheet: DataSheet, most_inertia_s: float, rated_rad_s: float
) -> Columns:
    """The largest current and air-gap torque, with the stator's transient, in pu."""
    count, memory = len(inertia_s), _CLOSURES.allocate(len(inertia_s))
    places = np.divmod(np.arange(count), LANES)
    views = _CLOSURES.views(memory)
    views["inertia_s"][places] = inertia_s
    for name, values in at._asdict().items():
        views[f"at.{name}"][places] = values
    window_s = _SWING_RAD / swing_rad_s(sheet, most_inertia_s, rated_rad_s, quick=False)
    h = 1 / max(rated_rad_s / _MOST_ROTATION_RAD, damper_rate(sheet))
    steps = math.ceil(max(window_s, _SHORTEST_S) / h)
    _swing(memory, _SHEET.pack(sheet), count, rated_rad_s, h, steps)
    return {
        "peak_current_pu": np.sqrt(views["peak_square"][places]),
        "peak_torque_pu": views["peak_torque"][places],
    }


def closure_figures(scenario: Any, grids: Array, sheet: DataSheet) -> Columns:
    """``grids`` has a row of words for each closure, which begins with its ``Grid``."""
    grid: Any = SimpleNamespace()
    for name, (word, _) in _GRID.fields.items():
        *path, last = name.split(".")
        part = grid
        for step in path:
            part = vars(part).setdefault(step, SimpleNamespace())
        setattr(part, last, grids[:, word])
    at: Any = AtContact(**vars(grid.contact)) if scenario.after_close == "run" else at_contact(grid)

    def units(name: str, machine: RealMachine) -> SteadyUnits:
        return SteadyUnits(type(machine.governor), grids[:, _GRID.word_of(f"{name}.step") :])

    machine, rated = scenario.machine, scenario.nominal_speed_rad_s
    island = units("island", scenario.grid.machine) if scenario.grid.kind == "island" else None
    figures = peaks(at, grid.own.rotor.H, sheet, machine.H * (1 + scenario.parameter_spread), rated)
    power = settled_power(
        units("own", machine), at.set_point, at.bus_speed / rated, island, at.load
    )
    return figures | {"settled_power_pu": power, "motoring": power < -machine.reverse_power_pu}
