"""A real machine's data as the numbers that a ``Unit`` is made from."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.plant.field.response import Loop
from gym_gensync.plant.field.unit import governor_addresses, unit_constants, unit_layout
from gym_gensync.plant.field.wander import TICK_S
from gym_gensync.plant.interface import AddCurve

# The fourth-order method is stable while a step times the fastest rate is below about 2.7. The
# longest steps keep the corners of a limit or the deadband within 0.1% of a set point's step.
_MOST_DECAY = 2.4
_LONGEST_GOVERNOR_STEP_S, _LONGEST_EXCITER_STEP_S = 0.025, 0.05
# A voltage setter that is quicker than this drives the field into a limit harder.
_GENTLE_RATE_PU_S = 0.04
_MOST_STEPS = 1000
# The numbers of the random factors by which an episode varies these. Stored episodes rest on them.
_DRAWS = {"rotor.H": 8, "rotor.loss": 9, "rotor.deadband": 10, "winding.Td0": 19}


def integration_steps(
    machine: RealMachine, loops: tuple[Loop, Loop], period_s: float
) -> dict[str, int]:
    """How many steps each loop takes in a period of up to a tick. It refuses a bad loop."""
    haste = math.sqrt(max(machine.voltage_rate_pu_s / _GENTLE_RATE_PU_S, 1.0))
    longest, counts = (_LONGEST_GOVERNOR_STEP_S, _LONGEST_EXCITER_STEP_S / haste), {}
    for loop, longest_s in zip(loops, longest, strict=True):
        pace = max(loop.fastest_rate / _MOST_DECAY, 1 / longest_s)
        if (steps := math.ceil(min(period_s, TICK_S) * pace - 1e-9)) > _MOST_STEPS:
            raise ValueError(f"{loop.name}: its time constants are too short to simulate")
        counts[f"{loop.name}_steps"] = steps
    return counts


def nominal_words(
    machine: RealMachine, loops: tuple[Loop, Loop], nominal_speed_rad_s: float
) -> tuple[dict[str, float], dict[str, int]]:
    """Each word of a ``Unit`` that is not 0, and the random factor's number for those that vary."""
    nominal = {
        "rotor.deadband": 2 * math.pi * machine.deadband_hz / nominal_speed_rad_s,
        "rotor.setter.span": machine.speed_range_pu,
        "winding.setter.span": machine.voltage_range_pu,
    } | {f"winding.{name}": value for name, value in loops[1].fixed}
    varied = dict(_DRAWS)
    for loop in loops:
        nominal |= {loop.word_of(name): value for name, value in (*loop.varied, *loop.control)}
        for number, (name, _) in enumerate(loop.control, loop.control.first_draw):
            if name in loop.varied_parameters:
                varied[loop.word_of(name)] = number
    return nominal, varied


def constants_of(
    scenario: Any, machine: RealMachine, loops: tuple[Loop, Loop], add_curve: AddCurve
) -> dict[str, Any]:
    """The fields of ``UnitConstants``."""
    words = nominal_words(machine, loops, scenario.nominal_speed_rad_s)
    steps = integration_steps(machine, loops, scenario.control_period_s)
    tables = unit_constants(machine.governor, *words, add_curve)
    return tables | steps | {"spread": scenario.parameter_spread}


def unspread_constants(
    machine: RealMachine, loops: tuple[Loop, Loop], step_s: float
) -> dict[str, Any]:
    """The same for units that are ``filled``, and not drawn."""
    steps = integration_steps(machine, loops, step_s)
    return (
        governor_addresses(machine.governor)
        | steps
        | dict.fromkeys(("spread", "nominal", "varied"))
    )


def corner_words(
    machine: RealMachine,
    loops: tuple[Loop, Loop],
    nominal_speed_rad_s: float,
    source: int,
    generator: np.random.Generator,
    count: int,
) -> dict[str, Any]:
    """The words of so many units: near the linear loops' worst corners, and at random ones."""
    words, varied = nominal_words(machine, loops, nominal_speed_rad_s)
    spread, groups = loops[0].spread, generator.integers(4, size=count)
    factors = {name: 1 + spread * generator.choice([-1.0, 1.0], count) for name in varied}
    for loop in loops:
        for group, corner in enumerate(loop.hard_corners(source)):
            for name, factor in corner.items():
                taken = (groups == group) & (generator.random(count) < 0.9) & (factor != 1)
                factors[loop.word_of(name)][taken] = factor
    return {name: own * factors.get(name, 1.0) for name, own in words.items()}


def filled(layout: Layout, machine: RealMachine, count: int, words: dict[str, Any]) -> Array:
    """Whole blocks of a record that begins with a unit, whose words go by their own names."""
    memory = layout.allocate(count)
    views = layout.views(memory) | unit_layout(type(machine.governor)).views(memory)
    for name, values in words.items():
        views[name][:] = np.broadcast_to(values, count).reshape(-1, LANES)
    return memory
