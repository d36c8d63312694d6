"""Read a PMU export as the angle of one bus."""

from __future__ import annotations

import os
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from gym_gensync.recordings import angles
from gym_gensync.recordings.angles import TURNS, UNIT
from gym_gensync.recordings.channels import Channel, find_channel, unit_in
from gym_gensync.recordings.clock import TIME_COLUMN, Clock
from gym_gensync.recordings.frames import order_frames, snap_to_grid
from gym_gensync.recordings.frequency import (
    MAX_DEVIATION_HZ,
    NOMINAL,
    absolute_hz,
    deviation_in_hz,
    settle_nominal,
)
from gym_gensync.recordings.recording import Recording, typical_step_s
from gym_gensync.recordings.rows import Rows, read_rows, station_columns
from gym_gensync.recordings.tables.files import naming, open_table
from gym_gensync.recordings.tables.table import COLUMN

_SPELLED = {"deg": "degrees", "rad": "radians"}


@dataclass(frozen=True)
class _Signal:
    """The unwrapped angle, what it was made from, and any nominal frequency seen."""

    angle_rad: NDArray[np.float64]
    origin: str
    nominal_hz: float | None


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
) -> Recording:
    """Read a text table or workbook of PMU frames. Options settle what the file leaves open.

    Args:
        path: The file.
        column: The angle or frequency, by name or by number from 1. 'real,imaginary' names
            the two parts of a phasor.
        unit: 'deg' or 'rad' for an angle; 'hz' or 'mhz' for a frequency or its deviation.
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

    Returns:
        The recording, with time from zero and the unwrapped angle against nominal frequency.
        Its `describe()` says what was understood.

    Raises:
        FileNotFoundError: If there is no such file.
        ValueError: If the file is faulty or ambiguous. The message names the cause, and the
            option that settles it.
    """
    with naming(path):
        known_unit = None if unit is None else unit_in(unit)
        if unit is not None and known_unit is None:
            raise ValueError(f"{UNIT} must be deg, rad, hz or mhz, not {unit!r}")
        if nominal_frequency_hz is not None and not 0 < nominal_frequency_hz < np.inf:
            raise ValueError(f"{NOMINAL} must be positive and finite, not {nominal_frequency_hz}")
        table = open_table(path, encoding=encoding, sheet=sheet, decimal=decimal)
        clock = Clock(
            table,
            time_column=time_column,
            time_unit=time_unit,
            rate_hz=rate_hz,
            day_first=day_first,
        )
        stations = station_columns(table, clock, station_column)
        channel = find_channel(table, {*clock.reserved, *stations}, column)
        label = table.labels(channel.columns)
        if set(channel.columns) & set(clock.columns):
            raise ValueError(
                f"{label} is taken for the time; pass another {COLUMN} or {TIME_COLUMN}"
            )
        beside = [] if channel.frequency_column is None else [channel.frequency_column]
        rows = read_rows(
            table, clock, channel.columns, optional=beside, stations=stations, station=station
        )
        rows = rows.keep(_measured(rows, channel), f"a value in {label}")
        rows, repeated = order_frames(rows, rate_hz)
        rows = snap_to_grid(rows, rate_hz)

        if _is_frequency(rows, channel, known_unit, label):
            signal = _from_frequency(rows, channel, known_unit, nominal_frequency_hz, label)
        else:
            signal = _from_angle(rows, channel, known_unit, nominal_frequency_hz, label)
        nominal_hz, nominal_note = settle_nominal(
            nominal_frequency_hz, signal.nominal_hz, 1 / typical_step_s(rows.time_s)
        )
        return Recording(
            rows.time_s,
            signal.angle_rad,
            nominal_hz,
            source=os.fspath(path),
            notes=(f"Angle: {label}, {signal.origin}", *rows.notes, nominal_note),
            repeated_frames=repeated,
        )


def _measured(rows: Rows, channel: Channel) -> NDArray[np.bool_]:
    """Which rows hold a measurement. Concentrators fill lost frames with zeros."""
    own = rows.values[:, : len(channel.columns)]
    measured = np.isfinite(own).all(axis=1)
    last = rows.values[:, -1]
    has_frequency = channel.frequency_column is not None or channel.kind in ("frequency", "unknown")
    deviation = channel.deviation or channel.unit == "mhz"
    if channel.kind == "phasor" or (has_frequency and not deviation and absolute_hz(last, None)):
        measured &= (own if channel.kind == "phasor" else rows.values).any(axis=1)
    return np.asarray(measured)


def _is_frequency(rows: Rows, channel: Channel, unit: str | None, label: str) -> bool:
    if channel.kind == "unknown":
        if unit is not None:
            return unit not in TURNS
        # An angle that stays near 60 degrees would pass any looser test.
        values = rows.values[:, 0]
        return channel.frequency_column is None and any(
            np.mean(np.abs(values - nominal_hz) < 0.5) > 0.9 for nominal_hz in (50, 60)
        )
    if unit is not None and (unit in TURNS) == (channel.kind == "frequency"):
        raise ValueError(
            f"{UNIT} {unit} does not fit the {channel.kind} in {label}; "
            f"pass another unit, or {COLUMN}"
        )
    return channel.kind == "frequency"


def _from_frequency(
    rows: Rows, channel: Channel, unit: str | None, given_hz: float | None, label: str
) -> _Signal:
    values, unit = rows.values[:, 0], unit or channel.unit
    absolute = absolute_hz(values, given_hz)
    # 50 mHz is an ordinary deviation, and must not be taken for 50 Hz.
    small = np.median(np.abs(values)) < 1e3 * MAX_DEVIATION_HZ
    if absolute is not None and not (small and (channel.deviation or unit == "mhz")):
        deviation_hz, nominal_hz = absolute[0] - absolute[1], absolute[1]
        origin = f"a frequency in {'Hz' if small else 'mHz'}"
    else:
        deviation_hz, written = deviation_in_hz(values, unit, label)
        nominal_hz, origin = None, f"a deviation from nominal in {written}"
    wild = np.flatnonzero(np.abs(deviation_hz) > MAX_DEVIATION_HZ)
    if wild.size:
        raise ValueError(
            f"line {rows.lines[wild[0]]}: {values[wild[0]]:g} in {label}, as {origin}, is over "
            f"{MAX_DEVIATION_HZ:g} Hz from nominal; empty the cell, or pass {UNIT} or {NOMINAL}"
        )
    return _Signal(
        angles.integrate(rows.time_s, deviation_hz), f"integrated from {origin}", nominal_hz
    )


def _from_angle(
    rows: Rows, channel: Channel, unit: str | None, given_hz: float | None, label: str
) -> _Signal:
    deviation_hz, nominal_hz = None, None
    if channel.frequency_column is not None and (
        absolute := absolute_hz(rows.values[:, -1], given_hz)
    ):
        frequency_hz, nominal_hz = absolute
        deviation_hz = frequency_hz - nominal_hz
        deviation_hz[np.abs(deviation_hz) > MAX_DEVIATION_HZ] = np.nan
    if channel.kind == "phasor":
        angle_rad = np.arctan2(rows.values[:, 1], rows.values[:, 0])
        origin = "as real and imaginary parts"
    else:
        unit, reason = _angle_unit(rows, channel, unit, deviation_hz, label)
        angle_rad = rows.values[:, 0] * (2 * np.pi / TURNS[unit])
        origin = f"in {_SPELLED[unit]} ({reason})"
        _refuse_fillers(rows, angle_rad, label)
    return _Signal(angles.unwrap(rows.time_s, angle_rad, deviation_hz), origin, nominal_hz)


def _angle_unit(
    rows: Rows,
    channel: Channel,
    given: str | None,
    deviation_hz: NDArray[np.float64] | None,
    label: str,
) -> tuple[str, str]:
    """The unit and the reason for it. Size proves nothing: unwrapped radians pass 180 too."""
    values = rows.values[:, 0]
    shown, reason = angles.unit_from_wraps(rows.time_s, values), "it wraps at a full turn"
    if given is not None and shown in (None, given):
        return given, "as given"
    if shown is None and deviation_hz is not None:
        shown = angles.unit_from_frequency(rows.time_s, values, deviation_hz)
        reason = "it follows the file's frequency"
    stated = given or channel.unit
    if stated and shown and stated != shown and given != shown:
        raise ValueError(
            f"{label} is said to be in {_SPELLED[stated]}, but {reason} in {_SPELLED[shown]}; "
            f"pass {UNIT} with {shown}"
        )
    if stated:
        return stated, "as named"
    if shown is None:
        units = "deg or rad" if channel.kind == "angle" else "deg, rad, hz or mhz"
        raise ValueError(
            f"{label} states no unit, and its values fit both degrees and radians; "
            f"pass {UNIT} with {units}"
        )
    return shown, reason


def _refuse_fillers(rows: Rows, angle_rad: NDArray[np.float64], label: str) -> None:
    """A filler such as -9999 would otherwise be wrapped into a believable angle."""
    limit_rad = 2 * np.pi * (2 + MAX_DEVIATION_HZ * np.diff(rows.time_s))
    wild = np.flatnonzero(np.abs(np.diff(angle_rad)) > limit_rad)
    if wild.size:
        before, after = rows.values[wild[0] : wild[0] + 2, 0]
        raise ValueError(
            f"line {rows.lines[wild[0] + 1]}: {label} jumps from {before:g} to {after:g}, which "
            f"no bus does; empty the faulty cell, or pass {UNIT} or {COLUMN}"
        )
