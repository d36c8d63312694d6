"""Elementary functions as plain arithmetic, which vectorises where a library call would not."""

import math
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from gym_gensync.compiled.jit import equation

TURN = 2 * math.pi
Angle = TypeVar("Angle", float, NDArray[np.float64])

# π in two parts, so that whole multiples of the first are exact.
_PI_HIGH = float(np.float32(math.pi))
_PI_LOW = (math.pi - _PI_HIGH) + math.sin(math.pi)

_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(8))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in range(8))
_ARTANH = tuple(1 / (2 * n + 1) for n in range(8))
_EXPONENTIAL = tuple(1 / math.factorial(n) for n in range(8))
_SQRT_HALF_BITS = int(np.float64(math.sqrt(0.5)).view(np.int64))
_LOG_TWO, _ONE = math.log(2), np.float64(1.0)


@equation
def double(value: Any) -> Any:
    """A float32, or an array of them, in double precision. Numba's ``float`` leaves it single."""
    return value * _ONE


@equation
def _polynomial(c: tuple[float, ...], x: float) -> float:
    """Eight coefficients by Estrin's scheme, whose terms do not wait for each other."""
    x2 = x * x
    low = (c[0] + c[1] * x) + (c[2] + c[3] * x) * x2
    high = (c[4] + c[5] * x) + (c[6] + c[7] * x) * x2
    return low + high * (x2 * x2)


@equation
def sincos(angle: float) -> tuple[float, float]:
    """Sine and cosine, each within 1e-10 for angles up to 1e8 rad."""
    half_turns = np.rint(angle * (1 / math.pi))
    rest = (angle - half_turns * _PI_HIGH) - half_turns * _PI_LOW
    sign = 1.0 - 2.0 * (half_turns - 2.0 * np.floor(0.5 * half_turns))
    square = rest * rest
    return sign * rest * _polynomial(_SINE, square), sign * _polynomial(_COSINE, square)


@equation
def log(x: float) -> float:
    """Natural logarithm of a positive, normal number, within 1e-12."""
    bits = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = np.int64(bits - (exponent << 52)).view(np.float64)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    return exponent * _LOG_TWO + 2.0 * ratio * _polynomial(_ARTANH, ratio * ratio)


@equation
def exp(x: float) -> float:
    """The exponential of a number from −700 to 700, within a relative 1e-12."""
    doublings = np.rint(x * (1 / _LOG_TWO))
    root = _polynomial(_EXPONENTIAL, 0.25 * (x - doublings * _LOG_TWO))
    power_of_two = np.int64(np.int64(np.int32(doublings) + 1023) << 52).view(np.float64)
    return (root * root) * (root * root) * power_of_two


@equation
def wrap(angle: Angle) -> Angle:
    """The same direction, within [−π, π]."""
    return angle - TURN * np.rint(angle * (1 / TURN))


@equation
def clip(value: float, low: float, high: float) -> float:
    return min(max(value, low), high)


@equation
def smoothstep(progress: float) -> float:
    """Rises from 0 to 1 over [0, 1], starting and ending flat."""
    return progress * progress * (3.0 - 2.0 * progress)
