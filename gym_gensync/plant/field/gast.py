"""GAST: a gas turbine, whose fuel is cut back when its exhaust grows too hot."""

from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.rotor import (
    Control,
    Damping,
    Droop,
    Gain,
    Lag,
    Limit,
    Rotor,
    speed_error,
    swing,
    without_windup,
)


class Gast(Control):
    """Times are in seconds. The defaults are those of OpenIPSL and GridLAB-D, but for ``Dturb``."""

    limits = ("VMIN", "VMAX")
    settings = ("AT",)

    R: Droop = 0.05
    """The droop."""
    T1: Lag = 0.4
    """The valve's lag."""
    T2: Lag = 0.1
    """The fuel system's lag."""
    T3: Lag = 3.0
    """The lag of the exhaust's temperature."""
    AT: Gain = 1.0
    """The load at the temperature limit."""
    KT: Gain = 2.0
    """The gain of the temperature limiter."""
    VMAX: Limit = 1.0
    """The valve's widest opening."""
    VMIN: Limit = -0.05
    """Its least."""
    Dturb: Damping = 0.0
    """The turbine's damping. Assumed."""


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
