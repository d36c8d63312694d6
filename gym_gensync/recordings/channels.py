"""Decide from their names which columns of a PMU export hold the bus's angle."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gym_gensync.recordings.tables.table import COLUMN, Table


def _word(forms: str) -> str:
    return rf"(?<![a-z])(?:{forms})(?![a-z])"


# Names are compared in lower case, so 'VoltageAng' and 'VOLTAGEANG' must both match as one word.
_UNITS = {
    "deg": _word("deg|degs|degrees?|grad") + "|°|(?<=ang)deg|(?<=angle)deg",
    "rad": _word("rad|rads|radians?") + "|(?<=ang)rad|(?<=angle)rad",
    "mhz": "mhz|millihertz",
    "hz": "hz|hertz",
}
_NEVER = re.compile(
    r"dfdt|df/dt|rocof|(?:hz|rad|deg)[ _]?(?:/|per)[ _]?s|rate.?of.?change|nominal|temperat"
    r"|power.?(?:factor|ang)|" + _word("pf|temp")
)
_KINDS = {
    "other": r"(?<!i)mag|ampl|rms|betrag|[vi]phm|status|quality|flag|digital|power|"
    + _word(r"stat|[km]w|m?var"),
    "real": r"real|" + _word("[vui]?[abc]?re|[vui]r"),
    "imaginary": r"imag(?:inary)?|" + _word("[vui]?[abc]?im|[vui]i"),
    "angle": r"angle|ang(?![a-z])|ang(?=deg|rad)|winkel|theta|[θφδ]|(?<=[vi])pha(?![a-z])|"
    + _word("phi|arg|ang[abc]"),
    "frequency": r"fr[eé]q[a-z]*|frecuencia|" + _word("[dδ]?f"),
}
_DEVIATION = re.compile(r"dev|delta|δ|offset|error|abw|" + _word("df|dfreq"))
_CURRENT = re.compile(r"curr|strom|" + _word("i[abclnp]?|i[abc]n|ipos|amps?"))
_PHASE = re.compile(
    r"(?:^|(?<![a-z])[vu]|volt(?:age)?|phase|ph) ?"
    r"(?P<phase>[abc]|l[123]|[012]|\+|(?:pos|neg|zero)[a-z]*)n?(?: ?seq[a-z]*)?(?![a-z0-9])"
)


@dataclass(frozen=True)
class Channel:
    """Where the bus's angle is to come from.

    Attributes:
        kind: 'angle', 'phasor' (real and imaginary parts), 'frequency' or 'unknown'.
        columns: One column, or two for a phasor.
        unit: The unit that the name states, if any.
        deviation: Whether the name says that a frequency is counted from nominal.
        frequency_column: A frequency that goes with the angle, if there is one.
    """

    kind: str
    columns: list[int]
    unit: str | None
    deviation: bool
    frequency_column: int | None


def find_channel(table: Table, taken: set[int], column: str | int | None) -> Channel:
    """Choose among the columns not `taken` by the time or the station, unless told which."""
    free = [
        index
        for index, cells in enumerate(table.sample)
        if index not in taken and (table.is_numeric(index) or (table.names[index] and not cells))
    ]
    kinds = {index: _kind(table.names[index]) for index in free}
    frequencies = [index for index in free if kinds[index] == "frequency"]
    if not frequencies:
        frequencies = [i for i in free if kinds[i] == "unknown" and _near_nominal(table, i)]
    columns = (
        table.find(column, COLUMN) if column is not None else [_choose(table, kinds, frequencies)]
    )

    kind = _kind(name := table.names[columns[0]])
    if len(columns) == 2:
        kind, columns = "phasor", columns[::-1] if kind == "imaginary" else columns
    elif kind in ("real", "imaginary"):
        kind, columns = "phasor", _pair(table, kinds, columns[0])
    elif kind == "other":
        kind = "unknown"
    others = [index for index in frequencies if index not in columns]
    return Channel(
        kind=kind,
        columns=columns,
        unit=unit_in(name),
        deviation=bool(_DEVIATION.search(name.casefold())),
        frequency_column=None if kind == "frequency" else _closest(table, others, columns[0]),
    )


def unit_in(name: str) -> str | None:
    """The unit of angle or frequency that a name states: 'deg', 'rad', 'mhz' or 'hz'."""
    return next((unit for unit, form in _UNITS.items() if re.search(form, name.casefold())), None)


def _kind(name: str) -> str:
    name = name.casefold()
    unit = unit_in(name)
    if _NEVER.search(name):
        return "other"
    if unit is not None:
        return "frequency" if unit.endswith("hz") else "angle"
    # A station may be called Magnolia or Montreal, and the quantity comes after the station.
    matches = [(m.end(), kind) for kind, form in _KINDS.items() for m in re.finditer(form, name)]
    if matches:
        return max(matches, key=lambda match: match[0])[1]
    return "angle" if name.endswith("phase") else "unknown"


def _stem(name: str) -> str:
    """What is left of a name without its quantity and unit: the station, signal and phase."""
    name = re.sub(r"(?<=ang)(?=[abc]$)", " ", name.casefold())
    for form in (*_UNITS.values(), *(_KINDS[kind] for kind in ("angle", "frequency"))):
        name = re.sub(form, " ", name)
    name = re.sub(r"real|imag(?:inary)?|(?:re|im|(?<=[vui])[ri])(?![a-z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|\+", name))


def _choose(table: Table, kinds: dict[int, str], frequencies: list[int]) -> int:
    def of_kind(kind: str) -> list[int]:
        return [index for index, own in kinds.items() if own == kind]

    def not_currents(columns: list[int]) -> list[int]:
        return [index for index in columns if not _CURRENT.search(_stem(table.names[index]))]

    unknown = [index for index in of_kind("unknown") if index not in frequencies]
    # With no header, a lone column beside the frequency is tried as its angle.
    nameless = [index for index in unknown if not table.names[index]]
    found = (
        not_currents(of_kind("angle"))
        or not_currents(of_kind("real"))
        or nameless
        or frequencies
        or unknown
    )
    if not found:
        raise ValueError(
            "has no voltage angle, phasor or frequency in "
            f"{table.labels(list(kinds)) or 'any column'}; pass {COLUMN}"
        )
    found = [index for index in found if table.sample[index]] or found
    choice = found[0] if len(found) == 1 else _leading_phase(table, found)
    if choice is None:
        raise ValueError(
            f"could be read from {table.labels(found)}; pass {COLUMN} with a name or number"
        )
    return choice


def _leading_phase(table: Table, columns: list[int]) -> int | None:
    """The positive sequence, or else phase A, if the columns are phases of one voltage."""
    phases: dict[str, int] = {}
    stations = set()
    for column in columns:
        stem = _stem(table.names[column])
        match = _PHASE.search(stem)
        if match is None or match["phase"][:3] in phases:
            return None
        phases[match["phase"][:3]] = column
        rest = stem[: match.start()] + " " + stem[match.end() :]
        stations.add(tuple(re.sub(_word("v|u|volt(?:age)?|phase"), " ", rest).split()))
    # V1 and V2 alone may as well be two buses.
    lettered = phases.keys() >= {"a", "b", "c"}
    sequence = ["1"] if lettered or phases.keys() == {"0", "1", "2"} else []
    leaders = ["pos", "+", *sequence, *(["a"] if lettered else []), "l1"]
    leader = next((phase for phase in leaders if phase in phases), None)
    return phases[leader] if leader and len(stations) == 1 else None


def _pair(table: Table, kinds: dict[int, str], column: int) -> list[int]:
    is_real = _kind(table.names[column]) == "real"
    partners = [
        index
        for index, kind in kinds.items()
        if kind == ("imaginary" if is_real else "real")
        and _stem(table.names[index]) == _stem(table.names[column])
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
    words = set(_stem(table.names[column]).split())

    def closeness(index: int) -> tuple[int, bool, int]:
        shared = words & set(_stem(table.names[index]).split())
        return len(shared), index > column, -abs(index - column)

    return max(frequencies, key=closeness, default=None)


def _near_nominal(table: Table, column: int) -> bool:
    if not table.sample[column]:
        return False
    values = table.numbers(column, strict=False)(pd.Series(table.sample[column], dtype=object))
    return any(np.mean(np.abs(values - nominal_hz) < 0.5) > 0.9 for nominal_hz in (50, 60))
