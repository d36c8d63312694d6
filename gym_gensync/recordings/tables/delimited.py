"""A table in a text file, delimited or aligned."""

from __future__ import annotations

import io
import re
from collections.abc import Iterator, Sequence
from itertools import islice
from pathlib import Path

import pandas as pd

from gym_gensync.recordings.tables.separators import CELL_BREAK, COMMENT_MARKS, find_splitter
from gym_gensync.recordings.tables.table import SAMPLE_ROWS, Table
from gym_gensync.text import detect_encoding

_BLOCK_CHARACTERS = 1 << 21
_MAX_LINE_CHARACTERS = 100_000


class TextTable(Table):
    """Delimited or aligned text. Only one block of it is in memory at a time."""

    def __init__(self, file: Path, encoding: str | None, decimal: str | None) -> None:
        self._file, self._encoding = file, detect_encoding(file, encoding)
        with self._open() as stream:
            head = iter(lambda: stream.readline(_MAX_LINE_CHARACTERS), "")
            lines = [line.strip("\ufeff\n\x1a") for line in islice(head, SAMPLE_ROWS)]
        if any(len(line) >= _MAX_LINE_CHARACTERS for line in lines):
            raise ValueError(f"has a line of over {_MAX_LINE_CHARACTERS:,} characters")
        self._splitter = find_splitter(lines, decimal)
        if self._splitter.aligned:
            lines = [re.sub(r"^[#%](?= )", " ", line) for line in lines]
        rows = list(map(self._splitter.split, lines))
        super().__init__(rows, self._splitter.separator, decimal)
        if self._splitter.aligned and len(self.names) > len(self._splitter.spans):
            raise ValueError(
                f"its header has {len(self.names)} words but its rows have "
                f"{len(self._splitter.spans)} cells; put two spaces or more between the names"
            )
        # Files that were joined end to end repeat their title and header.
        heading = {line.strip() for line in lines[: self._start]} - {""}
        skipped = [
            rf'[ \t\xa0"{re.escape(self._separator)}]*',
            *(rf"{re.escape(mark)}.*" for mark in COMMENT_MARKS),
            *(rf"[ \t]*{re.escape(line)}[ \t]*" for line in heading),
        ]
        self._no_row = re.compile(rf"\n(?:{'|'.join(skipped)})\n")

    def blocks(self, columns: list[int]) -> Iterator[pd.DataFrame]:
        first = self._start + 1
        with self._open() as stream:
            for _ in range(self._start):
                stream.readline()
            while text := stream.read(_BLOCK_CHARACTERS):
                text += stream.readline()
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
                    yield self._parse(text, numbers, columns)

    def _open(self) -> io.TextIOWrapper:
        return self._file.open(encoding=self._encoding)

    def _whole_lines(self, text: str) -> str:
        """End the last line, or drop it if a logger stopped in it, perhaps within a number."""
        if text.endswith("\n"):
            return text
        lines = text.rsplit("\n", 2)[-2:]
        widths = [len(self._splitter.split(line[:_MAX_LINE_CHARACTERS])) for line in lines]
        if widths[-1] < min(widths[0], len(self.names)):
            return text.removesuffix(lines[-1])
        return text + "\n"

    def _parse(self, text: str, numbers: Sequence[int], columns: list[int]) -> pd.DataFrame:
        width, separator = len(self.names), self._separator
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
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError:
            lines = zip(numbers, text.split("\n"), strict=False)
            number = next((n for n, line in lines if line.count('"') % 2), numbers[0])
            raise ValueError(f"line {number} opens a quote that is never closed") from None
        block.columns = block.columns.astype(int)
        block.index = numbers[: len(block)]
        spare = block.pop(width)
        for number, cell in spare[spare.to_numpy() != ""].items():
            if cell.strip():
                raise ValueError(f"line {number} has more cells than the table's {width} columns")
        return block


def _through_closing_quote(stream: io.TextIOWrapper) -> str:
    """The rest of a quoted cell that has line breaks in it."""
    text = ""
    for line in islice(stream, 100):
        text += line
        if line.count('"') % 2:
            break
    return text
