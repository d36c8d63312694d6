"""Find what separates the cells of a text table, and split sample lines by it."""

import csv
import re
import sys
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from gym_gensync.recordings.tables.cells import is_value

# In order of preference. One space means any run of spaces, two mean a run of two or more.
_SEPARATORS = ("\t", ";", "|", ",", "  ", " ")
_WORDS = {
    "  ": re.compile(r"\S+(?: \S+)*"),
    # A date, the time after it and an AM or PM stay one cell, and so do a name and its unit.
    " ": re.compile(
        r'"[^"]*"|(?:\d+[-/.]\d+[-/.]\d+ (?=\d+:))?\S+(?: [AaPp][Mm](?!\S)| [(\[]\S+[)\]])?'
    ),
}
COMMENT_MARKS = ("# ", "//", "%")
# Joins the cells of an aligned line, so that pandas can read it like any other.
CELL_BREAK = "\x1f"


@dataclass(frozen=True)
class Splitter:
    """Splits lines into cells.

    Attributes:
        separator: One of the separators above.
        spans: For aligned text, the range of characters that each column covers.
        sparse: How many of the last columns have a name, but mostly nothing under it.
    """

    separator: str
    spans: tuple[tuple[int, int], ...] = ()
    sparse: int = 0

    @property
    def aligned(self) -> bool:
        """Whether spaces separate the cells."""
        return self.separator in _WORDS

    def split(self, line: str) -> list[str]:
        """The trimmed cells of one line."""
        if not self.aligned:
            cells = next(csv.reader([line], delimiter=self.separator, skipinitialspace=True), [])
            return [cell.strip() for cell in cells]
        words = _WORDS[self.separator].findall(line)
        if self._leaves_sparse_empty(line, words):
            words += [""] * self.sparse
        elif 0 < len(words) < len(self.spans):
            words = self._place(line)
        elif len(words) > len(self.spans) and not any(map(is_value, words)):
            words = self._fit_names(line) or words
        return [word.strip('"') for word in words] if '"' in line else words

    def delimit(self, text: str, numbers: Sequence[int]) -> str:
        """Turn whole aligned lines, which have the given numbers, into delimited ones."""
        quick = (
            ("\n" + text).replace(self.separator, CELL_BREAK).replace(CELL_BREAK + " ", CELL_BREAK)
        )
        if self.separator == " " and ":" in text:
            quick = re.sub(
                rf"{CELL_BREAK}(?=\d\d?:)(?<=[-/.]\d\d.)|{CELL_BREAK}(?=\d\d?:)(?<=[-/.]\d{{4}}.)",
                " ",
                quick,
            )
        while 2 * CELL_BREAK in quick:
            quick = quick.replace(2 * CELL_BREAK, CELL_BREAK)
        quick = quick.replace("\n" + CELL_BREAK, "\n").replace(CELL_BREAK + "\n", "\n")
        full = quick.count(CELL_BREAK) == (len(self.spans) - self.sparse - 1) * len(numbers)
        if full and '"' not in text and not self._reaches_sparse(text):
            return quick[1:]
        lines = []
        for number, line in zip(numbers, text.split("\n"), strict=False):
            cells = self.split(line)
            if len(cells) < len(self.spans) and re.search(r"\d", line):
                raise ValueError(
                    f"line {number} has an empty cell, and its spaces don't show which; "
                    "write NaN in it"
                )
            lines.append(CELL_BREAK.join(cells) + "\n")
        return "".join(lines)

    def _reaches_sparse(self, text: str) -> bool:
        if not self.sparse:
            return False
        return max(map(len, map(str.rstrip, text.split("\n")))) > self.spans[-self.sparse][0]

    def _leaves_sparse_empty(self, line: str, words: list[str]) -> bool:
        if not self.sparse or len(words) != len(self.spans) - self.sparse:
            return False
        return line.rindex(words[-1]) < self.spans[-self.sparse][0]

    def _fit_names(self, line: str) -> list[str] | None:
        """One name a column, from a header that has more words than the rows have cells."""
        joined = re.sub(r"(?i)(date|datum)\s+(time|zeit|uhrzeit)", r"\1_\2", line)
        for form in _WORDS.values():
            if len(names := form.findall(joined)) == len(self.spans):
                return names
        # Columns that are empty throughout have a name, but no span.
        found = list(_WORDS["  "].finditer(line))
        over = [
            [w[0] for w in found if w.start() < end and start < w.end()]
            for start, end in self.spans
        ]
        names = [words[0] for words in over if len(words) == 1]
        return names if len(set(names)) == len(self.spans) else None

    def _place(self, line: str) -> list[str]:
        """Put each word of a short line under its own column, as spaces hide empty cells."""
        cells = [""] * len(self.spans)
        for word in _WORDS[self.separator].finditer(line):
            under = [
                column
                for column, (start, end) in enumerate(self.spans)
                if word.start() < end and start < word.end()
            ]
            if len(under) != 1 or cells[under[0]]:
                return _WORDS[self.separator].findall(line)
            cells[under[0]] = word[0]
        return cells


def find_splitter(lines: list[str], decimal: str | None) -> Splitter:
    """Choose the separator that leaves the most digits inside well-formed values."""
    lines = [line for line in lines if line.strip() and not line.startswith(COMMENT_MARKS)]
    if declared := re.fullmatch(r'"?sep=(.)"?\s*', lines[0] if lines else "", re.I):
        return Splitter(declared[1])
    body = [line for line in lines if re.search(r"\d", line)]
    body = body[len(body) // 2 :][-40:]
    present = [mark for mark in _SEPARATORS if 2 * sum(mark in line for line in body) >= len(body)]
    if not body or _is_one_column_of_decimal_commas(lines, body, decimal):
        return Splitter(";")
    # In '0,1000 W' the space leaves a number too, but the header shows what separates.
    if "," in present and "," in lines[0] and " " not in lines[0] and lines[0] not in body:
        present = [mark for mark in present if mark not in _WORDS]
    best = max(present, key=lambda mark: _score(Splitter(mark), body), default=";")
    if best not in _WORDS:
        return Splitter(best)
    rows = [[word.span() for word in _WORDS[best].finditer(line)] for line in body]
    usual = Counter(map(len, rows)).most_common(2)
    width = max(((count > 1, width) for width, count in usual), default=(False, 0))[1]
    columns = zip(*(row for row in rows if len(row) == width), strict=True)
    spans = tuple((min(s for s, _ in column), max(e for _, e in column)) for column in columns)
    sparse = _sparse_spans(lines, spans) if spans and best == "  " else ()
    return Splitter(best, spans + sparse, len(sparse))


def _sparse_spans(
    lines: list[str], spans: tuple[tuple[int, int], ...]
) -> tuple[tuple[int, int], ...]:
    """The spans of the names that a header has to the right of all the sampled cells."""
    end = spans[-1][1]
    for line in lines:
        words = list(_WORDS["  "].finditer(line))
        names, further = words[: len(spans)], words[len(spans) :]
        is_header = not any(is_value(word[0]) for word in words)
        if further and is_header and names[-1].start() < end <= further[0].start():
            edges = [end + 1, *(word.start() - 1 for word in further[1:]), sys.maxsize]
            return tuple(pairwise(edges))
    return ()


def _score(splitter: Splitter, lines: list[str]) -> int:
    cells = (cell for line in lines for cell in splitter.split(line))
    return sum(sum(map(str.isdigit, cell)) for cell in cells if is_value(cell))


def _is_one_column_of_decimal_commas(
    lines: list[str], body: list[str], decimal: str | None
) -> bool:
    """Lines like 59,98 are one column if the header has one name, or the caller says so."""
    if not body or not all(
        re.fullmatch(r"\s*[+-]?\d+(,\d+(e[+-]?\d+)?)?\s*", line, re.I) for line in body
    ):
        return False
    labels = [line for line in lines if not is_value(line.strip())]
    return decimal == "," or (bool(labels) and "," not in labels[-1])
