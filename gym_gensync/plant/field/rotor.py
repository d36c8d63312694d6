"""What every governor acts on: the rotor, its load and the set points. All is per unit.

A governor is a module. It has a class of parameters under their standard names, a ``State``
that begins with ``turned`` and ``speed``, and three equations:

- ``settle(parameters, rotor)`` returns the steady state at the rotor's speed and load.
- ``rates(elapsed, state, parameters, rotor)`` returns the derivative of a state.
- ``limit(record, parameters)`` puts a stored state back within its limits after a step.
"""

from typing import Annotated, ClassVar, Self

from pydantic import Field, model_validator

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip
from gym_gensync.validation import Frozen, Number

Lag = Annotated[Number, Field(ge=0.001, le=1000)]
"""A time constant that an equation divides by. Give 0.001 for one that a data sheet leaves at 0."""
Lead = Annotated[Number, Field(ge=0, le=1000)]
Gain = Annotated[Number, Field(gt=0, le=10_000)]
Droop = Annotated[Number, Field(ge=0.001, le=1)]
Damping = Annotated[Number, Field(ge=0, le=10)]
Limit = Annotated[Number, Field(ge=-100, le=100)]


class Control(Frozen):
    """The parameters of a governor or an exciter."""

    limits: ClassVar[tuple[str, str]]
    """The names of the two parameters that are the lower and the upper limit."""
    settings: ClassVar[tuple[str, ...]] = ()
    """The names of further parameters that, like the limits, ``parameter_spread`` does not vary."""

    @property
    def hidden_rate(self) -> float:
        """The fastest decay that shows only far from the steady state, in 1/s, or else 0."""
        return 0.0

    @model_validator(mode="after")
    def _limits_are_ordered(self) -> Self:
        low, high = self.limits
        if getattr(self, low) >= getattr(self, high):
            raise ValueError(f"{low} must be below {high}")
        return self


class Setter:
    """A set point that moves at ``rate`` within ±``span`` of its rated value."""

    position: float
    rate: float
    span: float


class Controlled:
    """What a governor or an exciter acts on."""

    setter: Setter
    reference: float
    """The control's own bias, with which it was steady when the episode began."""
    load: float
    load_slope: float


class Rotor(Controlled):
    H: float
    loss: float
    deadband: float
    speed: float
    acceleration: float


@equation
def set_point(setter: Setter, elapsed: float) -> float:
    return clip(setter.position + setter.rate * elapsed, -setter.span, setter.span)


@equation
def speed_error(rotor: Rotor, elapsed: float, speed: float) -> float:
    """The set point less the speed, through a deadband that has no step."""
    error = set_point(rotor.setter, elapsed) - speed
    return error - clip(error, -rotor.deadband, rotor.deadband)


@equation
def load_on(part: Controlled, elapsed: float) -> float:
    return part.load + part.load_slope * elapsed


@equation
def swing(rotor: Rotor, elapsed: float, torque: float) -> float:
    """The swing equation 2H ω̇ = T − loss − load."""
    return (torque - rotor.loss - load_on(rotor, elapsed)) * (0.5 / rotor.H)


@equation
def without_windup(value: float, rate: float, low: float, high: float) -> float:
    """The rate, or 0 if it pushes a value that has reached a limit further out."""
    return 0.0 if ((value >= high) & (rate > 0.0)) | ((value <= low) & (rate < 0.0)) else rate
