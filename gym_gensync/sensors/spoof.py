"""The spoof: the false angle that is added to the bus's own before a PMU measures it.

Each slot follows one leg of a spoof at a time. The scenario draws the legs, unless a caller has
set the spoof from outside.
"""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import TURN, clip, sincos, smoothstep

MOST_SPOOF_RAD = 1000.0
SPOOF_KINDS = (
    *("none", "step", "ramp", "offset", "smooth", "oscillating", "repeated"),
    *("drift", "zigzag", "ripple", "decoy"),
)
NONE, STEP, RAMP, OFFSET, SMOOTH, OSCILLATING, REPEATED, DRIFT, ZIGZAG, RIPPLE, DECOY = range(
    len(SPOOF_KINDS)
)
GIVEN = len(SPOOF_KINDS)
"""The kind of a spoof that was not drawn, but given as a curve or set from outside."""


class SpoofLeg:
    """The spoof goes from ``origin`` to ``size``. The next leg, if any, is due at ``until``."""

    stream: np.uint64
    count: int
    kind: int
    origin: float
    size: float
    onset: float
    pace: float
    """One over the duration, or over the period."""
    until: float
    value: float


def held_leg(spoof_rad: Array) -> dict[str, Array | float]:
    """The fields of a ``SpoofLeg`` that stays at this value, and has no leg after it."""
    return {"kind": GIVEN, "origin": spoof_rad, "size": spoof_rad, "until": math.inf}


def moving_leg(origin: Array, size: Array, onset_s: Array, length_s: float) -> dict[str, Any]:
    """The same for one that first gets there in a straight line."""
    return held_leg(size) | {"origin": origin, "onset": onset_s, "pace": 1.0 / length_s}


@equation
def spoof_at(leg: SpoofLeg, time: float, may_be_sine: bool = True) -> float:
    """Vectorised code pays for the sine in every slot, unless it is told that there is none."""
    elapsed = max(time - leg.onset, 0.0) * leg.pace
    progress = clip(elapsed, 0.0, 1.0)
    if leg.kind == SMOOTH:
        progress = smoothstep(progress)
    if may_be_sine & ((leg.kind == OSCILLATING) | (leg.kind == RIPPLE)):
        progress = sincos(TURN * elapsed)[0]
    return leg.origin + (leg.size - leg.origin) * progress
