"""The Kalman filters of all of a slot's hypotheses, side by side, compiled.

``beliefs`` is a flat array in which each field takes ``COUNT`` places, one for each hypothesis, so
``beliefs[WEIGHT + index]`` is a weight. The distances are constants, and loops over hypotheses
vectorise. The equations are written out for a bus model with four states.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.plant.bus_model import ORDER

COUNT = 48
STATES = ORDER + 2
SPOOF, SPOOF_RATE = ORDER, ORDER + 1
# The fields of ``beliefs``: the mean, the lower half of the covariance row by row, and two more.
WEIGHT = (STATES + STATES * (STATES + 1) // 2) * COUNT
MODE = WEIGHT + COUNT
SIZE = MODE + COUNT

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
    # The noise's scale is parked in the spoof's variance, which is overwritten below.
    for index in range(COUNT):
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
def expect(beliefs: Array, weights: Array, angle: float, period: float, frame: Frame) -> None:
    """Fill in the surprises and their variances."""
    measured, back = as_bus(weights), 0.5 * period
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
