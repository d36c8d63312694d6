"""Read a PMU export as the angle of one bus."""

from __future__ import annotations

import os
import re
import warnings

import numpy as np

from gym_gensync.recordings.angles import UNIT
from gym_gensync.recordings.channels import find_channel
from gym_gensync.recordings.clock import TIME_COLUMN, Clock
from gym_gensync.recordings.flags import FlagReader, flag_kind
from gym_gensync.recordings.frames import order_frames, snap_to_grid
from gym_gensync.recordings.frequency import NOMINAL, settle_nominal
from gym_gensync.recordings.names import unit_in
from gym_gensync.recordings.recorder import as_frames
from gym_gensync.recordings.recording import Recording, typical_step_s
from gym_gensync.recordings.rows import read_rows, station_columns
from gym_gensync.recordings.signals import KEEPABLE, SignalReader
from gym_gensync.recordings.tables.comtrade_files import ComtradeTable
from gym_gensync.recordings.tables.files import naming, open_table
from gym_gensync.recordings.tables.table import COLUMN


def read_pmu(
    path: str | os.PathLike[str],
    *,
    column: str | int | None = None,
    unit: str | None = None,
    rate_hz: float | None = None,
    nominal_frequency_hz: float | None = None,
    time_column: str | int | None = None,
    time_unit: str | None = None,
    day_first: bool | None = None,
    station: str | int | None = None,
    station_column: str | int | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    sheet: str | int | None = None,
    member: str | None = None,
    keep: str | None = None,
) -> Recording:
    """Read the measured frames of one bus. Options settle what the file leaves open.

    Frames that are not measurements are left out and counted. An angle that a bus has only in a
    fault, or that contradicts the file's own frequency, gets a warning that names its line.

    Args:
        path: A text table, a workbook or a COMTRADE record, as it is or in a gzip or zip file.
        column: The angle or frequency, by name or by number from 1. 'real,imaginary' names
            the two parts of a phasor.
        unit: 'deg' or 'rad' for an angle; 'hz', 'mhz' or 'pu' for a frequency or its deviation.
        rate_hz: Frames per second, for a file with no time or with stamps that are too coarse.
        nominal_frequency_hz: The grid's nominal frequency.
        time_column: The time, or 'date,time' or 'seconds,fraction' for two columns.
        time_unit: The unit of a numeric time: s, ms, us, ns, min, h or day.
        day_first: Whether 01/02/2024 is the first of February.
        station: Whose rows to read, where the rows are of several stations.
        station_column: The column that names each row's station.
        decimal: The decimal mark, '.' or ','.
        encoding: The text encoding.
        sheet: The workbook's sheet, by name or by number from 1.
        member: The file to read from a zip archive that holds several.
        keep: Kinds of frame to read although they seem to be no measurements, with commas between
            them: marked, invalid, unsynchronized, held, collapsed or noise.

    Returns:
        The recording, with time from zero and the unwrapped angle against nominal frequency.
        Its `describe()` says what was understood.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is faulty or ambiguous. The message names the cause, and the
            option that settles it.
    """
    with naming(path, "the arrays to Recording(time_s, angle_rad)"):
        known_unit = None if unit is None else unit_in(unit)
        if unit is not None and known_unit is None:
            raise ValueError(f"{UNIT} must be deg, rad, hz, mhz or pu, not {unit!r}")
        if nominal_frequency_hz is not None and not 0 < nominal_frequency_hz < np.inf:
            raise ValueError(f"{NOMINAL} must be positive and finite, not {nominal_frequency_hz}")
        kept = set(re.findall(r"\w+", str(keep or "")))
        if not kept <= set(KEEPABLE):
            raise ValueError(f"keep= (--keep) takes any of {','.join(KEEPABLE)}, not {keep!r}")
        table = open_table(path, encoding=encoding, sheet=sheet, decimal=decimal, member=member)
        stated_hz = None
        if isinstance(table, ComtradeTable):
            table, stated_hz = as_frames(table, nominal_frequency_hz)
        clock = Clock(
            table,
            time_column=time_column,
            time_unit=time_unit,
            rate_hz=rate_hz,
            day_first=day_first,
        )
        stations = station_columns(table, clock, station_column)
        channel = find_channel(table, {*clock.reserved, *stations}, column)
        reader = SignalReader(table, channel, known_unit, nominal_frequency_hz or stated_hz, kept)
        if set(channel.columns) & set(clock.columns):
            raise ValueError(
                f"{reader.label} is taken for the time; pass another {COLUMN} or {TIME_COLUMN}"
            )
        rows = read_rows(
            table,
            clock,
            channel.columns,
            optional=[
                c for c in (channel.frequency_column, channel.magnitude_column) if c is not None
            ],
            coded={c: FlagReader(flag_kind(table, c)) for c in channel.flag_columns},
            stations=stations,
            station=station,
        )
        rows, repeated = order_frames(reader.arrange(rows), rate_hz, reader.measured)
        signal = reader.signal(snap_to_grid(rows, rate_hz, clock.unit_is_guessed))
        rows = signal.rows
        nominal_hz, nominal_note = settle_nominal(
            nominal_frequency_hz, stated_hz, signal.nominal_hz, 1 / typical_step_s(rows.time_s)
        )
        doubts = [*table.doubts, *signal.doubts]
        recording = Recording(
            rows.time_s,
            signal.angle_rad,
            nominal_hz,
            source=os.fspath(path),
            notes=(
                f"Angle: {reader.label}, {signal.origin}",
                *rows.notes,
                *[f"Kept on request: {', '.join(sorted(kept))}"] * bool(kept),
                *(f"Warning: {doubt}" for doubt in doubts),
                nominal_note,
            ),
            repeated_frames=repeated,
            breaks_s=signal.breaks_s,
        )
    for doubt in doubts:
        warnings.warn(f"{os.fspath(path)}: {doubt}", stacklevel=2)
    return recording
