"""Recursive Bayesian inference over histories of the spoof, compiled.

Each hypothesis is one sequence of moves between modes. A mode says what the attacker is doing, how
noisy the frames are and how lively the bus is. Given the moves, bus and spoof are linear and
Gaussian, so it carries a Kalman filter over the bus model's four states, the spoof and its rate.
At every step each hypothesis branches into the moves open to it, and the branches are cut back to
``COUNT`` by the unbiased rule of Fearnhead and Clifford (2003), with a fixed sequence in place of
random numbers. They are laid out as ``beliefs[field, hypothesis]``, so that loops over them
vectorise.
"""

import math

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.plant.bus_model import ORDER

COUNT = 48
STATES = ORDER + 2
SPOOF, SPOOF_RATE = ORDER, ORDER + 1
# The fields of ``beliefs``: the mean, the covariance row by row, and two more.
WEIGHT = STATES + STATES * STATES
MODE = WEIGHT + 1
FIELDS = MODE + 1

# ``moves[mode, move]`` has these columns. A stop takes back half a step of the spoof's rate.
CHANCE, NEXT_MODE, SPOOF_VARIANCE, CROSS_COVARIANCE, RATE_VARIANCE, STOPS = range(6)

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
def copy(source: Array, beliefs: Array) -> None:
    for field in range(FIELDS):
        for index in range(COUNT):
            beliefs[field, index] = source[field, index]


@subroutine
def predict(beliefs: Array, transition: Array, noise: Array, half: Array, out: Array) -> None:
    """x ← F x and P ← F P Fᵀ + Q. ``noise[mode]`` is Q, and ``half`` is scratch for F P."""
    for row in range(STATES):
        _fill(out, row, 0.0)
        for inner in range(STATES):
            _scaled_sum(out, row, transition[row, inner], beliefs, inner)
        for column in range(STATES):
            _fill(half, at(row, column), 0.0)
            for inner in range(STATES):
                _scaled_sum(
                    half, at(row, column), transition[row, inner], beliefs, at(inner, column)
                )
        for column in range(row + 1):
            for index in range(COUNT):
                out[at(row, column), index] = noise[int(beliefs[MODE, index]), row, column]
            for inner in range(STATES):
                _scaled_sum(out, at(row, column), transition[column, inner], half, at(row, inner))
            for index in range(COUNT):
                out[at(column, row), index] = out[at(row, column), index]
    for field in (WEIGHT, MODE):
        for index in range(COUNT):
            out[field, index] = beliefs[field, index]


@subroutine
def project(beliefs: Array, row: Array, out: Array) -> None:
    """P·row into the first ``STATES`` fields of ``out``, then the mean and variance of row·x."""
    _fill(out, STATES, 0.0)
    _fill(out, STATES + 1, 0.0)
    for state in range(STATES):
        _fill(out, state, 0.0)
        for inner in range(STATES):
            _scaled_sum(out, state, row[inner], beliefs, at(state, inner))
        _scaled_sum(out, STATES, row[state], beliefs, state)
        _scaled_sum(out, STATES + 1, row[state], out, state)


@subroutine
def weigh_branches(
    beliefs: Array,
    moves: Array,
    projection: Array,
    angle: float,
    noises: Array,
    period: float,
    out: Array,
) -> float:
    """Each branch's prior times its likelihood, into ``out[move, hypothesis]``.

    ``projection`` is that on the measurement, and ``noises[mode]`` the frame's variance, which is
    infinite if it was dropped. Returns how likely the frame was, as a share of the most that it
    could have been had nothing moved, or 0 if it was dropped.
    """
    total, most = 0.0, 1e-300
    for index in range(COUNT):
        mode, rate = int(beliefs[MODE, index]), beliefs[SPOOF_RATE, index]
        most += beliefs[WEIGHT, index] / math.sqrt(projection[STATES + 1, index] + noises[mode])
        for move in range(moves.shape[1]):
            weight = beliefs[WEIGHT, index] * moves[mode, move, CHANCE]
            noise = noises[int(moves[mode, move, NEXT_MODE])]
            if weight > 0.0 and noise < math.inf:
                surprise = angle - projection[STATES, index]
                variance = projection[STATES + 1, index] + noise + moves[mode, move, SPOOF_VARIANCE]
                if moves[mode, move, STOPS]:
                    back = 0.5 * period
                    surprise += back * rate
                    variance += back * back * beliefs[at(SPOOF_RATE, SPOOF_RATE), index]
                    variance += (back * rate) ** 2 / 3 - 2 * back * projection[SPOOF_RATE, index]
                exponent = min(0.5 * surprise * surprise / variance, 500.0)
                weight *= math.exp(-exponent) / math.sqrt(variance)
                total += weight
            out[move, index] = weight
    return total / most


@subroutine
def _threshold(weights: Array, moves: int, spared: int) -> float:
    """Normalise. Branches above the result are kept, and the others share the places left."""
    total, threshold, kept = 0.0, 1.0 / COUNT, -1
    for move in range(moves):
        for index in range(COUNT):
            total += weights[move, index]
    for move in range(moves):
        for index in range(COUNT):
            weights[move, index] *= 1.0 / total
    while threshold > _LEAST_WEIGHT:
        above, rest = 0, 0.0
        for move in range(moves):
            for index in range(COUNT):
                large = (weights[move, index] >= threshold) | ((move == 0) & (index < spared))
                above += large
                rest += 0.0 if large else weights[move, index]
        if above == kept or above >= COUNT:
            break
        kept, threshold = above, rest / (COUNT - above)
    return max(threshold, _LEAST_WEIGHT)


@equation
def _make_move(beliefs: Array, index: int, move: Array, period: float) -> None:
    if move[STOPS]:
        back = 0.5 * period
        timing = (back * beliefs[SPOOF_RATE, index]) ** 2 / 3
        beliefs[SPOOF, index] -= back * beliefs[SPOOF_RATE, index]
        beliefs[SPOOF_RATE, index] = 0.0
        for other in range(STATES):
            beliefs[at(SPOOF, other), index] -= back * beliefs[at(SPOOF_RATE, other), index]
            beliefs[at(SPOOF_RATE, other), index] = 0.0
        for other in range(STATES):
            beliefs[at(other, SPOOF), index] -= back * beliefs[at(other, SPOOF_RATE), index]
            beliefs[at(other, SPOOF_RATE), index] = 0.0
        beliefs[at(SPOOF, SPOOF), index] += timing
    beliefs[at(SPOOF, SPOOF), index] += move[SPOOF_VARIANCE]
    beliefs[at(SPOOF, SPOOF_RATE), index] += move[CROSS_COVARIANCE]
    beliefs[at(SPOOF_RATE, SPOOF), index] += move[CROSS_COVARIANCE]
    beliefs[at(SPOOF_RATE, SPOOF_RATE), index] += move[RATE_VARIANCE]
    beliefs[MODE, index] = move[NEXT_MODE]


@subroutine
def select(
    beliefs: Array,
    moves: Array,
    weights: Array,
    spared: int,
    step: float,
    period: float,
    out: Array,
) -> None:
    """Copy the surviving branches into ``out``, each with its move made.

    The first ``spared`` hypotheses always survive in place with move 0, however unlikely they are.
    """
    threshold, filled = _threshold(weights, moves.shape[1], spared), 0
    due = threshold * ((step * _GOLDEN + 0.5) % 1.0)
    for move in range(moves.shape[1]):
        for index in range(COUNT):
            weight = weights[move, index]
            if weight < threshold and (move > 0 or index >= spared):
                due -= weight
                if due >= 0.0:
                    continue
                weight, due = threshold, due + threshold
            if filled < COUNT:
                for field in range(FIELDS):
                    out[field, filled] = beliefs[field, index]
                _make_move(out, filled, moves[int(beliefs[MODE, index]), move], period)
                out[WEIGHT, filled] = weight
                filled += 1
    for index in range(filled, COUNT):
        for field in range(FIELDS):
            out[field, index] = out[field, 0]
        out[WEIGHT, index] = 0.0


@subroutine
def correct(beliefs: Array, projection: Array, angle: float, noises: Array) -> None:
    """The Kalman update. ``projection`` is that on the measurement, and is used up."""
    for index in range(COUNT):
        noise = noises[int(beliefs[MODE, index])]
        projection[STATES + 1, index] = 1.0 / (projection[STATES + 1, index] + noise)
        projection[STATES, index] = (angle - projection[STATES, index]) * projection[
            STATES + 1, index
        ]
    for row in range(STATES):
        for index in range(COUNT):
            beliefs[row, index] += projection[row, index] * projection[STATES, index]
        for column in range(STATES):
            for index in range(COUNT):
                shared = projection[row, index] * projection[column, index]
                beliefs[at(row, column), index] -= shared * projection[STATES + 1, index]
