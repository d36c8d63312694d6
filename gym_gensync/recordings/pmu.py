"""Read a PMU export as the angle of one bus."""

import os
import re

import numpy as np

from gym_gensync.recordings.angles import UNIT
from gym_gensync.recordings.channels import find_channel
from gym_gensync.recordings.clock import TIME_COLUMN, Clock
from gym_gensync.recordings.flags import FlagReader, flag_kind
from gym_gensync.recordings.frames import order_frames
from gym_gensync.recordings.frequency import NOMINAL, settle_nominal
from gym_gensync.recordings.names import unit_in
from gym_gensync.recordings.recorder import against_waves, as_frames
from gym_gensync.recordings.recording import Recording, typical_step_s
from gym_gensync.recordings.rows import read_rows, station_columns
from gym_gensync.recordings.signals import KEEPABLE, SignalReader
from gym_gensync.recordings.tables.comtrade_files import ComtradeTable
from gym_gensync.recordings.tables.files import naming, open_table, warn_of
from gym_gensync.recordings.tables.table import COLUMN, WARNING, NumberTable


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
    start_s: float = 0.0,
    end_s: float | None = None,
) -> Recording:
    """Read the angle of one bus from a PMU's export, for an env to replay.

    A PMU (phasor measurement unit) reports the bus's angle or frequency many times a second, and
    each report is a frame. The file's layout, columns and units are worked out from the file
    itself, so most files need no option. One that is ambiguous is refused, with the option that
    settles it. docs/recordings.md lists the formats and the checks.

    Frames that are not measurements are left out and counted. An angle that a bus has only in a
    fault, or that contradicts the file's own frequency, gets a warning that names its line.

    ```python
    recording = gym_gensync.read_pmu("pmu.csv")
    print(recording.describe())
    env = gym.make("GenSyncReplay-v0", recording=recording)
    ```

    Args:
        path: A text table, a workbook or a COMTRADE record, as it is or in a gzip or zip file.
        column: The column of the angle or the frequency, by name or by number from 1. A pair of the
            form ``"real,imaginary"`` names the two parts of a phasor.
        unit: The unit of that column. It is ``"deg"`` or ``"rad"`` for an angle, and ``"hz"``,
            ``"mhz"`` or ``"pu"`` for a frequency or its deviation from nominal.
        rate_hz: The frame rate, in Hz, for a file with no time or with stamps that are too coarse
            to tell its frames apart.
        nominal_frequency_hz: The grid's nominal frequency, in Hz. By default it comes from the
            file, or is assumed from the frame rate, or else is 60. A frequency in pu needs it.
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
        keep: The kinds of frame to read although they seem not to be measurements, with commas
            between them, as in ``"unsynchronized,held"``. The kinds are ``marked`` (a quality
            column says so), ``invalid`` and ``unsynchronized`` (the status word says so), ``held``
            (a copy of the frame before), ``collapsed`` (the magnitude has fallen away) and
            ``noise`` (the angle jumps at random).
        start_s: Where the part to use starts, in seconds from the file's first frame.
        end_s: Where it ends, in seconds from the same point. By default it runs to the end.

    Returns:
        The recording, with its time in seconds from zero, and its angle in rad, unwrapped and
            against the nominal frequency. Its ``describe()`` says what was understood.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is faulty or ambiguous. The message names the cause, and the option
            that settles it.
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
        clock = Clock(table, time_column, time_unit, rate_hz, day_first)
        stations = station_columns(table, clock, station_column)
        channel = find_channel(table, {*clock.reserved, *stations}, column, known_unit)
        known_hz = nominal_frequency_hz or stated_hz
        reader = SignalReader(table, channel, known_unit, known_hz, kept, (start_s, end_s))
        if set(channel.columns) & set(clock.columns):
            raise ValueError(
                f"{reader.label} is taken for the time; pass another {COLUMN} or {TIME_COLUMN}"
            )
        optional = [
            c for c in (channel.frequency_column, channel.magnitude_column) if c is not None
        ]
        coded = {c: FlagReader(flag_kind(table, c)) for c in channel.flag_columns}
        rows = read_rows(table, clock, channel.columns, stations, station, optional, coded)
        rows, repeated = order_frames(reader.arrange(rows), clock, reader.measured)
        rows, angle_rad = reader.signal(rows)
        if isinstance(table, NumberTable) and channel.columns[0] not in table.waves:
            reader.doubts += against_waves(table, rows, angle_rad, reader.label)
        nominal_hz, nominal_note = settle_nominal(
            nominal_frequency_hz, stated_hz, reader.seen_hz, 1 / typical_step_s(rows.time_s)
        )
        notes = (
            f"Angle: {reader.label}, {reader.origin}",
            *rows.notes,
            *[f"Kept on request: {', '.join(sorted(kept))}"] * bool(kept),
            *(WARNING + doubt for doubt in reader.doubts),
            nominal_note,
        )
        recording = Recording(
            rows.time_s, angle_rad, nominal_hz, os.fspath(path), notes, repeated, reader.breaks_s
        )
    warn_of(path, notes)
    return recording
