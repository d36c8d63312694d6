"""GAST: a gas turbine, whose fuel is cut back when its exhaust grows too hot."""

import sys
from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Damping, Droop, Gain, Governor, Lag, Limit
from gym_gensync.plant.field.rotor import Rotor, speed_error, swing, without_windup


class Gast(Governor):
    """The standard model GAST: a gas turbine, whose fuel is cut back if its exhaust is too hot.

    The valve follows the lesser of what the droop asks for and what the temperature limiter allows,
    which is ``AT + KT * (AT - exhaust)``. The torque follows the valve through the fuel system.

    The defaults are those of OpenIPSL and GridLAB-D, unless marked as assumed. Give 0.001 for a lag
    that a data sheet leaves at 0.
    """

    model, equations, first_draw = "GAST", sys.modules[__name__], 55
    ceiling = "AT"
    """The name of the parameter that can be too low for the machine to run steadily."""
    limits = ("VMIN", "VMAX")
    """The names of the parameters that are the valve's lower and upper limit."""
    settings = ("AT",)
    """The names of further parameters that ``parameter_spread`` does not vary."""

    R: Droop = 0.05
    """The droop, which is the share by which the speed falls for each pu of power."""
    T1: Lag = 0.4
    """The fuel valve's lag, in seconds."""
    T2: Lag = 0.1
    """The fuel system's lag, in seconds."""
    T3: Lag = 3.0
    """The lag of the exhaust's temperature, in seconds."""
    AT: Gain = 1.0
    """The load at which the exhaust reaches its temperature limit, in pu."""
    KT: Gain = 2.0
    """The gain of the temperature limiter. It has no unit."""
    VMAX: Limit = 1.0
    """The fuel valve's widest opening, in pu."""
    VMIN: Limit = -0.05
    """The fuel valve's least opening, in pu."""
    Dturb: Damping = 0.0
    """The turbine's damping, in pu of torque for each pu of speed above nominal. Assumed."""


class State(NamedTuple):
    turned: float
    speed: float
    valve: float
    fuel: float
    exhaust: float


@equation
def settle(p: Gast, rotor: Rotor) -> State:
    rotor.reference = valve = rotor.loss + rotor.load + p.Dturb * rotor.speed
    return State(0.0, rotor.speed, valve, valve, valve)


@equation
def rates(elapsed: float, x: State, p: Gast, rotor: Rotor) -> State:
    valve = clip(x.valve, p.VMIN, p.VMAX)
    asked = rotor.reference + speed_error(rotor, elapsed, x.speed) * (1.0 / p.R)
    allowed = p.AT + p.KT * (p.AT - x.exhaust)
    return State(
        x.speed,
        swing(rotor, elapsed, x.fuel - p.Dturb * x.speed),
        without_windup(valve, (min(asked, allowed) - valve) * (1.0 / p.T1), p.VMIN, p.VMAX),
        (valve - x.fuel) * (1.0 / p.T2),
        (x.fuel - x.exhaust) * (1.0 / p.T3),
    )


@equation
def limit(x: Any, p: Gast) -> None:
    x.valve = clip(x.valve, p.VMIN, p.VMAX)
