"""Counter-based random numbers.

A draw is a hash of (stream, counter), with no generator state. What an episode draws therefore
depends on its seed alone: not on the actions, other slots or the order of the draws.
"""

import math

import numpy as np

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import TURN, log, sincos

# The constants of SplitMix64 (Steele, Lea and Flood, 2014).
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_MIX_1 = np.uint64(0xBF58476D1CE4E5B9)
_MIX_2 = np.uint64(0x94D049BB133111EB)


@equation
def substream(stream: np.uint64, counter: int) -> np.uint64:
    """64 random bits, which can themselves name a stream."""
    bits = stream + np.uint64(np.int64(counter) + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _MIX_1
    bits = (bits ^ (bits >> np.uint64(27))) * _MIX_2
    return bits ^ (bits >> np.uint64(31))


@equation
def _unit(word: np.uint64) -> float:
    """The low 32 bits as a number strictly between 0 and 1."""
    return (float(np.int32(word)) + 2147483648.5) * 2.0**-32


@equation
def uniform(stream: np.uint64, counter: int, low: float, high: float) -> float:
    return low + (high - low) * _unit(substream(stream, counter))


@equation
def exponential(stream: np.uint64, counter: int, mean: float) -> float:
    return -mean * log(_unit(substream(stream, counter)))


@equation
def normal_pair(stream: np.uint64, counter: int) -> tuple[float, float]:
    """Two independent standard normal numbers, by the Box–Muller transform."""
    bits = substream(stream, counter)
    radius = math.sqrt(-2.0 * log(_unit(bits)))
    sine, cosine = sincos(TURN * _unit(bits >> np.uint64(32)))
    return radius * cosine, radius * sine
