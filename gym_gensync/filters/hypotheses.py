"""Recursive Bayesian inference over histories of the spoof, compiled.

Each hypothesis is one sequence of moves between modes. A mode says what the attacker is doing, how
noisy the frames are and how lively the bus is. Given the moves, bus and spoof are linear and
Gaussian, so it carries a Kalman filter over the bus model's four states, the spoof and its rate.
At every step each hypothesis branches into the moves open to it, and the branches are cut back to
``COUNT`` by the unbiased rule of Fearnhead and Clifford (2003), with a fixed sequence in place of
random numbers.

``beliefs`` is a flat array in which each field takes ``COUNT`` places, one for each hypothesis, so
``beliefs[WEIGHT + index]`` is a weight. The distances are constants, and loops over hypotheses
vectorise.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine, summation
from gym_gensync.compiled.maths import exp
from gym_gensync.plant.bus_model import ORDER

COUNT = 48
STATES = ORDER + 2
SPOOF, SPOOF_RATE = ORDER, ORDER + 1
# The fields of ``beliefs``: the mean, the lower half of the covariance row by row, and two more.
WEIGHT = (STATES + STATES * (STATES + 1) // 2) * COUNT
MODE = WEIGHT + COUNT
SIZE = MODE + COUNT

# ``moves[mode, move]`` has these columns. A stop takes back half a step of the spoof's rate.
CHANCE, NEXT_MODE, SPOOF_VARIANCE, CROSS_COVARIANCE, RATE_VARIANCE, STOPS = range(6)

_GOLDEN = (math.sqrt(5) - 1) / 2
_LEAST_WEIGHT = 1e-12

Bus = tuple[float, float, float, float]
"""A number for each of the bus model's states."""


class Frame(NamedTuple):
    """Work space: for each hypothesis, what it expects of the frame if it makes no move."""

    modes: NDArray[np.uint64]
    noise: Array
    """The frame's variance in that mode, which is infinite if the frame was dropped."""
    surprise: Array
    variance: Array
    """That of the surprise, apart from the noise. Each has ``COUNT`` more for after a stop."""


@equation
def mean(state: int) -> int:
    """Where the field with one entry of the mean begins."""
    return state * COUNT


@equation
def at(row: int, column: int) -> int:
    """The same for the covariance."""
    low, high = min(row, column), max(row, column)
    return (STATES + high * (high + 1) // 2 + low) * COUNT


@equation
def as_bus(row: Array) -> Bus:
    return row[0], row[1], row[2], row[3]


@equation
def _dot(left: Bus, right: Bus) -> float:
    return (left[0] * right[0] + left[1] * right[1]) + (left[2] * right[2] + left[3] * right[3])


@equation
def _bus_mean(beliefs: Array, index: int) -> Bus:
    return (
        beliefs[mean(0) + index],
        beliefs[mean(1) + index],
        beliefs[mean(2) + index],
        beliefs[mean(3) + index],
    )


@equation
def _with_bus(beliefs: Array, index: int, state: int) -> Bus:
    """One state's covariance with each of the bus's."""
    return (
        beliefs[at(state, 0) + index],
        beliefs[at(state, 1) + index],
        beliefs[at(state, 2) + index],
        beliefs[at(state, 3) + index],
    )


@equation
def _spread(beliefs: Array, index: int, row: Bus) -> Bus:
    """The covariance of ``row`` · bus with each of the bus's states."""
    return (
        _dot(row, _with_bus(beliefs, index, 0)),
        _dot(row, _with_bus(beliefs, index, 1)),
        _dot(row, _with_bus(beliefs, index, 2)),
        _dot(row, _with_bus(beliefs, index, 3)),
    )


@subroutine
def project(beliefs: Array, weights: Array, out: Array) -> None:
    """The mean of ``weights`` · bus in each hypothesis, and after those its variance."""
    row = as_bus(weights)
    for index in range(COUNT):
        variance = _dot(row, _spread(beliefs, index, row))
        out[index], out[COUNT + index] = _dot(row, _bus_mean(beliefs, index)), variance


@subroutine
def copy(source: Array, out: Array) -> None:
    for place in range(SIZE):
        out[place] = source[place]


@equation
def _predict_state(
    beliefs: Array, rows: tuple[Bus, ...], noise: Array, period: float, state: int, out: Array
) -> None:
    row, added = rows[state], as_bus(noise[state])
    for index in range(COUNT):
        spread, liveliness = _spread(beliefs, index, row), out[at(SPOOF, SPOOF) + index]
        with_rate = _dot(row, _with_bus(beliefs, index, SPOOF_RATE))
        with_spoof = _dot(row, _with_bus(beliefs, index, SPOOF))
        out[mean(state) + index] = _dot(row, _bus_mean(beliefs, index))
        out[at(SPOOF, state) + index] = with_spoof + period * with_rate
        out[at(SPOOF_RATE, state) + index] = with_rate
        for other in range(state + 1):
            out[at(state, other) + index] = _dot(rows[other], spread) + liveliness * added[other]


@subroutine
def predict(
    beliefs: Array, transition: Array, noise: Array, livelinesses: Array, period: float, out: Array
) -> None:
    """x ← F x and P ← F P Fᵀ + Q. The bus has this F, and this Q times its mode's liveliness."""
    rows = (
        as_bus(transition[0]),
        as_bus(transition[1]),
        as_bus(transition[2]),
        as_bus(transition[3]),
    )
    for index in range(COUNT):  # It waits in a field that is written last.
        out[at(SPOOF, SPOOF) + index] = livelinesses[np.uint64(int(beliefs[MODE + index]))]
    _predict_state(beliefs, rows, noise, period, 0, out)
    _predict_state(beliefs, rows, noise, period, 1, out)
    _predict_state(beliefs, rows, noise, period, 2, out)
    _predict_state(beliefs, rows, noise, period, 3, out)
    for index in range(COUNT):
        rate, variance = (
            beliefs[mean(SPOOF_RATE) + index],
            beliefs[at(SPOOF_RATE, SPOOF_RATE) + index],
        )
        before = beliefs[at(SPOOF_RATE, SPOOF) + index]
        cross = before + period * variance
        out[mean(SPOOF) + index] = beliefs[mean(SPOOF) + index] + period * rate
        out[mean(SPOOF_RATE) + index] = rate
        out[at(SPOOF, SPOOF) + index] = beliefs[at(SPOOF, SPOOF) + index] + period * (
            before + cross
        )
        out[at(SPOOF_RATE, SPOOF) + index], out[at(SPOOF_RATE, SPOOF_RATE) + index] = (
            cross,
            variance,
        )
        out[WEIGHT + index], out[MODE + index] = beliefs[WEIGHT + index], beliefs[MODE + index]


@equation
def _with_frame(beliefs: Array, index: int, measured: Bus, state: int) -> float:
    """One state's covariance with what is measured: the bus's angle, plus the spoof."""
    return _dot(measured, _with_bus(beliefs, index, state)) + beliefs[at(SPOOF, state) + index]


@equation
def _expected(beliefs: Array, index: int, measured: Bus) -> tuple[float, float, Bus]:
    """The mean and the variance of what is measured, and its covariance with the bus."""
    spread = (
        _with_frame(beliefs, index, measured, 0),
        _with_frame(beliefs, index, measured, 1),
        _with_frame(beliefs, index, measured, 2),
        _with_frame(beliefs, index, measured, 3),
    )
    centre = _dot(measured, _bus_mean(beliefs, index)) + beliefs[mean(SPOOF) + index]
    return centre, _dot(measured, spread) + _with_frame(beliefs, index, measured, SPOOF), spread


@subroutine
def look_up_modes(beliefs: Array, noises: Array, frame: Frame) -> None:
    for index in range(COUNT):
        frame.modes[index] = int(beliefs[MODE + index])
        frame.noise[index] = noises[frame.modes[index]]


@subroutine
def expect(beliefs: Array, weights: Array, angle: float, period: float, frame: Frame) -> float:
    """Fill in the surprises. Returns the most that the frame's likelihood could be with no move."""
    measured, back, most = as_bus(weights), 0.5 * period, 1e-300
    for index in range(COUNT):
        centre, variance, _ = _expected(beliefs, index, measured)
        taken_back = back * beliefs[mean(SPOOF_RATE) + index]
        stopped = back * back * beliefs[at(SPOOF_RATE, SPOOF_RATE) + index] + taken_back**2 / 3
        stopped -= 2 * back * _with_frame(beliefs, index, measured, SPOOF_RATE)
        frame.surprise[index], frame.surprise[COUNT + index] = (
            angle - centre,
            angle - centre + taken_back,
        )
        frame.variance[index], frame.variance[COUNT + index] = variance, variance + stopped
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
def weigh(moves: Array, widenings: Array, frame: Frame, widened: Array, weights: Array) -> None:
    """Multiply in the likelihood. ``widenings[move, mode]`` is the noise and the move's variance."""
    for move in range(len(weights)):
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
    for number in range(len(weights)):
        weight = weights[number]
        if weight < threshold and number >= spared:
            due -= weight
            if due >= 0.0:
                continue
            weight, due = threshold, due + threshold
        move, index = divmod(number, COUNT)
        _copy_one(beliefs, index, out, filled)
        _make_move(out, filled, moves[frame.modes[index], move], period)
        out[WEIGHT + filled] = weight
        filled += 1
        if filled == COUNT:
            break
    for place in range(filled, COUNT):
        _copy_one(out, 0, out, place)
        out[WEIGHT + place] = 0.0


@subroutine
def correct(beliefs: Array, weights: Array, angle: float, frame: Frame, spreads: Array) -> None:
    """The Kalman update. ``spreads`` is work space for each state's covariance with the frame."""
    measured = as_bus(weights)
    for index in range(COUNT):
        centre, variance, bus = _expected(beliefs, index, measured)
        spoof = _with_frame(beliefs, index, measured, SPOOF)
        spreads[mean(SPOOF_RATE) + index] = _with_frame(beliefs, index, measured, SPOOF_RATE)
        spreads[mean(SPOOF) + index] = spoof
        for state in range(ORDER):
            spreads[mean(state) + index] = bus[state]
        frame.surprise[index] = angle - centre
        frame.variance[index] = 1.0 / (variance + frame.noise[index])
    # Unsigned, which spares each access the test for a negative index.
    gains, everyone = frame.variance, range(np.uint64(COUNT))
    for row in range(STATES):
        own = np.uint64(mean(row))
        for index in everyone:
            beliefs[own + index] += spreads[own + index] * gains[index] * frame.surprise[index]
        for column in range(row + 1):
            field, other = np.uint64(at(row, column)), np.uint64(mean(column))
            for index in everyone:
                shared = spreads[own + index] * spreads[other + index]
                beliefs[field + index] -= shared * gains[index]
