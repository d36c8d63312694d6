"""Decide from their names which columns of a PMU export hold the bus's angle."""

from __future__ import annotations

import re
from dataclasses import dataclass

import pandas as pd

from gym_gensync.recordings.flags import flag_kind, flag_owner
from gym_gensync.recordings.frequency import stays_near_nominal
from gym_gensync.recordings.names import (
    is_current,
    is_deviation,
    is_magnitude,
    kind_of,
    owner,
    stem,
    word,
)
from gym_gensync.recordings.tables.table import COLUMN, Table

_PHASE = re.compile(
    r"(?:^|(?<![a-z])[vu]|volt(?:age)?|phase|ph) ?"
    r"(?P<phase>[abc]|l[123]|[012]|\+|(?:pos|neg|zero)[a-z]*)n?(?: ?seq[a-z]*)?(?![a-z0-9])"
)
_NEUTRAL = re.compile(word("[vu] ?(?:n|g|e|en)|3[vu]0|neutral|residual"))


@dataclass(frozen=True)
class Channel:
    """Where the bus's angle is to come from, and the columns that go with it.

    Attributes:
        kind: 'angle', 'phasor' (real and imaginary parts), 'frequency', 'unknown', or 'other'
            if the name is of another quantity.
        columns: One column, or two for a phasor.
        frequency_column: A frequency that goes with the angle, if there is one.
        magnitude_column: The size of the voltage, if there is one.
        flag_columns: Those that say whether a frame is a measurement.
    """

    kind: str
    columns: list[int]
    frequency_column: int | None
    magnitude_column: int | None
    flag_columns: list[int]


def find_channel(table: Table, taken: set[int], column: str | int | None) -> Channel:
    """Choose among the columns not `taken` by the time or the station, unless told which."""
    flags = {c: kind for c in range(len(table.names)) if (kind := flag_kind(table, c))}
    free = [
        index
        for index, cells in enumerate(table.sample)
        if index not in taken and (table.is_numeric(index) or (table.names[index] and not cells))
    ]
    kinds = {index: "other" if index in flags else _kind(table, index) for index in free}
    frequencies = [index for index in free if kinds[index] == "frequency"]
    if not frequencies:
        frequencies = [i for i in free if kinds[i] == "unknown" and _near_nominal(table, i)]
    columns = (
        table.find(column, COLUMN) if column is not None else [_choose(table, kinds, frequencies)]
    )

    kind = _kind(table, columns[0])
    if len(columns) == 2:
        kind, columns = "phasor", columns[::-1] if kind == "imaginary" else columns
    elif kind in ("real", "imaginary"):
        kind, columns = "phasor", _pair(table, kinds, columns[0])
    elif kind == "rate":
        raise ValueError(
            f"{table.label(columns[0])} is a rate of change of frequency, and no frequency"
        )
    own, others = columns[0], [index for index in frequencies if index not in columns]
    signals = [c for c in free if c == own or kinds[c] == kinds.get(own) != "unknown"] or [own]
    flag_columns = [
        _own_flag(
            table, [c for c in flags if flags[c] == wanted and c not in columns], own, signals
        )
        for wanted in sorted(set(flags.values()))
    ]
    return Channel(
        kind=kind,
        columns=columns,
        frequency_column=None if kind == "frequency" else _closest(table, others, own),
        magnitude_column=None if kind == "phasor" else _magnitude(table, free, own, signals),
        flag_columns=[index for index in flag_columns if index is not None],
    )


def _kind(table: Table, column: int) -> str:
    """By the name, or else by what the other rows of the header say."""
    kinds = map(kind_of, (table.names[column], *table.headings[column][1:]))
    return next((kind for kind in kinds if kind != "unknown"), "unknown")


def _is_current(table: Table, column: int) -> bool:
    # A micro-PMU calls its voltages L1 to L3, and its currents C1 to C3.
    if re.fullmatch("c[123]", " ".join(owner(table.names[column]))):
        return any(owner(name) == {"l1"} for name in table.names)
    return any(map(is_current, (table.names[column], *table.headings[column][1:])))


def _choose(table: Table, kinds: dict[int, str], frequencies: list[int]) -> int:
    def voltages(kind: str) -> list[int]:
        return [c for c, own in kinds.items() if own == kind and not _is_current(table, c)]

    unknown = [c for c, kind in kinds.items() if kind == "unknown" and c not in frequencies]
    # With no header, a lone column beside the frequency is tried as its angle.
    nameless = [index for index in unknown if not table.names[index]]
    found = voltages("angle") or voltages("real") or nameless or frequencies or unknown
    if not found:
        raise ValueError(
            "has no voltage angle, phasor or frequency in "
            f"{table.labels(list(kinds)) or 'any column'}; if one is misnamed, pass {COLUMN}"
        )
    found = [index for index in found if table.sample[index]] or found
    phases = [index for index in found if not _NEUTRAL.search(stem(table.names[index]))]
    choice = found[0] if len(found) == 1 else _leading_phase({c: table.names[c] for c in phases})
    if choice is None:
        stated = {c: h for c in found for h in table.headings[c] if re.fullmatch(r"phase \S+", h)}
        choice = _leading_phase(stated)
    if choice is None:
        raise ValueError(
            f"could be read from {table.labels(found)}; pass {COLUMN} with a name or number"
        )
    return choice


def _leading_phase(names: dict[int, str]) -> int | None:
    """The positive sequence, or else phase A, if the columns are phases of one voltage."""
    phases: dict[str, int] = {}
    stations = set()
    for column, name in names.items():
        words = stem(name)
        match = _PHASE.search(words)
        if match is None or match["phase"][:3] in phases:
            return None
        phases[match["phase"][:3]] = column
        rest = words[: match.start()] + " " + words[match.end() :]
        stations.add(tuple(re.sub(word("v|u|volt(?:age)?|phase"), " ", rest).split()))
    # V1 and V2 alone may as well be two buses.
    lettered = phases.keys() >= {"a", "b", "c"}
    sequence = ["1"] if lettered or phases.keys() == {"0", "1", "2"} else []
    leaders = ["pos", "+", *sequence, *(["a"] if lettered else []), "l1"]
    leader = next((phase for phase in leaders if phase in phases), None)
    return phases[leader] if leader and len(stations) == 1 else None


def _pair(table: Table, kinds: dict[int, str], column: int) -> list[int]:
    is_real = _kind(table, column) == "real"
    partners = [
        index
        for index, kind in kinds.items()
        if kind == ("imaginary" if is_real else "real")
        and stem(table.names[index]) == stem(table.names[column])
    ]
    if len(partners) > 1:
        partners = [index for index in partners if index == column + (1 if is_real else -1)]
    if not partners:
        raise ValueError(
            f"{table.label(column)} is half of a phasor; pass {COLUMN} with both parts, "
            "as 'real,imaginary'"
        )
    return [column, partners[0]] if is_real else [partners[0], column]


def _closest(table: Table, frequencies: list[int], column: int) -> int | None:
    """The frequency that shares the most words with a column, or else the next to its right."""
    words = set(stem(table.names[column]).split())

    def closeness(index: int) -> tuple[int, bool, bool, int]:
        name = table.names[index]
        shared = words & set(stem(name).split())
        return len(shared), not is_deviation(name), index > column, -abs(index - column)

    return max(frequencies, key=closeness, default=None)


def _magnitude(table: Table, free: list[int], column: int, signals: list[int]) -> int | None:
    """The magnitude of the same station and phase. Another's may be dead while this one lives."""
    words, current = owner(table.names[column]), _is_current(table, column)
    owners = {
        index: owner(table.names[index])
        for index in free
        if index != column
        and is_magnitude(table.names[index])
        and _is_current(table, index) == current
    }
    found = [index for index, own in owners.items() if own == words]
    if not found:
        related = [index for index, own in owners.items() if own <= words or words <= own]
        found = related if len(related) == 1 else []
    return _in_same_group(found, column, signals)


def _own_flag(table: Table, flags: list[int], column: int, signals: list[int]) -> int | None:
    """Of several flags of one kind, the one that names this station and not another."""
    owners = {signal: owner(table.names[signal]) for signal in {*signals, column}}
    shared = {}
    for flag in flags:
        words = flag_owner(table.names[flag])
        counts = {signal: len(words & own) for signal, own in owners.items()}
        if counts[column] == max(counts.values()):
            shared[flag] = counts[column], -len(words)
    found = [flag for flag, fit in shared.items() if fit == max(shared.values())]
    return _in_same_group(found, column, signals)


def _in_same_group(found: list[int], column: int, signals: list[int]) -> int | None:
    """Where names repeat, each group of columns is laid out as the first one is."""
    before = bool(found) and found[0] < min(signals)
    return min(found, key=lambda c: ((c < column) != before, abs(c - column)), default=None)


def _near_nominal(table: Table, column: int) -> bool:
    if not table.sample[column]:
        return False
    values = table.numbers(column, strict=False)(pd.Series(table.sample[column], dtype=object))
    return stays_near_nominal(values)
