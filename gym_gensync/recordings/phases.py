"""Choose one of several columns, if they are all of the same bus."""

import re

import numpy as np

from gym_gensync.recordings.names import stem, word
from gym_gensync.recordings.tables.table import Table

_VOLTAGE = r"(?:(?<![a-z])[vu]|volt(?:age)?+|ph(?:ase)?+) ?(?:seq[a-z]* ?)?"
_USUAL = r"[abc]|l[123]|[012]|\+|(?:pos|neg|zero)[a-z]*"
_RARER = "l?(?:[abcrstuvwy]{1,2}|[123]{2})|red|yellow|blue"
_END = r"(?: ?[nge])?(?: ?seq[a-z]*)?(?![a-z0-9])"
# A letter alone after a station's name may as well be the next station, as in 'Bus B'.
_MARKS = [
    re.compile(f"{before}(?P<mark>{marks}){_END}")
    for before, marks in (
        (_VOLTAGE, _USUAL),
        (_VOLTAGE, _RARER),
        ("^", _USUAL),
        ("(?<![a-z])", r"[abc](?= phase)|pos(?:itive)?|neg(?:ative)?|zero"),
    )
]
_NEUTRAL = re.compile(word("[vu] ?(?:n|g|e|en)|3[vu]0|neutral|residual"))
# A relay's other inputs: the one voltage that it synchronizes with, its battery and the currents.
_SPARE = re.compile(word("[vu] ?(?:s|x|syn[a-z]*|ref|dc)|syn[a-z]*|il?[a-y]"))
# Each mark that can lead, the best first, with the marks of which one must be beside it.
_POSITIVE = {"pos": "pos", "+": "+", "1": "a 0"}
_FIRST = {"a": "a", "l1": "l1", "la": "lb", "r": "t y", "u": "w", "red": "yel"}
_FIRST |= {"ab": "bc", "lab": "lbc", "12": "23", "l12": "l23", "rs": "st", "ry": "yb", "uv": "vw"}


def leading_phase(table: Table, columns: list[int]) -> tuple[int, str] | None:
    """The positive sequence or else the first phase, and which of the two it is."""
    stems = {c: re.sub(r"(?<=l[123]) l(?=[123])", "", stem(table.names[c])) for c in columns}
    phases = {
        column: words
        for column, words in stems.items()
        if not _NEUTRAL.search(words) and (_MARKS[0].search(words) or not _SPARE.search(words))
    }
    stated = {c: h for c in columns for h in table.headings[c] if re.fullmatch(r"phase \S+", h)}
    return _by_name(phases) or _by_name(stated) or _by_angle(table, list(phases))


def _by_name(names: dict[int, str]) -> tuple[int, str] | None:
    marks: dict[str, int] = {}
    stations = set()
    for column, words in names.items():
        match = next(filter(None, (form.search(words) for form in _MARKS)), None)
        if match is None or match["mark"][:3] in marks:
            return None
        marks[match["mark"][:3]] = column
        rest = words[: match.start()] + " " + words[match.end() :]
        stations.add(tuple(re.sub(word("v|u|volt(?:age)?|phase"), " ", rest).split()))
    # A and B alone may as well be two buses, and so may 1 and 2.
    if len(stations) == 1 and marks.keys() != {"a", "b"}:
        for mark, others in (_POSITIVE | _FIRST).items():
            if mark in marks and marks.keys() & others.split():
                return marks[mark], "positive sequence" if mark in _POSITIVE else "first phase"
    return None


def _by_angle(table: Table, columns: list[int]) -> tuple[int, str] | None:
    """Three angles in a row that lie a third of a turn apart are phases, whatever their names.

    Beside them, a lone waveform is a relay's spare input, but a lone phasor is another station.
    """
    if len(columns) < 3 or not (table.waves or len(columns) == 3):
        return None
    samples = [table.sampled(column) for column in columns]
    angles = np.array([sample[: min(map(len, samples))] for sample in samples])
    turns = np.exp(1j * np.multiply.outer([1, np.pi / 180], angles))
    balanced = np.abs(turns[:, :-2] + turns[:, 1:-1] + turns[:, 2:]) < 0.2
    firsts = np.flatnonzero(balanced.mean(axis=2).max(axis=0) > 0.5)
    return (columns[firsts[0]], "first phase") if firsts.size and np.ptp(firsts) < 3 else None
