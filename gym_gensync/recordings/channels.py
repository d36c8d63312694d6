"""Decide from their names which columns of a PMU export hold the bus's angle."""

import re
from dataclasses import dataclass

from gym_gensync.recordings import names
from gym_gensync.recordings.angles import TURNS
from gym_gensync.recordings.flags import flag_kind, flag_owner
from gym_gensync.recordings.frequency import stays_near_nominal
from gym_gensync.recordings.phases import leading_phase
from gym_gensync.recordings.tables.table import COLUMN, Table

OTHER_UNIT = "has another quantity's unit"
"""The heading of a column that is no angle or frequency by a unit that its format states."""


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
        tentative: Whether it is only tried as an angle, since no English word calls it one.
    """

    kind: str
    columns: list[int]
    frequency_column: int | None
    magnitude_column: int | None
    flag_columns: list[int]
    tentative: bool


def find_channel(
    table: Table, taken: set[int], column: str | int | None, unit: str | None
) -> Channel:
    """Choose among the columns not `taken` by the time or the station, unless told which."""
    flags = {c: kind for c in range(len(table.names)) if (kind := flag_kind(table, c))}
    free = [
        index
        for index, cells in enumerate(table.sample)
        if index not in taken and (table.is_numeric(index) or (table.names[index] and not cells))
    ]
    kinds = {index: "other" if index in flags else _kind(table, index) for index in free}
    frequencies = [index for index in free if kinds[index] == "frequency"] or [
        index
        for index in free
        if kinds[index] == "unknown"
        and not names.is_voltage(table.names[index])
        and stays_near_nominal(table.sampled(index))
    ]
    columns = (
        _choose(table, kinds, frequencies, unit) if column is None else table.find(column, COLUMN)
    )

    kind = _kind(table, columns[0])
    if len(columns) == 2:
        kind, columns = "phasor", columns[::-1] if kind == "imaginary" else columns
    elif kind in ("real", "imaginary"):
        kind, columns = "phasor", _pair(table, kinds, columns[0])
    elif kind in ("rate", "barred"):
        raise ValueError(_objection(table, columns[0]))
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
        tentative=column is None and names.kind_of(table.names[own], translate=False) != "angle",
    )


def _kind(table: Table, column: int) -> str:
    """By the name, or else by the other rows of the header. 'barred' whatever its values are."""
    kinds = map(names.kind_of, (table.names[column], *table.headings[column][1:]))
    kind = next((kind for kind in kinds if kind != "unknown"), "unknown")
    other = names.has_other_unit(table.names[column]) or OTHER_UNIT in table.headings[column]
    # The parts of a phasor are in volts, and a rate has a refusal of its own.
    return "barred" if other and kind not in ("real", "imaginary", "rate") else kind


def _objection(table: Table, column: int) -> str:
    if _kind(table, column) == "rate":
        return f"{table.label(column)} is a rate of change of frequency, and no frequency"
    if table.waves:
        return f"{table.label(column)} holds no wave: the line is dead, or it is no waveform"
    return f"{table.label(column)} is named as neither an angle nor a frequency: it {OTHER_UNIT}"


def _why_none(table: Table, kinds: dict[int, str]) -> str:
    """The columns, with what is wrong with the likeliest one, or else with advice."""
    if not kinds:
        return "any column"
    barred = [c for c, kind in kinds.items() if kind == "barred" and not _is_current(table, c)]
    barred = [column for column in barred if column not in table.waves.values()]
    if not barred and set(kinds.values()) <= {"barred", "rate"}:
        barred = list(kinds)
    cause = _objection(table, barred[0]) if barred else f"if one is misnamed, pass {COLUMN}"
    return f"{table.labels(list(kinds))}; {cause}"


def _is_current(table: Table, column: int) -> bool:
    # A micro-PMU calls its voltages L1 to L3, and its currents C1 to C3.
    if re.fullmatch("c[123]", " ".join(names.owner(table.names[column]))):
        return any(names.owner(name) == {"l1"} for name in table.names)
    return any(map(names.is_current, (table.names[column], *table.headings[column][1:])))


def _choose(
    table: Table, kinds: dict[int, str], frequencies: list[int], unit: str | None
) -> list[int]:
    def voltages(kind: str) -> list[int]:
        return [c for c, own in kinds.items() if own == kind and not _is_current(table, c)]

    def may_be_angle(column: int) -> bool:
        return not frequencies or (unit in TURNS if unit else any(table.sampled(column) % 1 > 0))

    unknown = [c for c, kind in kinds.items() if kind == "unknown" and c not in frequencies]
    # With no header, a column beside the frequency is tried as its angle, unless it only counts.
    nameless = [c for c in unknown if not table.names[c] and may_be_angle(c)]
    found = voltages("angle") or voltages("real") or nameless or frequencies or unknown
    if not found:
        raise ValueError(f"has no voltage angle, phasor or frequency in {_why_none(table, kinds)}")
    found = [c for c in found if c in table.waves] or [c for c in found if table.sample[c]] or found
    # A word of another language never makes a file ambiguous that is clear without it.
    plain = [c for c in found if names.kind_of(table.names[c], translate=False) == kinds[c]]
    for group in (found, plain or frequencies):
        choice = (group[0], "only clear one") if len(group) == 1 else leading_phase(table, group)
        if choice is not None:
            rest = table.labels([index for index in found if index != choice[0]])
            note = f"Chosen: the {choice[1]}, and not {rest}; {COLUMN} picks another"
            table.notes[:0] = [note] * bool(rest)
            return [choice[0]]
    raise ValueError(
        f"could be read from {table.labels(found + frequencies * (found == nameless))}; "
        f"pass {COLUMN} with a name or number"
    )


def _pair(table: Table, kinds: dict[int, str], column: int) -> list[int]:
    is_real = _kind(table, column) == "real"
    partners = [
        index
        for index, kind in kinds.items()
        if kind == ("imaginary" if is_real else "real")
        and names.stem(table.names[index]) == names.stem(table.names[column])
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
    words = set(names.stem(table.names[column]).split())

    def closeness(index: int) -> tuple[int, bool, bool, int]:
        name = table.names[index]
        shared = words & set(names.stem(name).split())
        return len(shared), not names.is_deviation(name), index > column, -abs(index - column)

    return max(frequencies, key=closeness, default=None)


def _magnitude(table: Table, free: list[int], column: int, signals: list[int]) -> int | None:
    """The magnitude of the same station and phase. Another's may be dead while this one lives."""
    if column in table.waves:
        return table.waves[column]
    words, current = names.owner(table.names[column]), _is_current(table, column)
    owners = {
        index: names.owner(table.names[index])
        for index in free
        if index != column
        and names.is_magnitude(table.names[index])
        and _is_current(table, index) == current
    }
    found = [index for index, own in owners.items() if own == words]
    if not found:
        related = [index for index, own in owners.items() if own <= words or words <= own]
        found = related if len(related) == 1 else []
    return _in_same_group(found, column, signals)


def _own_flag(table: Table, flags: list[int], column: int, signals: list[int]) -> int | None:
    """Of several flags of one kind, the one that names this station and not another."""
    owners = {signal: names.owner(table.names[signal]) for signal in {*signals, column}}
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
