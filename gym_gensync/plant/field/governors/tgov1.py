"""TGOV1: a steam turbine. A valve with limits, and then the reheater (1 + T2 s) / (1 + T3 s)."""

import sys
from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Damping, Droop, Governor, Lag, Lead, Limit
from gym_gensync.plant.field.rotor import Rotor, speed_error, swing, without_windup


class Tgov1(Governor):
    """The standard model TGOV1: a steam turbine with a reheater.

    The valve follows what the droop asks for, within its limits. The torque follows the valve
    through (1 + T2 s) / (1 + T3 s).

    The defaults are from ANDES's Kundur case, unless marked as assumed. Give 0.001 for a lag that a
    data sheet leaves at 0.
    """

    model, equations, first_draw = "TGOV1", sys.modules[__name__], 69
    limits = ("VMIN", "VMAX")
    """The names of the parameters that are the valve's lower and upper limit."""

    R: Droop = 0.05
    """The droop, which is the share by which the speed falls for each pu of power."""
    T1: Lag = 0.49
    """The steam valve's lag, in seconds."""
    VMAX: Limit = 1.0
    """The steam valve's widest opening, in pu. Assumed."""
    VMIN: Limit = 0.0
    """The steam valve's least opening, in pu. Assumed, since the floor of a loaded machine would
    not let it idle.
    """
    T2: Lead = 2.1
    """The turbine's lead, in seconds. It is ``T3`` times the high-pressure stage's share of the
    power.
    """
    T3: Lag = 7.0
    """The reheater's lag, in seconds."""
    Dt: Damping = 0.0
    """The turbine's damping, in pu of torque for each pu of speed above nominal. Assumed."""


class State(NamedTuple):
    turned: float
    speed: float
    valve: float
    reheater: float


@equation
def settle(p: Tgov1, rotor: Rotor) -> State:
    rotor.reference = valve = rotor.loss + rotor.load + p.Dt * rotor.speed
    return State(0.0, rotor.speed, valve, valve)


@equation
def rates(elapsed: float, x: State, p: Tgov1, rotor: Rotor) -> State:
    valve = clip(x.valve, p.VMIN, p.VMAX)
    asked = rotor.reference + speed_error(rotor, elapsed, x.speed) * (1.0 / p.R)
    reheater_rate = (valve - x.reheater) * (1.0 / p.T3)
    return State(
        x.speed,
        swing(rotor, elapsed, x.reheater + p.T2 * reheater_rate - p.Dt * x.speed),
        without_windup(valve, (asked - valve) * (1.0 / p.T1), p.VMIN, p.VMAX),
        reheater_rate,
    )


@equation
def limit(x: Any, p: Tgov1) -> None:
    x.valve = clip(x.valve, p.VMIN, p.VMAX)
