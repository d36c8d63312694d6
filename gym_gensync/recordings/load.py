"""Read a power trace, and scale it into a load for the env."""

import os
import re
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.recordings.clock import Clock
from gym_gensync.recordings.frames import END, START, part_end_s, spread_evenly, without_repeats
from gym_gensync.recordings.rows import Rows, read_rows, station_columns
from gym_gensync.recordings.tables.files import naming, open_table, warn_of
from gym_gensync.recordings.tables.glossary import english
from gym_gensync.recordings.tables.table import COLUMN, Table

_POWER = re.compile(r"power|load|demand|watt|leistung|(?<![a-z])(?:[kmg]?w|p|last)(?![a-z])")
_NOT_POWER = re.compile(
    r"reactive|apparent|factor|blind|energy|volt|curr|freq|temp|status"
    r"|(?<![a-z])(?:[kmg]?(?:wh|var?h?)|pf|hz)(?![a-z])"
)
# Assumed: two columns this alike are one quantity, such as a meter's fast and slow averages.
_SAME_CORRELATION = 0.99
_SAME_MEAN = 0.05
_MAX_COMPARED = 4


class _Pair(NamedTuple):
    times_s: Array
    values_pu: Array


class LoadTrace(_Pair):
    """A load over time, as the pair ``(times_s, values_pu)`` that a scenario's ``load`` takes.

    ``read_load`` returns one, which can also say where it came from.

    Attributes:
        times_s: The time of each point, in seconds from zero, of shape (points,).
        values_pu: The load at each point, in pu, of shape (points,). Straight lines join them.
    """

    notes: tuple[str, ...] = ()
    """What was understood of the file, and how it was scaled, with one line for each finding."""

    def describe(self) -> str:
        """Say in a few lines how the file was read and scaled, and how many points it has."""
        steps_s = np.diff(self.times_s)
        return "\n".join(
            [
                *self.notes,
                f"Points: {len(self.times_s):,} over {self.times_s[-1]:.1f} s; the median step is "
                f"{np.median(steps_s):.4g} s and the longest {steps_s.max():.4g} s",
            ]
        )


def read_load(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    rate_hz: float | None = None,
    mean_pu: float = 0.5,
    swing_pu: float = 0.02,
    start_s: float = 0.0,
    end_s: float | None = None,
    duration_s: float | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    station: str | int | None = None,
    station_column: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
) -> LoadTrace:
    """Read a power trace in any unit, and scale it into a load for the env's bus.

    Only the trace's shape is kept. With P̄ the time average of the power P over the chosen part,

        load = mean_pu + swing_pu · (P − P̄) / max|P − P̄|

    so the load stays within ``mean_pu`` ± ``swing_pu``. Every episode starts at the beginning of
    that part. The formats and layouts are those of ``read_pmu``, and most files need no option.

    ```python
    load = gym_gensync.read_load("power.csv", swing_pu=0.01, start_s=60, duration_s=120)
    env = gym.make("GenSync-v0", load=load)
    ```

    Args:
        path: A text table, a workbook or a COMTRADE record, as it is or in a gzip or zip file.
        column: The column of the power, by name or by number from 1.
        rate_hz: The rate of the rows, in Hz, for a file with no time or with stamps that are too
            coarse to tell its rows apart.
        mean_pu: The time average of the resulting load, in pu.
        swing_pu: The largest distance of the resulting load from ``mean_pu``, in pu.
        start_s: Where the part to use starts, in seconds from the earliest row.
        end_s: Where it ends, in seconds from the same point. By default it runs to the end.
        duration_s: How long that part is, in seconds, in place of ``end_s``.
        time_column: The column of the time, by name or by number from 1. A pair of the form
            ``"date,time"`` or ``"seconds,fraction"`` names two columns.
        time_unit: The unit of a numeric time, which is ``"s"``, ``"ms"``, ``"us"``, ``"ns"``,
            ``"min"``, ``"h"`` or ``"day"``.
        day_first: Whether 01/02/2024 is the first of February, rather than the second of January.
        station: The station whose rows to read, where the file has rows of several.
        station_column: The column that names each row's station, by name or by number from 1.
        decimal: The decimal mark, which is ``"."`` or ``","``.
        encoding: The encoding of a text file, such as ``"cp1252"``.
        sheet: The sheet to read from a workbook, by name or by number from 1.
        member: The file to read from a zip archive that holds several.

    Returns:
        The times, in seconds from zero, and the loads, in pu, to be joined by straight lines. Its
            ``describe()`` says what was understood.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is faulty or ambiguous, or the chosen part never changes.
    """
    with naming(path, "the arrays as load=(times_s, values_pu)"):
        if not np.isfinite(mean_pu):
            raise ValueError(f"mean_pu= (--mean-pu) must be finite, not {mean_pu}")
        if not 0 <= swing_pu < np.inf:
            raise ValueError(f"swing_pu= (--swing-pu) must be finite and 0 or more, not {swing_pu}")
        if duration_s is not None:
            if end_s is not None or not duration_s > 0:
                raise ValueError(f"duration_s= (--duration-s) must be positive, and without {END}")
            end_s = start_s + duration_s
        table = open_table(path, encoding=encoding, sheet=sheet, decimal=decimal, member=member)
        clock = Clock(table, time_column, time_unit, rate_hz, day_first)
        stations = station_columns(table, clock, station_column)
        columns = _candidates(table, {*clock.reserved, *stations}, column)
        rows = read_rows(table, clock, columns, stations, station)
        rows, column_note = _one_column(table, rows, columns)
        rows = _in_order(rows, clock)
        times_s, power = _part(rows, start_s, end_s)

        if np.ptp(power) == 0:
            advice = f"; pass another {START} or {END}" * bool(np.ptp(rows.values))
            raise ValueError(
                f"the power is {power[0]:g} throughout, so there is no swing to scale{advice}"
            )
        centred = power - np.trapezoid(power, times_s) / times_s[-1]
        trace = LoadTrace(times_s, mean_pu + swing_pu * (centred / np.abs(centred).max()))
        trace.notes = (
            f"Load: {os.fspath(path)}",
            column_note,
            *rows.notes,
            f"Scale: {power.min():g} to {power.max():g}, from {start_s:g} s on, became "
            f"{trace.values_pu.min():.4f} to {trace.values_pu.max():.4f} pu",
        )
    warn_of(path, trace.notes)
    return trace


def _candidates(table: Table, taken: set[int], column: str | int | None) -> list[int]:
    if column is not None:
        found = table.find(column, COLUMN)
        if len(found) > 1:
            raise ValueError(f"{COLUMN} must name one column, not {column!r}")
        return found
    numeric = [c for c in range(len(table.names)) if c not in taken and table.is_numeric(c)]
    possible = [c for c in numeric if not _NOT_POWER.search(english(table.names[c]))]
    found = [c for c in possible if _POWER.search(english(table.names[c]))] or possible
    if not found:
        raise ValueError(
            f"has no power among {table.labels(numeric) or 'its columns'}; pass {COLUMN}"
        )
    if len(found) > _MAX_COMPARED:
        raise _ambiguous(table, found)
    return found


def _ambiguous(table: Table, columns: list[int]) -> ValueError:
    return ValueError(
        f"the power could be in {table.labels(columns)}; pass {COLUMN} with a name or number"
    )


def _one_column(table: Table, rows: Rows, columns: list[int]) -> tuple[Rows, str]:
    """Keep the first column, provided that the others say the same."""
    note = f"Power: {table.label(columns[0])}"
    if len(columns) > 1:
        complete = rows.values[np.isfinite(rows.values).all(axis=1)]
        if len(complete) < 2 or not np.ptp(complete, axis=0).all():
            raise _ambiguous(table, columns)
        correlation = np.min(np.corrcoef(complete.T))
        means = complete.mean(axis=0)
        if correlation < _SAME_CORRELATION or np.ptp(means) > _SAME_MEAN * abs(means[0]):
            raise _ambiguous(table, columns)
        note += (
            f", the first of {len(columns)} that nearly agree (correlation {correlation:.3f}); "
            f"{COLUMN} picks another"
        )
    rows = Rows(rows.time_s, rows.values[:, :1], rows.lines, rows.notes)
    return rows.keep(np.isfinite(rows.values[:, 0]), f"a value in {table.label(columns[0])}"), note


def _in_order(rows: Rows, clock: Clock) -> Rows:
    """One value for each time. A logger with uneven steps now and then stamps two rows alike."""
    distinct = without_repeats(rows)
    times_s, first, group, counts = np.unique(
        distinct.time_s, return_index=True, return_inverse=True, return_counts=True
    )
    if np.mean(counts > 1) > 0.25:
        return spread_evenly(rows, clock)
    if len(times_s) < 2:
        raise ValueError("needs at least 2 rows with different times, and has 1")
    steps_s, usual_s = np.diff(distinct.time_s), np.median(np.diff(times_s))
    back = np.flatnonzero(steps_s < -1.5 * usual_s)
    # Sorting would mix the two passes through the hour in which summer time ends.
    shuffled = counts.max() == 1 and np.diff(times_s).min() > 0.9 * usual_s
    if back.size and (steps_s > 0).any() and not shuffled:
        raise ValueError(
            f"line {distinct.lines[back[0] + 1]}: the time goes back by {-steps_s[back[0]]:g} s; "
            "sort the rows, or export them in UTC"
        )
    means = np.bincount(group, weights=distinct.values[:, 0]) / counts
    merged = Rows(times_s, means[:, None], distinct.lines[first], rows.notes)
    if len(merged) < len(rows):
        return merged.noting(f"Merged: {len(rows) - len(merged):,} rows that repeat a time")
    return merged


def _part(rows: Rows, start_s: float, end_s: float | None) -> tuple[Array, Array]:
    # A Unix time in a float is good to 0.2 µs, and the rounding hides that.
    times_s = (rows.time_s - rows.time_s[0]).round(6)
    end_s = part_end_s(times_s[-1], start_s, end_s)
    chosen_s = np.concatenate(
        [[start_s], times_s[(times_s > start_s) & (times_s < end_s)], [end_s]]
    )
    return chosen_s - start_s, np.interp(chosen_s, times_s, rows.values[:, 0])
