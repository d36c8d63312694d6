"""A recursive Bayesian bank of spoof histories, compiled.

Each hypothesis is one sequence of the attacker's moves. Given that, bus and spoof are linear and
Gaussian, so it carries a Kalman filter over the bus model's four states, the spoof and its rate.
At every step each hypothesis branches into the moves open to it, and the branches are cut back to
``COUNT`` by the unbiased rule of Fearnhead and Clifford (2003), with a fixed sequence in place of
random numbers. In a bank, ``bank[field, hypothesis]``, loops over hypotheses vectorise.
"""

import math

from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.records import Array
from gym_gensync.filters.bus_model import ORDER

COUNT = 48
STATES = ORDER + 2
SPOOF, SPOOF_RATE = ORDER, ORDER + 1
# A bank's fields: the mean, the covariance row by row, and two more.
WEIGHT = STATES + STATES * STATES
MODE = WEIGHT + 1
FIELDS = MODE + 1

# ``moves[mode, move]`` has these columns. A stop takes back half a step of the spoof's rate.
CHANCE, NEXT_MODE, SPOOF_VARIANCE, CROSS_COVARIANCE, RATE_VARIANCE, STOPS = range(6)
MOVES = 6

_GOLDEN = (math.sqrt(5) - 1) / 2
_LEAST_WEIGHT = 1e-12


@equation
def at(row: int, column: int) -> int:
    """The field that holds one entry of the covariance."""
    return STATES + row * STATES + column


@equation
def _scaled_sum(out: Array, field: int, factor: float, source: Array, source_field: int) -> None:
    if factor != 0.0:
        for index in range(COUNT):
            out[field, index] += factor * source[source_field, index]


@equation
def _fill(out: Array, field: int, value: float) -> None:
    for index in range(COUNT):
        out[field, index] = value


@subroutine
def start(bank: Array, covariance: Array) -> None:
    for field in range(FIELDS):
        _fill(bank, field, 0.0)
    for row in range(STATES):
        for column in range(STATES):
            _fill(bank, at(row, column), covariance[row, column])
    bank[WEIGHT, 0] = 1.0


@subroutine
def predict(bank: Array, transition: Array, noise: Array, half: Array, out: Array) -> None:
    """x ← F x and P ← F P Fᵀ + Q. ``half`` is scratch for F P."""
    for row in range(STATES):
        _fill(out, row, 0.0)
        for inner in range(STATES):
            _scaled_sum(out, row, transition[row, inner], bank, inner)
        for column in range(STATES):
            _fill(half, at(row, column), 0.0)
            for inner in range(STATES):
                _scaled_sum(half, at(row, column), transition[row, inner], bank, at(inner, column))
        for column in range(row + 1):
            _fill(out, at(row, column), noise[row, column])
            for inner in range(STATES):
                _scaled_sum(out, at(row, column), transition[column, inner], half, at(row, inner))
            for index in range(COUNT):
                out[at(column, row), index] = out[at(row, column), index]
    for field in (WEIGHT, MODE):
        for index in range(COUNT):
            out[field, index] = bank[field, index]


@subroutine
def project(bank: Array, row: Array, out: Array) -> None:
    """P·row into the first ``STATES`` fields of ``out``, then the mean and variance of row·x."""
    _fill(out, STATES, 0.0)
    _fill(out, STATES + 1, 0.0)
    for state in range(STATES):
        _fill(out, state, 0.0)
        for inner in range(STATES):
            _scaled_sum(out, state, row[inner], bank, at(state, inner))
        _scaled_sum(out, STATES, row[state], bank, state)
        _scaled_sum(out, STATES + 1, row[state], out, state)


@subroutine
def weigh_branches(
    bank: Array, moves: Array, seen: Array, angle: float, noise: float, period: float, out: Array
) -> None:
    """Each branch's prior times its likelihood, into ``out[move, hypothesis]``.

    ``seen`` is the projection on the measurement. An infinite ``noise`` is a dropped frame.
    """
    for index in range(COUNT):
        mode, rate = int(bank[MODE, index]), bank[SPOOF_RATE, index]
        for move in range(MOVES):
            weight = bank[WEIGHT, index] * moves[mode, move, CHANCE]
            if weight > 0.0 and noise < math.inf:
                surprise = angle - seen[STATES, index]
                variance = seen[STATES + 1, index] + noise + moves[mode, move, SPOOF_VARIANCE]
                if moves[mode, move, STOPS]:
                    back = 0.5 * period
                    surprise += back * rate
                    variance += back * back * bank[at(SPOOF_RATE, SPOOF_RATE), index]
                    variance += (back * rate) ** 2 / 3 - 2 * back * seen[SPOOF_RATE, index]
                exponent = min(0.5 * surprise * surprise / variance, 500.0)
                weight *= math.exp(-exponent) / math.sqrt(variance)
            out[move, index] = weight


@subroutine
def _threshold(weights: Array) -> float:
    """Normalise. Branches above the result are kept, and the others share the places left."""
    total, threshold, kept = 0.0, 1.0 / COUNT, -1
    for move in range(MOVES):
        for index in range(COUNT):
            total += weights[move, index]
    for move in range(MOVES):
        for index in range(COUNT):
            weights[move, index] *= 1.0 / total
    while threshold > _LEAST_WEIGHT:
        above, rest = 0, 0.0
        for move in range(MOVES):
            for index in range(COUNT):
                large = weights[move, index] >= threshold
                above += large
                rest += 0.0 if large else weights[move, index]
        if above == kept or above >= COUNT:
            break
        kept, threshold = above, rest / (COUNT - above)
    return max(threshold, _LEAST_WEIGHT)


@equation
def _make_move(bank: Array, index: int, move: Array, period: float) -> None:
    if move[STOPS]:
        back = 0.5 * period
        timing = (back * bank[SPOOF_RATE, index]) ** 2 / 3
        bank[SPOOF, index] -= back * bank[SPOOF_RATE, index]
        bank[SPOOF_RATE, index] = 0.0
        for other in range(STATES):
            bank[at(SPOOF, other), index] -= back * bank[at(SPOOF_RATE, other), index]
            bank[at(SPOOF_RATE, other), index] = 0.0
        for other in range(STATES):
            bank[at(other, SPOOF), index] -= back * bank[at(other, SPOOF_RATE), index]
            bank[at(other, SPOOF_RATE), index] = 0.0
        bank[at(SPOOF, SPOOF), index] += timing
    bank[at(SPOOF, SPOOF), index] += move[SPOOF_VARIANCE]
    bank[at(SPOOF, SPOOF_RATE), index] += move[CROSS_COVARIANCE]
    bank[at(SPOOF_RATE, SPOOF), index] += move[CROSS_COVARIANCE]
    bank[at(SPOOF_RATE, SPOOF_RATE), index] += move[RATE_VARIANCE]
    bank[MODE, index] = move[NEXT_MODE]


@subroutine
def select(
    bank: Array, moves: Array, weights: Array, step: float, period: float, out: Array
) -> None:
    """Copy the surviving branches into ``out``, each with its move made."""
    threshold, filled = _threshold(weights), 0
    due = threshold * ((step * _GOLDEN + 0.5) % 1.0)
    for move in range(MOVES):
        for index in range(COUNT):
            weight = weights[move, index]
            if weight < threshold:
                due -= weight
                if due >= 0.0:
                    continue
                weight, due = threshold, due + threshold
            if filled < COUNT:
                for field in range(FIELDS):
                    out[field, filled] = bank[field, index]
                _make_move(out, filled, moves[int(bank[MODE, index]), move], period)
                out[WEIGHT, filled] = weight
                filled += 1
    for index in range(filled, COUNT):
        for field in range(FIELDS):
            out[field, index] = out[field, 0]
        out[WEIGHT, index] = 0.0


@subroutine
def correct(bank: Array, seen: Array, angle: float, noise: float) -> None:
    """The Kalman update. ``seen`` is the projection on the measurement, and is used up."""
    for index in range(COUNT):
        seen[STATES + 1, index] = 1.0 / (seen[STATES + 1, index] + noise)
        seen[STATES, index] = (angle - seen[STATES, index]) * seen[STATES + 1, index]
    for row in range(STATES):
        for index in range(COUNT):
            bank[row, index] += seen[row, index] * seen[STATES, index]
        for column in range(STATES):
            for index in range(COUNT):
                shared = seen[row, index] * seen[column, index]
                bank[at(row, column), index] -= shared * seen[STATES + 1, index]
