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


@equation
def lead_lag(given: float, state: float, lead: float, lag: float) -> tuple[float, float]:
    """The output of (1 + lead s) / (1 + lag s), and its state's rate. The lag may be 0."""
    rate = (given - state) * (1.0 / lag if lag > 0.0 else 1.0)
    return state + lead * rate if lag > 0.0 else given, rate


@equation
def delayed(given: float, state: float, rate: float, delay: float) -> tuple[float, float, float]:
    """The output of a dead time T, which may be 0, and the rates of its two states.

    It is the Padé approximant (1 − sT/3) / (1 + 2sT/3 + s²T²/6). ``rate`` is the state's, times T.
    """
    per_delay = 1.0 / delay if delay > 0.0 else 1.0
    output = state - rate * (1 / 3) if delay > 0.0 else given
    return output, rate * per_delay, (6.0 * (given - state) - 4.0 * rate) * per_delay
