"""How much of what a governor or an exciter has been fed can still come out, once its setter stops.

A linear loop's answer is its past input, weighted by age. An envelope lies above the size of those
weights at every corner of the spread that is tried, and is a sum of decays, so that the certificate
can follow it with a few numbers. ``sensors/follower.py`` does that.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.field.response import SET_POINT, Loop
from gym_gensync.plant.limits import ENVELOPE_TERMS, Envelope
from gym_gensync.plant.linear import Linear

MARGIN = 1.5
"""For corners that were not tried, and for a turbine whose gain changes with its opening."""
_LEADS, _AGES, _LOOP_POINTS = 12, 500, 128
_OLDEST_S, _USUAL_WAIT_S, _SLOWEST_PER_S = 2000.0, 300.0, 2e-3
_USELESS_GAIN = 1e12
# Each state leaks by its own multiple of this, so that no two poles are the same.
_LEAK_PER_S = 1e-7

Modes = tuple[Array, Array]
"""A row of poles for each corner, and their weights in the answer to an impulse."""


@functools.lru_cache(maxsize=256)
def _modes(loop: Loop, is_open: bool) -> Modes:
    """With the loop open, the input is the error that has passed the deadband."""
    found = []
    for factors in loop.hard_corners(SET_POINT) + loop.random_corners:
        closed = loop.linear(factors)
        dynamics = (loop.linear(factors, is_open) if is_open else closed).dynamics
        leaks = np.diag(_LEAK_PER_S * np.arange(1, len(dynamics) + 1))
        found.append(Linear(dynamics - leaks, closed.inputs).modes(SET_POINT))
    poles, weights = np.array(found, complex).swapaxes(0, 1)
    return poles, weights


def _answers(poles: Array, weights: Array, times: Array) -> Array:
    """Σ w exp(p t) for each corner and time. ``weights`` may have a further axis in the middle."""
    return np.asarray((weights @ np.exp(poles[:, :, None] * times)).real)


def _envelope(
    modes: Modes,
    period_s: float,
    ahead_s: float,
    change: Callable[[Array, Array], Array],
    margin: float = MARGIN,
) -> Envelope | None:
    """``change(p, τ)`` is what a mode of size 1 adds by τ from now. None if any mode grows."""
    from scipy.optimize import linprog

    poles, weights = modes
    if poles.real.max() > 0:
        return None
    leads = ahead_s * np.linspace(0.01, 1, _LEADS)[:, None]
    ages = np.append(0, np.geomspace(min(period_s, ahead_s) / 100, _OLDEST_S, _AGES))
    sizes = np.abs(_answers(poles, weights[:, None] * change(poles[:, None], leads), ages))
    sizes = sizes.max(axis=(0, 1))
    totals = np.append(0, np.cumsum(np.maximum(sizes[1:], sizes[:-1]) * np.diff(ages)))
    # Whole frames of age. Each stands for those up to the next, where the decays are smallest.
    frames = np.unique(np.geomspace(1, _OLDEST_S / period_s, 120).astype(int)) - 1
    needed = np.diff(np.interp(np.array([frames, frames + 1]) * period_s, ages, totals), axis=0)[0]
    needed = np.maximum.accumulate(needed[::-1])[::-1]
    rates = -poles.real[-poles.real > _SLOWEST_PER_S]
    slowest = 0.7 * rates.min(initial=1 / period_s)
    fastest = max(slowest, min(rates.max(initial=0), 3 / min(period_s, ahead_s)))
    decays = np.exp(-period_s * np.append(0, np.geomspace(slowest, fastest, ENVELOPE_TERMS - 1)))
    terms = decays ** (frames[1:, None] - 1)
    masses = 1 / np.maximum(1 - decays, period_s / _USUAL_WAIT_S)
    gains = np.maximum(linprog(masses, -terms, -needed[:-1]).x, 0)
    gains[0] += max((needed[:-1] - terms @ gains).max(), 0)  # What the solver's tolerance left.
    return Envelope(tuple(decays.tolist()), tuple((margin * gains).tolist()))


def torque_envelope(
    governor: Loop, period_s: float, delay_s: float
) -> tuple[float, Envelope | None]:
    """From the error beyond the deadband to the change in the mean acceleration.

    Within its deadband a machine can slowly run away, as one does whose fuel grows with its speed.
    That mode never fades, but the present acceleration shows it. So the number is a share of that
    acceleration which covers the mode, and the envelope is for what this leaves of the others.
    """
    poles, weights = _modes(governor, True)
    fastest = poles.real.max(axis=1, keepdims=True)
    runs_away = (poles == fastest) & (fastest > 0)

    def change(p: Array, t: Array) -> Array:
        return np.asarray((np.expm1(p * t) - p * t) / t)

    def share(t: Any) -> Array:
        growth = np.where(runs_away.any(axis=1, keepdims=True), fastest, 0.0)[:, None]
        return change(growth, t) / np.maximum(growth, _LEAK_PER_S)

    fading = np.where(runs_away, -1 / period_s, poles), np.where(runs_away, 0.0, weights)
    envelope = _envelope(fading, period_s, delay_s, lambda p, t: change(p, t) - p * share(t))
    return MARGIN * float(share(delay_s).max()), envelope


def feedback_gain(governor: Loop, delay_s: float) -> float:
    """The same for an error that lasts until contact, and that the speed's own answer adds to."""
    (poles, weights), step_s = _modes(governor, True), delay_s / _LOOP_POINTS
    times = np.linspace(step_s, delay_s, _LOOP_POINTS, dtype=float)
    sizes = np.abs(_answers(poles, weights[:, None], times)).max(axis=(0, 1)) * step_s
    moved = np.zeros(_LOOP_POINTS + 1)
    for point in range(_LOOP_POINTS):
        moved[point + 1] = min(sizes[point::-1] @ (1 + moved[: point + 1]), _USELESS_GAIN)
    return MARGIN * float((moved[1:] / times).max())


def bend_envelope(governor: Loop, period_s: float) -> tuple[float, Envelope | None]:
    """From the set point's rate to how far the speed leaves a straight line between two frames.

    The number is for the rate between those frames themselves, and the envelope for earlier ones.
    """
    poles, weights = modes = _modes(governor, False)
    rising = _answers(poles, (weights / poles)[:, None], np.linspace(0, period_s, _LOOP_POINTS))
    own = period_s / 2 * float(np.abs(np.diff(rising)).sum(axis=2).max())

    def bend(p: Array, t: Array) -> Array:
        return np.asarray((np.expm1(p * t) - np.expm1(p * period_s) * t / period_s) / p)

    return own, _envelope(modes, period_s, period_s, bend, margin=1.0)


def voltage_envelope(exciter: Loop, period_s: float, delay_s: float) -> Envelope | None:
    """From the set point's rate to the voltage's mean rate, while the field stays in its limits."""
    return _envelope(
        _modes(exciter, False), period_s, delay_s, lambda p, t: np.expm1(p * t) / (p * t)
    )
