"""Turn the COMTRADE record of a relay, a fault recorder or a PMU into a table of PMU frames."""

import re
from typing import Any

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.recordings.angles import single_steps, wrap
from gym_gensync.recordings.channels import OTHER_UNIT
from gym_gensync.recordings.checks import contradiction
from gym_gensync.recordings.frames import MAX_RATE_HZ
from gym_gensync.recordings.frequency import MAX_DEVIATION_HZ, NOMINAL
from gym_gensync.recordings.names import has_other_unit, kind_of, owner, unit_in
from gym_gensync.recordings.rows import Rows
from gym_gensync.recordings.tables.comtrade_files import ComtradeTable
from gym_gensync.recordings.tables.glossary import english
from gym_gensync.recordings.tables.table import WARNING, NumberTable
from gym_gensync.recordings.waveforms import MIN_SAMPLES_A_CYCLE, CycleWindows

_AMPERES = re.compile(r"\((?:[mk]?a|amp(?:ere)?s?)\)")
_VOLTS = re.compile(r"\((?:[mk]?v(?: ?(?:rms|ac))?|volts?)\)")
_ALTERNATING = re.compile(rf"{_AMPERES.pattern}|{_VOLTS.pattern}|\((?:p\.?u\.?)?\)")
# A channel's phase field. A PMU's record adds a letter for the part of the phasor.
_PHASE = re.compile(r"(?P<phase>[abcrst]|l[123]|[p+1]|[-n02])n?(?P<part>[mari])?", re.I)
_PHASE_NAMES = {"r": "a", "s": "b", "t": "c", "p": "+", "1": "+"}
_PARTS = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}
# A PMU's record spreads each station's STAT over status channels with the phases S0 to SF.
_STATUS_BITS = {"SC": 12, "SD": 13, "SE": 14, "SF": 15}


def as_frames(record: ComtradeTable, given_hz: float | None) -> tuple[NumberTable, float | None]:
    """The frames, with each channel under its own number, and their nominal frequency if known."""
    nominal_hz, statuses = given_hz or record.line_frequency_hz, _status_words(record)
    headings = [_headings(record, index) for index in range(len(record.channels))]
    headings += [[f"{station} STAT".strip()] for station in statuses]
    columns = [*record.columns[:-1], *statuses.values()]

    # Where the stamps and the stated rate are far apart, a wave shows which is right.
    table = None
    for time_s in record.clocks:
        if nominal_hz and np.diff(time_s).min() * nominal_hz * MIN_SAMPLES_A_CYCLE <= 1:
            table = _from_waveforms(record, time_s, headings, columns, nominal_hz)
        if (
            table
            and np.nanmedian(np.abs(_slip_hz(table, next(iter(table.waves))))) < MAX_DEVIATION_HZ
        ):
            break
    if table is None:
        time_s, step_s = record.time_s, np.median(np.diff(record.time_s))
        # At four samples a cycle it may be a record of phasors, unless it has nothing but sizes.
        sizes = all(OTHER_UNIT in own and kind_of(own[0]) == "unknown" for own in headings)
        if step_s < (0.9 / MAX_RATE_HZ if not sizes else 1 / (50 * MIN_SAMPLES_A_CYCLE)):
            if not nominal_hz:
                raise ValueError(f"holds waveforms but states no line frequency; pass {NOMINAL}")
            raise ValueError(
                f"has {1 / step_s:.0f} samples a second, but no channel with a wave near "
                f"{nominal_hz:g} Hz, as on a dead line"
                if np.ptp(time_s) * nominal_hz > 3
                else "needs at least 3 whole cycles of a waveform"
            )
        table, nominal_hz = NumberTable(time_s, headings, columns), record.line_frequency_hz
    if not np.array_equal(time_s, record.stated_s):
        table.notes.append("Stamps differ from the stated rate, and were used")
    table.notes[:0], table.pauses = record.notes, record.pauses
    return table, nominal_hz


def against_waves(table: NumberTable, rows: Rows, angle_rad: Array, label: str) -> list[str]:
    """A doubt if no waveform turns as an angle does. A relay may count its own from its phase A."""
    frames, steps = np.searchsorted(table.lines, rows.lines), single_steps(rows.time_s)
    slips = (_slip_hz(table, column)[frames] for column in table.waves)
    doubts = (contradiction(rows, angle_rad, hz, steps, label, "waveform") for hz in slips)
    return min(doubts, key=len, default=[])


def _slip_hz(table: NumberTable, column: int) -> Array:
    """How fast a waveform turns against the nominal frequency, on its way to each frame."""
    steps_s = np.diff(table.time_s, prepend=np.nan)
    return wrap(np.diff(table.columns[column], prepend=0)) / (2 * np.pi * steps_s)


def _unit(channel: Any) -> str:
    return english(f"({channel.uu})")


def _headings(record: ComtradeTable, index: int) -> list[str]:
    """The name, and in words what the channel's unit and phase add to it."""
    channel, name = record.channels[index], record.names[index]
    field = _PHASE.fullmatch(channel.ph)
    if field and field["part"] and kind_of(name) == "unknown":
        name = f"{channel.name} {_PARTS[field['part'].casefold()]} ({channel.uu})"
    headings = [name, channel.name] + [OTHER_UNIT] * has_other_unit(_unit(channel))
    if field:
        phase = field["phase"].casefold()
        headings += [f"phase {_PHASE_NAMES.get(phase, phase)}"] * (phase not in "-n02")
    # An angle's own unit does not tell a current from a voltage, but the magnitude before it does.
    sized = record.channels[index - 1] if index and _is_angle_of(record, index) else channel
    return headings + ["current"] * bool(_AMPERES.fullmatch(_unit(sized)))


def _is_angle_of(record: ComtradeTable, index: int) -> bool:
    """Whether a channel is the angle of the magnitude just before it."""
    before, own = record.names[index - 1 : index + 1]
    return kind_of(own) == "angle" and owner(re.sub(r" \([^(]*\)$", "", before)) == owner(own)


def _status_words(record: ComtradeTable) -> dict[str, Array]:
    words: dict[str, Any] = {}
    for channel, bit in record.bits:
        if (place := _STATUS_BITS.get(channel.ph.upper())) is not None:
            station = re.sub(r"[^_:\s]*$", "", channel.name).rstrip("_: ")
            words[station] = words.get(station, 0.0) + (bit == 1) * 2.0**place
    return words


def _from_waveforms(
    record: ComtradeTable,
    time_s: Array,
    headings: list[list[str]],
    columns: list[Array],
    nominal_hz: float,
) -> NumberTable | None:
    """Each waveform's angle takes its place, and its magnitude comes after all the channels."""
    windows = CycleWindows(time_s, nominal_hz)
    headings, frames = list(headings), [column[windows.samples] for column in columns]
    units, waves = list(map(_unit, record.channels)), dict[int, int]()
    usual = [bool(_ALTERNATING.fullmatch(unit)) for unit in units]
    has_voltage = any(map(_VOLTS.fullmatch, units))
    for index in np.argsort(np.logical_not(usual), kind="stable").tolist():
        channel, unit = record.channels[index], units[index]
        # A unit that is not known here may be volts in another language, if nothing else is.
        if not usual[index] and (has_voltage or has_other_unit(unit) or kind_of(unit) != "unknown"):
            continue
        if not (wave := windows.wave(columns[index], 1e-6 * channel.skew)):
            continue
        has_voltage |= usual[index] and "current" not in headings[index]
        name = re.sub(r"(?i) ?\([mk]?[av]\)$", "", channel.name)
        rest = [heading for heading in headings[index][1:] if heading != OTHER_UNIT]
        headings[index], frames[index] = [f"{name} (rad)", *rest], wave[0]
        headings.append([f"{name} magnitude" + " (pu)" * (unit_in(unit) == "pu"), OTHER_UNIT])
        waves[index] = len(frames)
        frames.append(wave[1])
    if not waves:
        return None
    table = NumberTable(windows.time_s, headings, frames, windows.samples + 1)
    table.notes.append("Waveforms: one phasor a cycle was fitted, over a window of two cycles")
    if all("current" in headings[index] for index in waves):
        table.notes.append(f"{WARNING}no voltage holds a wave, as on a dead line")
    table.waves = waves
    return table
