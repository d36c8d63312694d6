"""HYGOV: a water turbine. The water has inertia, so the power first moves the wrong way.

filter 1 / (1 + Tf s), then the desired gate (1 + Tr s) / (r Tr s), then the servo 1 / (1 + Tg s).
"""

from typing import Annotated, Any, NamedTuple

from pydantic import Field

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
from gym_gensync.validation import Number


class Hygov(Control):
    """Times are in seconds. The defaults are OpenIPSL's, unless marked otherwise."""

    limits = ("GMIN", "GMAX")

    R: Droop = 0.05
    """The permanent droop."""
    r: Gain = 0.3
    """The temporary droop."""
    Tr: Lag = 5.0
    """The time over which the temporary droop fades."""
    Tf: Lag = 0.05
    """The filter's lag."""
    Tg: Lag = 0.5
    """The servo's lag."""
    VELM: Gain = 0.2
    """The gate's top rate, per second, as in ANDES's Nordic 44 case."""
    GMAX: Limit = 1.0
    """The gate's widest opening. Assumed."""
    GMIN: Annotated[Number, Field(ge=0.002, le=1)] = 0.01
    """Its least. Assumed. The head is divided by the gate, so it cannot be 0."""
    Tw: Lag = 1.25
    """The water's starting time."""
    At: Gain = 1.2
    """The turbine's gain."""
    Dturb: Damping = 0.2
    """The turbine's damping."""
    qNL: Annotated[Number, Field(ge=0, le=1)] = 0.08
    """The flow at no load."""

    @property
    def hidden_rate(self) -> float:
        """How fast the flow relaxes through a gate that is at its least, per second."""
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
