"""Turn the COMTRADE record of a relay, a fault recorder or a PMU into a table of PMU frames."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_gensync.recordings.angles import wrap
from gym_gensync.recordings.frames import MAX_RATE_HZ
from gym_gensync.recordings.frequency import MAX_DEVIATION_HZ, NOMINAL
from gym_gensync.recordings.names import OTHER_UNIT, has_other_unit, kind_of, owner, unit_in
from gym_gensync.recordings.tables.comtrade_files import ComtradeTable
from gym_gensync.recordings.tables.glossary import english
from gym_gensync.recordings.tables.table import NumberTable
from gym_gensync.recordings.waveforms import MIN_SAMPLES_A_CYCLE, CycleWindows

_AMPERES = re.compile(r"\((?:[mk]?a|amp(?:ere)?s?)\)")
_VOLTS = re.compile(r"\((?:[mk]?v(?: ?(?:rms|ac))?|volts?|p\.?u\.?|)\)")
_NO_WAVE = "the line is dead, or the channel is no waveform"
# A channel's phase field. A PMU's record adds a letter for the part of the phasor.
_PHASE = re.compile(r"(?P<phase>[abcrst]|l[123]|[p+1]|[-n02])n?(?P<part>[mari])?", re.I)
_PHASE_NAMES = {"r": "a", "s": "b", "t": "c", "p": "+", "1": "+"}
_PARTS = {"m": "magnitude", "a": "angle", "r": "real", "i": "imaginary"}
# A PMU's record spreads each station's STAT over status channels with the phases S0 to SF.
_STATUS_BITS = {"SC": 12, "SD": 13, "SE": 14, "SF": 15}


def as_frames(record: ComtradeTable, given_hz: float | None) -> tuple[NumberTable, float | None]:
    """The frames, with each channel under its own number, and their nominal frequency if known."""
    nominal_hz = given_hz or record.line_frequency_hz
    rate_hz = 1 / min(np.diff(record.time_s).min(), np.diff(record.stated_s).min())
    headings = [_headings(record, index) for index in range(len(record.channels))]
    columns = record.columns[:-1]
    for station, status in _status_words(record).items():
        headings, columns = [*headings, [f"{station} STAT".strip()]], [*columns, status]

    table, stamped = None, not np.array_equal(record.time_s, record.stated_s)
    if nominal_hz is not None and rate_hz >= MIN_SAMPLES_A_CYCLE * nominal_hz:
        table = _from_waveforms(record, record.time_s, headings, columns, nominal_hz)
        # Where the stamps and the stated rate are far apart, the wave shows which is right.
        if stamped and (table is None or not _near_nominal(table)):
            table = _from_waveforms(record, record.stated_s, headings, columns, nominal_hz)
            stamped = False
    if table is None:
        if np.median(np.diff(record.time_s)) < 0.9 / MAX_RATE_HZ:
            raise ValueError(
                f"has {rate_hz:.0f} samples a second, but no channel with a wave near "
                f"{nominal_hz:g} Hz, as on a dead line"
                if nominal_hz
                else f"holds waveforms but states no line frequency; pass {NOMINAL}"
            )
        table, nominal_hz = NumberTable(record.time_s, headings, columns), record.line_frequency_hz
    table.notes[:0] = record.notes + ["Stamps differ from the stated rate, and were used"] * stamped
    table.doubts += record.doubts
    table.pauses = record.pauses
    for index, channel in enumerate(record.channels):
        # The parts of a phasor are in volts.
        kept = index in table.waves or kind_of(headings[index][0]) in ("real", "imaginary")
        if has_other_unit(_unit(channel)) and not kept:
            table.objections.setdefault(index, OTHER_UNIT)
    return table, nominal_hz


def wave_slips_hz(table: NumberTable) -> list[NDArray[np.float64]]:
    """How fast each waveform turns against the nominal frequency, on its way to each frame."""
    steps_s = np.diff(table.time_s, prepend=np.nan)
    return [wrap(np.diff(table.columns[c], prepend=0)) / (2 * np.pi * steps_s) for c in table.waves]


def _near_nominal(table: NumberTable) -> bool:
    return any(np.mean(np.abs(slip) < MAX_DEVIATION_HZ) > 0.5 for slip in wave_slips_hz(table))


def _unit(channel: Any) -> str:
    return english(f"({channel.uu})")


def _headings(record: ComtradeTable, index: int) -> list[str]:
    """The name, and in words what the channel's unit and phase add to it."""
    channel, name = record.channels[index], record.names[index]
    field = _PHASE.fullmatch(channel.ph)
    if field and field["part"] and kind_of(name) == "unknown":
        name = f"{channel.name} {_PARTS[field['part'].casefold()]} ({channel.uu})"
    headings = [name, channel.name]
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


def _status_words(record: ComtradeTable) -> dict[str, NDArray[np.float64]]:
    words: dict[str, Any] = {}
    for channel, bit in record.bits:
        if (place := _STATUS_BITS.get(channel.ph.upper())) is not None:
            station = re.sub(r"[^_:\s]*$", "", channel.name).rstrip("_: ")
            words[station] = words.get(station, 0.0) + (bit == 1) * 2.0**place
    return words


def _from_waveforms(
    record: ComtradeTable,
    time_s: NDArray[np.float64],
    headings: list[list[str]],
    columns: list[NDArray[np.float64]],
    nominal_hz: float,
) -> NumberTable | None:
    """Each waveform's angle takes its place, and its magnitude comes after all the channels."""
    windows = CycleWindows(time_s, nominal_hz)
    if len(windows.time_s) < 2:
        if np.median(np.diff(time_s)) * MAX_RATE_HZ > 0.9:
            return None
        raise ValueError("needs at least 3 whole cycles of a waveform")
    headings, frames = list(headings), [column[windows.samples] for column in columns]
    waves, objections, voltages = [], {}, []
    for index, (channel, values) in enumerate(zip(record.channels, columns, strict=False)):
        unit = _unit(channel)
        usual = _VOLTS.fullmatch(unit) or _AMPERES.fullmatch(unit)
        if not usual and (has_other_unit(unit) or kind_of(unit) != "unknown"):
            continue
        wave = windows.wave(values, 1e-6 * channel.skew)
        if _VOLTS.fullmatch(unit) and has_other_unit(unit):
            voltages.append(wave)
            if wave is None and kind_of(headings[index][0]) not in ("real", "imaginary"):
                objections[index] = f"holds no wave near {nominal_hz:g} Hz: {_NO_WAVE}"
        if wave is None:
            continue
        name, rest = re.sub(r"(?i) ?\([mk]?[av]\)$", "", channel.name), headings[index][1:]
        headings[index], frames[index] = [f"{name} (rad)", *rest], wave.angle_rad
        headings.append([f"{name} magnitude" + " (pu)" * (unit_in(unit) == "pu")])
        headings[-1] += ["current"] * ("current" in rest)
        objections[len(frames)] = OTHER_UNIT
        frames.append(wave.size)
        waves.append(index)
    if not waves:
        return None
    table = NumberTable(windows.time_s, headings, frames, windows.samples + 1)
    table.notes.append("Waveforms: one phasor a cycle was fitted, over a window of two cycles")
    table.waves, table.objections = waves, objections
    if voltages and not any(voltages):
        table.doubts.append(f"no voltage holds a wave: {_NO_WAVE}")
    return table
