"""DEGOV1: a diesel engine under a Woodward governor.

control box (1 + T3 s) / (1 + T1 s + T1 T2 s²), then
actuator K (1 + T4 s) / (s (1 + T5 s) (1 + T6 s)), then the engine's dead time TD.
"""

import sys
from typing import Any, NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import (
    DeadTime,
    Gain,
    Governor,
    Lag,
    Lead,
    Limit,
    Share,
    Switch,
)
from gym_gensync.plant.field.rotor import (
    Rotor,
    delayed,
    load_on,
    speed_error,
    swing,
    without_windup,
)


class Degov1(Governor):
    """The standard model DEGOV1: a diesel engine under a Woodward governor.

    The speed's error passes through a control box and an actuator, which moves the throttle. The
    torque follows the throttle after the engine's dead time.

        control box: (1 + T3 s) / (1 + T1 s + T1 T2 s²)
        actuator: K (1 + T4 s) / (s (1 + T5 s) (1 + T6 s))

    The defaults are OpenIPSL's for DEGOV, unless marked otherwise. Give 0.001 for a lag that a data
    sheet leaves at 0.
    """

    model, equations, first_draw = "DEGOV1", sys.modules[__name__], 32
    limits = ("TMIN", "TMAX")
    """The names of the parameters that are the throttle's lower and upper limit."""
    settings = ("droop_control",)
    """The names of further parameters that ``parameter_spread`` does not vary."""

    T1: Lag = 0.01
    """The control box's first lag, in seconds."""
    T2: Lag = 0.02
    """The control box's second lag, in seconds."""
    T3: Lead = 0.2
    """The control box's lead, in seconds."""
    K: Gain = 20.0
    """The actuator's gain, from the speed's error in pu to the throttle's rate, in 1/s. Assumed: it
    is half of OpenIPSL's, which a spread of 20% makes unstable.
    """
    T4: Lead = 0.25
    """The actuator's lead, in seconds."""
    T5: Lag = 0.009
    """The actuator's first lag, in seconds."""
    T6: Lag = 0.0384
    """The actuator's second lag, in seconds."""
    TD: DeadTime = 0.024
    """The engine's dead time, in seconds. It is simulated by a Padé approximation."""
    TMAX: Limit = 1.1
    """The most torque that the throttle can ask for, in pu."""
    TMIN: Limit = 0.0
    """The least torque that the throttle can ask for, in pu."""
    DROOP: Share = 0.05
    """The droop, which is the share by which the speed falls for each pu of what ``droop_control``
    feeds back. The default is GridLAB-D's.
    """
    TE: Lag = 0.05
    """The lag of the transducer that measures the electric power, in seconds. Assumed."""
    droop_control: Switch = 1.0
    """What the droop feeds back: 0 for the throttle, or 1 for the electric power, which is 0 at no
    load. It has no unit. Assumed.
    """

    @property
    def droop(self) -> float:
        """The share by which the steady speed falls for each pu of load, which is ``DROOP``."""
        return self.DROOP


class State(NamedTuple):
    turned: float
    speed: float
    box: float
    box_rate: float
    first_lag: float
    second_lag: float
    throttle: float
    engine: float
    engine_rate: float
    """Times the dead time."""
    power: float


@equation
def _fed_back(p: Degov1, throttle: float, power: float) -> float:
    return throttle + p.droop_control * (power - throttle)


@equation
def settle(p: Degov1, rotor: Rotor) -> State:
    torque = rotor.loss + rotor.load
    rotor.reference = _fed_back(p, torque, rotor.load)
    return State(0.0, rotor.speed, 0.0, 0.0, 0.0, 0.0, torque, torque, 0.0, rotor.load)


@equation
def rates(elapsed: float, x: State, p: Degov1, rotor: Rotor) -> State:
    throttle = clip(x.throttle, p.TMIN, p.TMAX)
    drooped = p.DROOP * (_fed_back(p, throttle, x.power) - rotor.reference)
    error = speed_error(rotor, elapsed, x.speed) - drooped
    first_lag_rate = (x.box + p.T3 * x.box_rate - x.first_lag) * (1.0 / p.T5)
    torque, engine_rate, engine_growth = delayed(throttle, x.engine, x.engine_rate, p.TD)
    return State(
        x.speed,
        swing(rotor, elapsed, torque),
        x.box_rate,
        (error - x.box - p.T1 * x.box_rate) * (1.0 / (p.T1 * p.T2)),
        first_lag_rate,
        (x.first_lag + p.T4 * first_lag_rate - x.second_lag) * (1.0 / p.T6),
        without_windup(throttle, p.K * x.second_lag, p.TMIN, p.TMAX),
        engine_rate,
        engine_growth,
        (load_on(rotor, elapsed) - x.power) * (1.0 / p.TE),
    )


@equation
def limit(x: Any, p: Degov1) -> None:
    x.throttle = clip(x.throttle, p.TMIN, p.TMAX)
