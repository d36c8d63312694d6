"""Put rows in order of time, and a PMU's on their frame grid."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from gym_gensync.recordings.angles import wrap
from gym_gensync.recordings.clock import TIME_COLUMN, TIME_UNIT, Clock
from gym_gensync.recordings.recording import typical_step_s
from gym_gensync.recordings.rows import STATION_COLUMN, Rows

START, END = "start_s= (--start-s)", "end_s= (--end-s)"
MIN_RATE_HZ, MAX_RATE_HZ = 1.0, 240.0
# Whole fractions and multiples of the two nominal frequencies.
_USUAL_RATES_HZ = (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 25, 30, 50, 60, 100, 120, 200, 240)
# How far apart stamps can stray from a grid if rounded to a microsecond, or to a millisecond.
_ROUNDINGS_S = (2e-6, 1.002e-3)
_RATE_TOLERANCE = 0.1


def order_frames(rows: Rows, clock: Clock, measured: Callable[[Rows], Rows]) -> tuple[Rows, int]:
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
        return measured(spread_evenly(rows, clock)), 0
    if not clock.counts_frames:
        frames = _snap_to_grid(frames, clock.rate_hz, clock.unit_is_guessed)
    return frames, len(kept) - len(frames)


def without_repeats(rows: Rows) -> Rows:
    """Leave out the rows whose time and first value are those of an earlier row."""
    if (np.diff(rows.time_s) > 0).all():
        return rows
    frame = pd.DataFrame({"time": rows.time_s, "value": rows.values[:, 0]})
    return rows.take(~frame.duplicated().to_numpy())


def spread_evenly(rows: Rows, clock: Clock) -> Rows:
    """Time rows that share coarse stamps by the given rate, if that fits every stamp."""
    order = np.argsort(rows.time_s, kind="stable")
    steps = np.diff(rows.time_s[order])
    clashes = np.flatnonzero((steps == 0) & (np.diff(rows.values[order, 0]) != 0))
    clash = clashes[0] if clashes.size else np.argmin(steps)
    first, second = rows.lines[order[clash : clash + 2]]
    cause = f"lines {first} and {second} differ but have the same time"
    if (rate_hz := clock.rate_hz) is None:
        finer, often = len(clock.reserved) > len(clock.columns), np.mean(steps == 0) > 0.2
        raise ValueError(
            f"{cause}; if the stamps are too coarse pass rate_hz= (--rate)"
            + f", or {TIME_COLUMN} for a finer time" * finer
            + f", or {STATION_COLUMN} for several stations" * bool(often and clock.has_spare_column)
        )
    even_s = np.arange(len(rows)) / rate_hz
    stamps_s, own = np.unique(rows.time_s, return_inverse=True)
    spans_s = np.pad(np.diff(stamps_s), 1, "edge") if len(stamps_s) > 1 else np.full(2, 1e9)
    # A stamp is rounded or cut, and one of so many digits gets coarser as it grows.
    late_s, before, after = even_s - rows.time_s, spans_s[own], spans_s[own + 1]
    # Where it spans whole frames, one frame too many just fits. Elsewhere that is a tie.
    after = after - np.where(np.abs(wrap(after * rate_hz, 1.0)) < 0.05, 0.04, -0.04) / rate_hz
    reaches = (before / 2, after / 2), (0, after)
    if all((late_s - up).max() > (late_s + down).min() for down, up in reaches):
        raise ValueError(
            f"{cause}, and the rows don't fit rate_hz= (--rate) {rate_hz:g} with no frame "
            "dropped or repeated; check the rate, or export finer time stamps"
        )
    note = f"Stamps are shared by several rows, which were spread at the given {rate_hz:g} rows/s"
    return replace(rows, time_s=even_s).noting(note)


def part_end_s(length_s: float, start_s: float, end_s: float | None) -> float:
    """Where the part to read ends, if it starts within the file. All count from its first row."""
    if not 0 <= start_s < length_s:
        raise ValueError(f"{START} must be from 0 to under {length_s:g} s, not {start_s:g}")
    if end_s is not None and not end_s > start_s:
        raise ValueError(f"{END} must be after the start at {start_s:g} s, not {end_s:g}")
    return length_s if end_s is None else min(end_s, length_s)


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
        snapped = np.rint(time_s * grid_hz) / grid_hz
        if np.ptp(time_s - snapped) <= tolerance_s and (np.diff(snapped) > 0).all():
            return replace(rows, time_s=rows.time_s[0] + snapped)
    return replace(rows, time_s=rows.time_s.round(6)).noting("Stamps lie on no grid, and were kept")


def _grids(found_hz: float, given_hz: float | None) -> list[tuple[float, float]]:
    """The rates to try, each with how far stamps may stray from it, the closest fits first."""
    usual = [float(rate) for rate in _USUAL_RATES_HZ if abs(found_hz / rate - 1) < _RATE_TOLERANCE]
    others = [float(round(found_hz)), round(2 * found_hz) / 2]
    if given_hz is not None:
        usual, others = [given_hz], []
    rounded = [(hz, each) for rates in (usual, others) for each in _ROUNDINGS_S for hz in rates]
    return rounded + [(rate, 0.35 / rate) for rate in usual]
