"""A table in a text file, delimited or aligned."""

import io
import re
from collections.abc import Collection, Iterator, Sequence
from itertools import islice
from statistics import mode

import pandas as pd

from gym_gensync.recordings.tables.glossary import code_page
from gym_gensync.recordings.tables.header import find_header
from gym_gensync.recordings.tables.separators import CELL_BREAK, COMMENT_MARKS, find_splitter
from gym_gensync.recordings.tables.sources import Source
from gym_gensync.recordings.tables.table import SAMPLE_ROWS, Table
from gym_gensync.text import detect_encoding

_BLOCK_CHARACTERS = 1 << 21
_MAX_LINE_CHARACTERS = 100_000
# Before version 3.1, pandas gets the last digit of a float right only if it is asked to.
_IS_EXACT = tuple(map(int, pd.__version__.split(".")[:2])) >= (3, 1)
_EXACT_FLOATS = {} if _IS_EXACT else {"float_precision": "round_trip"}


class TextTable(Table):
    """Delimited or aligned text. Only one block of it is in memory at a time."""

    def __init__(self, source: Source, encoding: str | None, decimal: str | None) -> None:
        with source.open() as content:
            self._source, self._encoding = source, detect_encoding(content, encoding, code_page)
        with self._open() as stream:
            lines = [line.strip("\ufeff\n\x1a") for line in islice(_lines(stream), SAMPLE_ROWS)]
        _join_quoted_lines(lines)
        self._splitter = find_splitter(lines, decimal)
        if self._splitter.aligned:
            lines = [re.sub(r"^[#%](?= )", " ", line) for line in lines]
        rows = list(map(self._splitter.split, lines))
        super().__init__(find_header(rows), rows, self._splitter.separator, decimal)
        if self._splitter.aligned and len(self.names) > len(self._splitter.spans):
            raise ValueError(
                f"its header has {len(self.names)} words but its rows have "
                f"{len(self._splitter.spans)} cells; put two spaces or more between the names"
            )
        # Rows may leave out a last column that is mostly empty.
        self._usual_width = mode(len(row) for row in rows[self._start :] if row)
        # Files that were joined end to end repeat their title and header.
        heading = {line.strip() for line in lines[: self._start]} - {""}
        skipped = [
            rf'[ \t\xa0"{re.escape(self._separator)}]*',
            *(rf"{re.escape(mark)}.*" for mark in COMMENT_MARKS),
            *(rf"[ \t]*{re.escape(line)}[ \t]*" for line in heading),
        ]
        self._no_row = re.compile(rf"\n(?:{'|'.join(skipped)})\n")

    def blocks(self, columns: list[int], numeric: Collection[int] = ()) -> Iterator[pd.DataFrame]:
        first = self._start + 1
        with self._open() as stream:
            for _ in range(self._start):
                stream.readline()
            while text := stream.read(_BLOCK_CHARACTERS):
                text += next(_lines(stream), "")
                if '"' in text and text.count('"') % 2:
                    text += _through_closing_quote(stream)
                text = self._whole_lines(text.replace("\ufeff", "").rstrip("\x1a"))
                numbers: Sequence[int] = range(first, first + text.count("\n"))
                first += len(numbers)
                # Most blocks hold nothing but rows, and are never split into lines here.
                if self._no_row.search("\n" + text):
                    lines = zip(numbers, text.split("\n"), strict=False)
                    kept = {n: line for n, line in lines if not self._no_row.match(f"\n{line}\n")}
                    numbers, text = list(kept), "\n".join(kept.values()) + "\n"
                if numbers:
                    yield self._parse(text, numbers, columns, numeric)

    def _open(self) -> io.TextIOWrapper:
        return io.TextIOWrapper(self._source.open(), self._encoding)

    def _whole_lines(self, text: str) -> str:
        """End the last line, or drop it if a logger stopped in it, perhaps within a number."""
        if text.endswith("\n"):
            return text
        lines = text.rsplit("\n", 2)[-2:]
        widths = [len(self._splitter.split(line[:_MAX_LINE_CHARACTERS])) for line in lines]
        if widths[-1] < min(widths[0], len(self.names), self._usual_width):
            return text.removesuffix(lines[-1])
        return text + "\n"

    def _parse(
        self, text: str, numbers: Sequence[int], columns: list[int], numeric: Collection[int]
    ) -> pd.DataFrame:
        width, separator = len(self.names), self._separator
        # Once the decimal mark is certain, pandas converts each column that holds plain numbers.
        decimal = self._decimal or self._file_decimal
        if decimal in (None, separator):
            decimal, numeric = ".", ()
        if self._splitter.aligned:
            text, separator = self._splitter.delimit(text, numbers), CELL_BREAK
        # One spare column shows rows with too many cells, whose values would be shifted.
        names = separator.join(map(str, range(width + 1)))
        try:
            block = pd.read_csv(
                # pandas would end a cell at a zero byte, and read what came before as its value.
                io.BytesIO(f"{names}\n{text}".encode().replace(b"\0", b"?")),
                sep=separator,
                usecols=[*columns, width],
                index_col=False,
                dtype={str(c): object for c in (*columns, width) if c not in numeric},
                decimal=decimal,
                keep_default_na=False,
                na_values={str(column): ["", "NaN", "nan"] for column in numeric},
                skipinitialspace=True,
                low_memory=False,
                **_EXACT_FLOATS,
            )
        except pd.errors.ParserError:
            lines = zip(numbers, text.split("\n"), strict=False)
            number = next((n for n, line in lines if line.count('"') % 2), numbers[0])
            raise ValueError(f"line {number} opens a quote that is never closed") from None
        block.columns = block.columns.astype(int)
        block.index = numbers[: len(block)]
        for column in numeric:
            if block[column].dtype.kind not in "iuf":
                block[column] = block[column].astype(object).fillna("").map(str).astype(object)
        spare = block.pop(width)
        for number, cell in spare[spare.to_numpy() != ""].items():
            if cell.strip():
                raise ValueError(f"line {number} has more cells than the table's {width} columns")
        return block


def _lines(stream: io.TextIOWrapper) -> Iterator[str]:
    while line := stream.readline(_MAX_LINE_CHARACTERS + 1):
        if len(line) > _MAX_LINE_CHARACTERS:
            raise ValueError(f"has a line of over {_MAX_LINE_CHARACTERS:,} characters")
        yield line


def _join_quoted_lines(lines: list[str]) -> None:
    """Move the rest of a quoted cell up to its first line, as of a name that wraps in a sheet."""
    opened = None
    for index, line in enumerate(lines):
        if line.count('"') % 2 and opened is not None:
            lines[opened] = " ".join(lines[opened : index + 1])
            lines[opened + 1 : index + 1], opened = [""] * (index - opened), None
        elif line.count('"') % 2 and re.search(r'(?:^|[,;|\t])"[^"]*$', line):
            opened = index


def _through_closing_quote(stream: io.TextIOWrapper) -> str:
    """The rest of a quoted cell that has line breaks in it."""
    text = ""
    for line in islice(_lines(stream), 100):
        text += line
        if line.count('"') % 2:
            break
    return text
