"""A real machine in a slot's memory: how an episode draws it, and how it moves.

A governor needs several integration steps in a control period. The loop over them lies outside the
loop over slots, which can then be vectorised, so these equations take a whole block of slots.
"""

from typing import Annotated, Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import runge_kutta
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.random import uniform
from gym_gensync.compiled.records import Layout
from gym_gensync.compiled.references import beside, set_word
from gym_gensync.compiled.states import load, store
from gym_gensync.plant.field import degov1, gast, hygov, sexs, tgov1
from gym_gensync.plant.field.rotor import Controlled, Rotor, load_on, set_point

DIESEL, GAS, STEAM, HYDRO = range(4)


class Unit:
    """Every field is a float. It has room for each kind of governor, and uses one."""

    step: float
    """How many seconds ``advance_units`` is to move it on."""
    turned: float
    """The integral of the speed over that step."""
    rotor: Rotor
    winding: sexs.Winding
    exciter: sexs.Sexs
    exciter_state: sexs.State
    diesel: degov1.Degov1
    diesel_state: degov1.State
    gas: gast.Gast
    gas_state: gast.State
    steam: tgov1.Tgov1
    steam_state: tgov1.State
    hydro: hygov.Hygov
    hydro_state: hygov.State


UNIT_LAYOUT = Layout(Unit, lanes=1)
_WORDS = UNIT_LAYOUT.words


class UnitConstants:
    kind: int
    governor_steps: int
    """How many integration steps one ``step`` is cut into."""
    exciter_steps: int
    nominal: Annotated[Array, (_WORDS,)]
    """The nominal value of each word of a ``Unit``."""
    spread: Annotated[Array, (_WORDS,)]
    """The share by which an episode may vary each word of a ``Unit``."""


@subroutine
def draw_unit(unit: Unit, constants: UnitConstants, stream: np.uint64) -> None:
    for word in range(_WORDS):
        spread = constants.spread[word]
        factor = uniform(stream, word, 1.0 - spread, 1.0 + spread) if spread else 1.0
        set_word(unit, word, constants.nominal[word] * factor)


@subroutine
def settle_unit(unit: Unit, constants: UnitConstants, speed: float, voltage: float) -> None:
    """Make it steady at its load, with both set points where they keep it so."""
    rotor, winding = unit.rotor, unit.winding
    rotor.speed = rotor.setter.position = speed
    winding.voltage, winding.setter.position = voltage, voltage - 1.0
    store(unit.exciter_state, sexs.settle(unit.exciter, winding))
    if constants.kind == DIESEL:
        store(unit.diesel_state, degov1.settle(unit.diesel, rotor))
    elif constants.kind == GAS:
        store(unit.gas_state, gast.settle(unit.gas, rotor))
    elif constants.kind == STEAM:
        store(unit.steam_state, tgov1.settle(unit.steam, rotor))
    else:
        store(unit.hydro_state, hygov.settle(unit.hydro, rotor))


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


@equation
def _turn(model: Any, first: Unit, state: Any, parameters: Any, lanes: int, steps: int) -> None:
    _integrate(model, first, state, parameters, first.rotor, lanes, steps)
    for lane in range(lanes):
        unit, x, p = beside(first, lane), beside(state, lane), beside(parameters, lane)
        unit.rotor.acceleration = model.rates(0.0, load(x, model.State), p, unit.rotor).speed
        unit.rotor.speed, unit.turned, x.turned = x.speed, x.turned, 0.0


@subroutine
def advance_units(first: Unit, lanes: int, constants: UnitConstants) -> None:
    """Move this unit and those of the next lanes on, each by its own ``step``."""
    steps = constants.governor_steps
    if constants.kind == DIESEL:
        _turn(degov1, first, first.diesel_state, first.diesel, lanes, steps)
    elif constants.kind == GAS:
        _turn(gast, first, first.gas_state, first.gas, lanes, steps)
    elif constants.kind == STEAM:
        _turn(tgov1, first, first.steam_state, first.steam, lanes, steps)
    else:
        _turn(hygov, first, first.hydro_state, first.hydro, lanes, steps)
    steps = constants.exciter_steps
    _integrate(sexs, first, first.exciter_state, first.exciter, first.winding, lanes, steps)
    for lane in range(lanes):
        unit = beside(first, lane)
        unit.winding.voltage = sexs.terminal_voltage(unit.winding, 0.0, unit.exciter_state.flux)
