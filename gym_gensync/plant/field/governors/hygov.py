"""HYGOV: a water turbine. The water has inertia, so the power first moves the wrong way.

filter 1 / (1 + Tf s), then the desired gate (1 + Tr s) / (r Tr s), then the servo 1 / (1 + Tg s).
"""

import sys
from typing import Annotated, Any, NamedTuple

from pydantic import Field

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.plant.field.control import Damping, Droop, Gain, Governor, Lag, Limit, Share
from gym_gensync.plant.field.rotor import Rotor, speed_error, swing, without_windup
from gym_gensync.validation import Number


class Hygov(Governor):
    """The standard model HYGOV: a water turbine and its governor.

    The speed's error passes through a filter and sets the desired gate, which a servo follows. The
    water has inertia, so when the gate moves, the power first goes the wrong way.

        filter: 1 / (1 + Tf s)
        desired gate: (1 + Tr s) / (r Tr s)
        servo: 1 / (1 + Tg s)

    The limits act on the desired gate. The defaults are OpenIPSL's, unless marked otherwise. Give
    0.001 for a lag that a data sheet leaves at 0.
    """

    model, equations, first_draw = "HYGOV", sys.modules[__name__], 80
    limits = ("GMIN", "GMAX")
    """The names of the parameters that are the gate's lower and upper limit."""

    R: Droop = 0.05
    """The permanent droop, which is the share by which the steady speed falls for each pu of the
    gate's opening.
    """
    r: Gain = 0.3
    """The temporary droop, in pu of speed for each pu of the gate's opening. It slows the governor
    so that the water can follow.
    """
    Tr: Lag = 5.0
    """The time over which the temporary droop fades, in seconds."""
    Tf: Lag = 0.05
    """The lag of the filter on the speed's error, in seconds."""
    Tg: Lag = 0.5
    """The lag of the servo that moves the gate, in seconds."""
    VELM: Gain = 0.2
    """The gate's top rate, in pu/s. The default is from ANDES's Nordic 44 case."""
    GMAX: Limit = 1.0
    """The gate's widest opening, in pu. Assumed."""
    GMIN: Annotated[Number, Field(ge=0.002, le=1)] = 0.01
    """The gate's least opening, in pu. It cannot be 0, since the head is the square of the flow
    over the opening. Assumed.
    """
    Tw: Lag = 1.25
    """The water's starting time, in which the rated head brings it to rated flow, in seconds."""
    At: Gain = 1.2
    """The turbine's gain, in pu of torque for each pu of flow beyond ``qNL`` at rated head."""
    Dturb: Damping = 0.2
    """The turbine's damping at full gate, in pu of torque for each pu of speed above nominal."""
    qNL: Share = 0.08
    """The flow at which the turbine gives no torque, known as the no-load flow, in pu."""

    @property
    def hidden_rate(self) -> float:
        """How fast the flow relaxes through a gate that is at its least opening, in 1/s."""
        return 2 * (1 + self.Tw * self.VELM) ** 0.5 / (self.Tw * self.GMIN)


class State(NamedTuple):
    turned: float
    speed: float
    error: float
    desired_gate: float
    gate: float
    flow: float


@equation
def settle(p: Hygov, rotor: Rotor) -> State:
    gate = (rotor.loss + rotor.load + p.At * p.qNL) / (p.At - p.Dturb * rotor.speed)
    rotor.reference = gate
    return State(0.0, rotor.speed, 0.0, gate, gate, gate)


@equation
def rates(elapsed: float, x: State, p: Hygov, rotor: Rotor) -> State:
    desired = clip(x.desired_gate, p.GMIN, p.GMAX)
    error = speed_error(rotor, elapsed, x.speed) - p.R * (desired - rotor.reference)
    error_rate = (error - x.error) * (1.0 / p.Tf)
    opening = clip((error_rate + x.error * (1.0 / p.Tr)) * (1.0 / p.r), -p.VELM, p.VELM)
    velocity = x.flow / x.gate
    head = velocity * velocity
    return State(
        x.speed,
        swing(rotor, elapsed, p.At * head * (x.flow - p.qNL) - p.Dturb * x.gate * x.speed),
        error_rate,
        without_windup(desired, opening, p.GMIN, p.GMAX),
        (desired - x.gate) * (1.0 / p.Tg),
        (1.0 - head) * (1.0 / p.Tw),
    )


@equation
def limit(x: Any, p: Hygov) -> None:
    x.desired_gate = clip(x.desired_gate, p.GMIN, p.GMAX)
