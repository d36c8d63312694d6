"""The records of a PSS/E dynamics file.

A record is a bus's number, a model's name, a unit's id and the model's values. Blanks or commas
part them, over any number of lines. A slash ends the record, and the rest of its line is a comment.
"""

import re
from collections.abc import Container, Iterator
from typing import NamedTuple

_WORD = re.compile(r"""'[^']*'|"[^"]*"|[^\s,'"/]+|,\s*(?=,)|[/'"]""")
_MODEL = re.compile(r"[A-Z][A-Z0-9_ -]{0,31}")
_BUS, _ID = re.compile(r"[0-9]{1,9}"), re.compile(r"[^\s,;:'\"\x00-\x1f\x7f-\x9f]{1,8}")
_NUMBER = re.compile(r"[+-]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([ED][+-]?[0-9]{1,3})?")


class Record(NamedTuple):
    line: int
    model: str
    unit: str
    """As ``"BUS:ID"``, or empty if the record is not about a unit."""
    words: list[str]

    def __str__(self) -> str:
        return f"{self.model} on line {self.line}"

    def values(self, names: list[str]) -> dict[str, float]:
        """Each value by its name. The name ``_`` stands for a word that is no number."""
        if len(self.words) != len(names):
            raise ValueError(f"it has {len(self.words)} values, and needs {len(names)}")
        given = {name: word for name, word in zip(names, self.words, strict=True) if name != "_"}
        for name, word in given.items():
            if not _NUMBER.fullmatch(word):
                raise ValueError(f"{name} is {word[:20]!r}, which is no number")
        return {name: float(word.replace("D", "E")) for name, word in given.items()}


def records_in(text: str, used: Container[str]) -> Iterator[Record]:
    """It refuses a text in which a record of a ``used`` model could be lost or given to another."""
    first, words = 0, list[str]()
    for number, line in enumerate(text.split("\n"), 1):
        if line.lstrip().startswith(("@!", "//")):
            continue
        found = _WORD.findall(line.upper())
        end = found.index("/") if "/" in found else len(found)
        if "'" in found[:end] or '"' in found[:end]:
            raise ValueError(f"line {number}: a quotation mark is not closed")
        first = first if words else number
        for place, word in enumerate(found):
            word = word.strip("'\", \t")
            is_misplaced = len(words) != 1 if place < end else end > 0 and _opens(found, place)
            if word in used and is_misplaced:
                raise ValueError(
                    f"line {number}: {word} is not the second word of a record. End what begins "
                    f"on line {first} with a slash, and start each record on a line of its own"
                )
            if place < end:
                words.append(word)
        if end < len(found) and words:
            yield _record(first, words, used)
            words = []
    if words:
        raise ValueError(f"line {first}: the record has no slash at its end")


def _opens(comment: list[str], place: int) -> bool:
    """Whether this word of a comment looks like the second of a whole record."""
    return bool(_BUS.fullmatch(comment[place - 1])) and "/" in comment[place:]


def _record(line: int, words: list[str], used: Container[str]) -> Record:
    bus, model, unit = [*words, "", ""][:3]
    is_of_unit = _BUS.fullmatch(bus) and _ID.fullmatch(unit)
    if not _MODEL.fullmatch(model) or (model in used and not is_of_unit):
        raise ValueError(
            f"line {line}: expected a bus's number, a model's name and a unit's id, as in "
            f"101 'GENROU' 1, got {' '.join(words[:3])[:60]!r}"
        )
    return Record(line, model, f"{int(bus)}:{unit}" if is_of_unit else "", words[3:])
