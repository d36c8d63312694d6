"""Put PMU rows in order and on their frame grid."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from gym_gensync.recordings.clock import TIME_UNIT, Clock
from gym_gensync.recordings.recording import typical_step_s
from gym_gensync.recordings.rows import Rows, spread_evenly, without_repeats

MIN_RATE_HZ = 1.0
MAX_RATE_HZ = 240.0
# Whole fractions and multiples of the two nominal frequencies.
_USUAL_RATES_HZ = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
# How far apart stamps can stray from a grid if rounded to a microsecond, or to a millisecond.
_ROUNDINGS_S = (2e-6, 1.002e-3)
_RATE_TOLERANCE = 0.1


def order_frames(
    rows: Rows, rate_hz: float | None, measured: Callable[[Rows], Rows], clock: Clock
) -> tuple[Rows, int]:
    """Return one `measured` row a frame, and how many repeats were left out.

    They are in order and on their frame grid, and their time counts from the file's first row.
    """
    rows = replace(rows, time_s=rows.time_s - rows.time_s.min())
    kept = measured(rows)
    frames = without_repeats(kept)
    if len(frames) < 2:
        raise ValueError("needs at least 2 frames, and only repeats one")
    if (np.diff(frames.time_s) < 0).any():
        frames = frames.take(np.argsort(frames.time_s, kind="stable"))
        frames = frames.noting("Rows were out of order, and were sorted by time")
    if (np.diff(frames.time_s) == 0).any():
        # Rows without a measurement still take up their frame.
        return measured(spread_evenly(rows, rate_hz)), 0
    if not clock.counts_frames:
        frames = _snap_to_grid(frames, rate_hz, clock.unit_is_guessed)
    return frames, len(kept) - len(frames)


def check_rate(found_hz: float, unit_is_guessed: bool = False) -> None:
    """Refuse frames that are too far apart to follow a bus, or too close to be phasors."""
    if (1 - _RATE_TOLERANCE) * MIN_RATE_HZ < found_hz < (1 + _RATE_TOLERANCE) * MAX_RATE_HZ:
        return
    cause = "too coarse to follow a bus's angle"
    if found_hz > MAX_RATE_HZ:
        cause = "too fine for phasors (waveforms are read from COMTRADE only)"
    raise ValueError(
        f"its measurements come at {found_hz:.4g} frames/s, outside {MIN_RATE_HZ:g} to "
        f"{MAX_RATE_HZ:g} and {cause}"
        + f"; if its times are not in seconds, pass {TIME_UNIT} with their unit"
        * unit_is_guessed
    )


def _snap_to_grid(rows: Rows, rate_hz: float | None, unit_is_guessed: bool) -> Rows:
    """Undo the rounding of the stamps.

    At 30 frames/s a stamp rounded to the millisecond makes a step up to 2% wrong, and with it
    any frequency taken from the angle.
    """
    time_s = rows.time_s - rows.time_s[0]
    found_hz = 1 / typical_step_s(time_s)
    if not unit_is_guessed:
        check_rate(found_hz)
    if rate_hz is not None and abs(found_hz / rate_hz - 1) > _RATE_TOLERANCE:
        raise ValueError(
            f"its times give {found_hz:.4g} frames/s, but rate_hz= (--rate) is {rate_hz:g}; "
            "leave that out" + f", or pass {TIME_UNIT} if they are not in seconds" * unit_is_guessed
        )
    check_rate(found_hz, unit_is_guessed)
    for grid_hz, tolerance_s in _grids(found_hz, rate_hz):
        if (snapped := _on_grid(time_s, grid_hz, tolerance_s)) is not None:
            return replace(rows, time_s=rows.time_s[0] + snapped)
    return replace(rows, time_s=rows.time_s.round(6)).noting("Stamps lie on no grid, and were kept")


def _grids(found_hz: float, given_hz: float | None) -> list[tuple[float, float]]:
    """The rates to try, each with how far stamps may stray from it, the closest fits first."""
    usual = [float(rate) for rate in _USUAL_RATES_HZ if abs(found_hz / rate - 1) < _RATE_TOLERANCE]
    others = [float(round(found_hz)), round(2 * found_hz) / 2]
    if given_hz is not None:
        usual, others = [given_hz], []
    rounded = [(rate, rounding) for rounding in _ROUNDINGS_S for rate in usual]
    rounded += [(rate, rounding) for rounding in _ROUNDINGS_S for rate in others]
    return rounded + [(rate, 0.35 / rate) for rate in usual]


def _on_grid(
    time_s: NDArray[np.float64], rate_hz: float, tolerance_s: float
) -> NDArray[np.float64] | None:
    snapped = np.rint(time_s * rate_hz) / rate_hz
    fits = np.ptp(time_s - snapped) <= tolerance_s and (np.diff(snapped) > 0).all()
    return snapped if fits else None
