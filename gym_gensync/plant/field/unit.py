"""A real machine in a slot's memory: how an episode draws it, and how it moves.

A governor needs several integration steps in a control period. The loop over them lies outside the
loop over slots, which can then be vectorised, so these equations take a whole block of slots.

Each governor is compiled apart from the kernel, which calls it by its address. So one kernel serves
all governors, and only those that are used are ever compiled.
"""

import functools
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import are_ours, entry_point, equation, subroutine
from gym_gensync.compiled.random import uniform
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import address_of, beside, call_at, get_word, set_word
from gym_gensync.compiled.states import load, store
from gym_gensync.plant.field import sexs
from gym_gensync.plant.field.control import Governor
from gym_gensync.plant.field.rotor import Controlled, Rotor, load_on, set_point
from gym_gensync.plant.grid import CurveSpan
from gym_gensync.plant.interface import AddCurve

_MOST_GOVERNOR_WORDS = 64


class Unit:
    """Every field is a float."""

    step: float
    """How many seconds ``advance_units`` is to move it on."""
    turned: float
    """The integral of the speed over that step."""
    rotor: Rotor
    winding: sexs.Winding
    exciter: sexs.Sexs
    exciter_state: sexs.State
    governor: Annotated[Array, (_MOST_GOVERNOR_WORDS,)]
    """Room for any governor's parameters and state, which ``unit_layout`` names."""


_WORDS = Layout(Unit, LANES).words


class UnitConstants:
    settle_governor: int
    """The address of its machine code, as is the next."""
    advance_governors: int
    governor_steps: int
    """How many integration steps one ``step`` is cut into."""
    exciter_steps: int
    spread: float
    nominal: CurveSpan
    """Rows of a word of a ``Unit``, and its nominal value. All other words start at 0."""
    varied: CurveSpan
    """Rows of a word that each episode varies, and the number of its random factor."""


@functools.cache
def unit_layout(governor: type[Governor]) -> Layout:
    layout = Layout(Unit, LANES, {"governor": governor, "governor_state": governor.equations.State})
    if layout.words > _WORDS:
        raise ValueError(f"{governor.model} has over {_MOST_GOVERNOR_WORDS} parameters and states")
    return layout


def unit_constants(
    governor: Governor, nominal: Mapping[str, float], varied: Mapping[str, int], add: AddCurve
) -> dict[str, Any]:
    """The tables and the addresses of ``UnitConstants``, from values by their dotted names."""
    word_of = unit_layout(type(governor)).word_of
    tables = {
        table: add(np.array([(word_of(name), value) for name, value in values.items()], float))
        for table, values in (("nominal", nominal), ("varied", varied))
    }
    return tables | governor_addresses(governor)


def governor_addresses(governor: Governor) -> dict[str, int]:
    return {name: at for name, (_, at) in _compiled(type(governor)).items()}


@subroutine
def draw_unit(unit: Unit, constants: UnitConstants, curves: Array, stream: np.uint64) -> None:
    for word in range(_WORDS):
        set_word(unit, word, 0.0)
    for row in range(constants.nominal.first, constants.nominal.last + 1):
        set_word(unit, int(curves[row, 0]), curves[row, 1])
    for row in range(constants.varied.first, constants.varied.last + 1):
        word, spread = int(curves[row, 0]), constants.spread
        factor = uniform(stream, int(curves[row, 1]), 1.0 - spread, 1.0 + spread)
        set_word(unit, word, get_word(unit, word) * factor)


@equation
def settle_unit(unit: Unit, constants: UnitConstants, speed: float, voltage: float) -> None:
    """Make it steady at its load, with both set points where they keep it so."""
    rotor, winding = unit.rotor, unit.winding
    rotor.speed = rotor.setter.position = speed
    winding.voltage, winding.setter.position = voltage, voltage - 1.0
    store(unit.exciter_state, sexs.settle(unit.exciter, winding))
    call_at(constants.settle_governor, unit, 0, 0)


@equation
def _integrate(
    model: Any, first: Unit, state: Any, parameters: Any, part: Controlled, lanes: int, steps: int
) -> None:
    share = 1.0 / steps
    for _ in range(steps):
        for lane in range(lanes):
            x, p, own = beside(state, lane), beside(parameters, lane), beside(part, lane)
            h = beside(first, lane).step * share
            store(x, runge_kutta(model.rates, load(x, model.State), h, (p, own)))
            model.limit(x, p)
            own.setter.position, own.load = set_point(own.setter, h), load_on(own, h)


@functools.cache
def _compiled(governor: type[Governor]) -> dict[str, tuple[Any, int]]:
    """The governor's two functions, which must be kept, each with its address."""
    model, layout = governor.equations, unit_layout(governor)

    def settle_governor(unit: Any, lanes: int, steps: int) -> None:
        store(unit.governor_state, model.settle(unit.governor, unit.rotor))

    def advance_governors(first: Any, lanes: int, steps: int) -> None:
        _integrate(model, first, first.governor_state, first.governor, first.rotor, lanes, steps)
        for lane in range(lanes):
            unit = beside(first, lane)
            x, rotor = unit.governor_state, unit.rotor
            rotor.acceleration = model.rates(0.0, load(x, model.State), unit.governor, rotor).speed
            rotor.speed, unit.turned, x.turned = x.speed, x.turned, 0.0

    both: list[Any] = [settle_governor, advance_governors]
    both = [entry_point(own, governor.model, are_ours(model)) for own in both]
    return {own.__name__: (own, address_of(own, layout)) for own in both}


@subroutine
def advance_units(first: Unit, lanes: int, constants: UnitConstants) -> None:
    """Move this unit and those of the next lanes on, each by its own ``step``."""
    call_at(constants.advance_governors, first, lanes, constants.governor_steps)
    steps = constants.exciter_steps
    _integrate(sexs, first, first.exciter_state, first.exciter, first.winding, lanes, steps)
    for lane in range(lanes):
        unit = beside(first, lane)
        unit.winding.voltage = sexs.terminal_voltage(unit.winding, 0.0, unit.exciter_state.flux)
