"""What the estimator believes an attacker might do. It is no scenario's spoof.

Any move can come at any time, any number of times, and sizes and rates span orders of magnitude.
All figures are assumed.
"""

import math

import numpy as np

from gym_gensync.arrays import Array

HOLDING, RAMPING, CURVING = range(3)

_JUMPS_PER_S = 0.02
_JUMP_STD_RAD = 1.0
_RAMPS_PER_S = 0.02
"""For each of the two rates."""
_SLOW_STD_RAD_S, _FAST_STD_RAD_S = 0.1, 1.0
_CURVES_PER_S = 0.01
_CURVE_INTENSITY = 0.01
"""The variance that a curving spoof's rate gains, in (rad/s)² a second."""
_STOPS_PER_S = 0.2


def attacker_moves(period_s: float, gentle: float = 1.0, fast: float = 1.0) -> Array:
    """The table ``moves[mode, move]`` for one control period. Move 0 has no chance yet.

    ``gentle`` scales how often a slow ramp or a curve begins, and ``fast`` a fast ramp.
    """

    def move(per_s: float, mode: int, spoof: float = 0, rate: float = 0, stops: int = 0) -> Array:
        # The rate changes at a uniform time within the step.
        variance = spoof + rate * period_s**2 / 3
        chance = -math.expm1(-per_s * period_s)
        return np.array([chance, mode, variance, rate * period_s / 2, rate, stops])

    bend = _CURVE_INTENSITY * period_s
    moves_by_mode = []
    for mode in (HOLDING, RAMPING, CURVING):
        moves = [
            move(0, mode, rate=bend if mode == CURVING else 0),
            move(_JUMPS_PER_S, mode, spoof=_JUMP_STD_RAD**2),
            move(_RAMPS_PER_S * gentle, RAMPING, rate=_SLOW_STD_RAD_S**2),
            move(_RAMPS_PER_S * fast, RAMPING, rate=_FAST_STD_RAD_S**2),
            move(_CURVES_PER_S * gentle * (mode != CURVING), CURVING, rate=bend),
            move(_STOPS_PER_S * (mode != HOLDING), HOLDING, stops=1),
        ]
        moves_by_mode.append(moves)
    return np.array(moves_by_mode)
