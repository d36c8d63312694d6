"""What every governor and exciter acts on: the rotor, its load and the set points, in pu."""

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import clip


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
