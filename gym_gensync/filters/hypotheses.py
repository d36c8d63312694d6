"""Recursive Bayesian inference over histories of the spoof, compiled.

Each hypothesis is one sequence of moves between modes. A mode says what the attacker is doing, how
noisy the frames are and how lively the bus is. Given the moves, bus and spoof are linear and
Gaussian, so it carries a Kalman filter over the bus model's four states, the spoof and its rate.
At every step each hypothesis branches into the moves open to it, and the branches are cut back to
``COUNT`` by the unbiased rule of Fearnhead and Clifford (2003), with a fixed sequence in place of
random numbers.

The next slot's beliefs follow this one's in memory, and are prefetched a few lines at a time.
"""

import math

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.fetching import prefetch
from gym_gensync.compiled.jit import equation, subroutine, summation
from gym_gensync.compiled.maths import exp
from gym_gensync.filters.kalman import (
    COUNT,
    MODE,
    SIZE,
    SPOOF,
    SPOOF_RATE,
    STATES,
    WEIGHT,
    Frame,
    at,
    mean,
)

# ``moves[mode, move]`` has these columns. A stop takes back half a step of the spoof's rate.
CHANCE, NEXT_MODE, SPOOF_VARIANCE, CROSS_COVARIANCE, RATE_VARIANCE, STOPS = range(6)

_GOLDEN = (math.sqrt(5) - 1) / 2
_LEAST_WEIGHT = 1e-12


@summation
def best_fit(beliefs: Array, frame: Frame) -> float:
    """The most that the frame's likelihood could have been, had nothing moved."""
    most = 1e-300
    for index in range(COUNT):
        most += beliefs[WEIGHT + index] / math.sqrt(frame.variance[index] + frame.noise[index])
    return most


@subroutine
def branch(beliefs: Array, chances: Array, frame: Frame, weights: Array) -> None:
    """Each branch's prior, into ``weights[move, hypothesis]``, from ``chances[move, mode]``."""
    for move in range(len(weights)):
        for index in range(COUNT):
            weights[move, index] = beliefs[WEIGHT + index] * chances[move, frame.modes[index]]


@subroutine
def weigh(
    moves: Array, widenings: Array, frame: Frame, last: Array, widened: Array, weights: Array
) -> None:
    """Multiply in the likelihood. ``widenings[move, mode]`` is the noise's and the move's part."""
    for move in range(len(weights)):
        prefetch(last, SIZE + 240 * move, 160)
        first = COUNT if moves[0, move, STOPS] else 0
        for index in range(COUNT):
            widened[index] = widenings[move, frame.modes[index]]
        for index in range(COUNT):
            weight, surprise = weights[move, index], frame.surprise[first + index]
            precision = 1.0 / (frame.variance[first + index] + widened[index])
            exponent = min(0.5 * surprise * surprise * precision, 500.0)
            likelihood = exp(-exponent) * math.sqrt(precision)
            weights[move, index] = weight * (likelihood if weight > 0.0 else 0.0)


@summation
def small_ones(weights: Array, threshold: float) -> tuple[int, float]:
    """How many of the weights are below the threshold, and their sum."""
    count, total = 0, 0.0
    for index in range(len(weights)):
        is_small = weights[index] < threshold
        count += is_small
        total += weights[index] if is_small else 0.0
    return count, total


@subroutine
def _threshold(weights: Array, spared: int) -> float:
    """Branches above the result are kept, and the others share the places left."""
    threshold, kept = 1.0 / COUNT, -1
    while threshold > _LEAST_WEIGHT:
        small, rest = small_ones(weights[spared:], threshold)
        above = len(weights) - small
        if above == kept or above >= COUNT:
            break
        kept, threshold = above, rest / (COUNT - above)
    return max(threshold, _LEAST_WEIGHT)


@equation
def _make_move(beliefs: Array, index: int, move: Array, period: float) -> None:
    if move[STOPS]:
        back, rate = 0.5 * period, beliefs[mean(SPOOF_RATE) + index]
        beliefs[mean(SPOOF) + index] -= back * rate
        beliefs[mean(SPOOF_RATE) + index] = 0.0
        for other in range(STATES):
            beliefs[at(SPOOF, other) + index] -= back * beliefs[at(SPOOF_RATE, other) + index]
        timing = (back * rate) ** 2 / 3
        beliefs[at(SPOOF, SPOOF) + index] += timing - back * beliefs[at(SPOOF, SPOOF_RATE) + index]
        for other in range(STATES):
            beliefs[at(SPOOF_RATE, other) + index] = 0.0
    beliefs[at(SPOOF, SPOOF) + index] += move[SPOOF_VARIANCE]
    beliefs[at(SPOOF, SPOOF_RATE) + index] += move[CROSS_COVARIANCE]
    beliefs[at(SPOOF_RATE, SPOOF_RATE) + index] += move[RATE_VARIANCE]
    beliefs[MODE + index] = move[NEXT_MODE]


@equation
def _copy_one(source: Array, index: int, out: Array, place: int) -> None:
    for field in range(0, SIZE, COUNT):
        out[np.uint64(field + place)] = source[np.uint64(field + index)]


@subroutine
def select(
    beliefs: Array,
    moves: Array,
    frame: Frame,
    weights: Array,
    spared: int,
    step: float,
    period: float,
    out: Array,
) -> None:
    """Copy the surviving branches into ``out``, each with its move made.

    ``weights`` is flat, move by move, and adds up to 1. The first ``spared`` hypotheses always
    survive in place with move 0, however unlikely they are.
    """
    threshold, filled = _threshold(weights, spared), 0
    due = threshold * ((step * _GOLDEN + 0.5) % 1.0)
    for move in range(len(weights) // COUNT):
        own, first_unspared = weights[move * COUNT : (move + 1) * COUNT], 0 if move else spared
        small, total = small_ones(own, threshold)
        if small == COUNT and not first_unspared and due >= total:
            due -= total
            continue
        for index in range(COUNT):
            weight = own[index]
            if weight < threshold and index >= first_unspared:
                due -= weight
                if due >= 0.0:
                    continue
                weight, due = threshold, due + threshold
            if filled < COUNT:
                _copy_one(beliefs, index, out, filled)
                prefetch(out, SIZE + 32 * filled, 32)
                _make_move(out, filled, moves[frame.modes[index], move], period)
                out[WEIGHT + filled] = weight
                filled += 1
    for place in range(filled, COUNT):
        _copy_one(out, 0, out, place)
        out[WEIGHT + place] = 0.0
