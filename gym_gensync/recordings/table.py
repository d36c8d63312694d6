"""Open a text table or a workbook, and hand out chosen columns as text, block by block."""

from __future__ import annotations

import csv
import io
import os
import re
import zipfile
from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError

from gym_gensync.recordings.cells import NumberReader, is_missing, is_number, proven_decimal
from gym_gensync.recordings.header import find_header
from gym_gensync.recordings.separators import CELL_BREAK, COMMENT_MARKS, find_splitter
from gym_gensync.text import detect_encoding, existing_file

# A day at 60 frames/s is 5.2 million rows, or about 0.5 GB with a dozen columns.
MAX_TEXT_BYTES = 4 * 10**9
# A sheet is held in memory whole. One that is full (2**20 rows) unpacks to about 0.5 GB.
MAX_WORKBOOK_BYTES = 10**9
_SAMPLE_ROWS = 400
_BLOCK_CHARACTERS = 1 << 22
_MAX_LINE_CHARACTERS = 100_000


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        name, message = f"{Path(path).expanduser()}: ", " ".join(str(error).splitlines())
        raise ValueError(name + message.removeprefix(name)) from None


class Table(ABC):
    """The names and first rows of a table, and a way to read the rest.

    Attributes:
        names: Each column's name, empty if it has none.
        sample: For each column, the cells with something in them among the first rows.
    """

    def __init__(self, rows: list[list[str]], separator: str, decimal: str | None) -> None:
        self._start, self.names = find_header(rows)
        self._separator, self._decimal = separator, decimal
        heading = rows[: self._start]
        body = [row for row in rows[self._start :] if row not in heading]
        self.sample = [
            [row[column] for row in body if column < len(row) and not is_missing(row[column])]
            for column in range(len(self.names))
        ]
        numbers = (cell for cells in self.sample for cell in cells[:50] if is_number(cell))
        self._file_decimal = proven_decimal("\n".join(numbers))

    @abstractmethod
    def blocks(self, columns: list[int]) -> Iterator[pd.DataFrame]:
        """Yield the text of some columns, indexed by line number, without the empty rows."""

    def label(self, column: int) -> str:
        """A column as messages name it, counting from 1."""
        name = self.names[column]
        return f"column {column + 1}" + (f" {name[:60]!r}" if name else "")

    def labels(self, columns: list[int]) -> str:
        """Several columns, shortened to fit one line."""
        more = f" and {len(columns) - 8} more" if len(columns) > 8 else ""
        return ", ".join(map(self.label, columns[:8])) + more

    def is_numeric(self, column: int) -> bool:
        """Whether most of a column's first cells are numbers."""
        cells = self.sample[column][:50]
        return 2 * sum(map(is_number, cells)) > len(cells)

    def numbers(self, column: int, *, strict: bool = True) -> NumberReader:
        """A converter for the blocks of one column."""
        return NumberReader(
            self.label(column), self._decimal, self._file_decimal, self._separator, strict
        )

    def find(self, key: str | int, option: str) -> list[int]:
        """The columns meant by a name, a number from 1, or two of those with a comma between."""
        wanted = _plain(str(key))
        names = list(map(_plain, self.names))
        for found in (
            [column for column, name in enumerate(names) if name and name == wanted],
            [column for column in range(len(names)) if str(column + 1) == wanted],
            [c for c, name in enumerate(names) if name and re.split(r" ?[(\[]", name)[0] == wanted],
        ):
            if len(found) == 1:
                return found
            if found:
                raise ValueError(f"{key!r} fits {self.labels(found)}; pass {option} with a number")
        if wanted.count(",") == 1:
            return [column for part in wanted.split(",") for column in self.find(part, option)]
        raise ValueError(
            f"has no column {key!r}; pass {option} with a name or number from: "
            + self.labels(list(range(len(names))))
        )


class TextTable(Table):
    """Delimited or aligned text. Only one block of it is in memory at a time."""

    def __init__(self, file: Path, encoding: str | None, decimal: str | None) -> None:
        self._file, self._encoding = file, detect_encoding(file, encoding)
        with self._open() as stream:
            head = iter(lambda: stream.readline(_MAX_LINE_CHARACTERS), "")
            lines = [line.strip("\ufeff\n\x1a") for line in islice(head, _SAMPLE_ROWS)]
        if any(len(line) >= _MAX_LINE_CHARACTERS for line in lines):
            raise ValueError(f"has a line of over {_MAX_LINE_CHARACTERS:,} characters")
        self._splitter = find_splitter(lines, decimal)
        if self._splitter.aligned:
            lines = [re.sub(r"^[#%](?= )", " ", line) for line in lines]
        rows = list(map(self._splitter.split, lines))
        super().__init__(rows, self._splitter.separator, decimal)
        # Files that were joined end to end repeat their title and header.
        self._heading = {line.strip() for line in lines[: self._start]}

    def blocks(self, columns: list[int]) -> Iterator[pd.DataFrame]:
        blank = f' \t\n\x1a\xa0"{self._separator}'
        first = self._start + 1
        with self._open() as stream:
            for _ in range(self._start):
                stream.readline()
            while lines := stream.readlines(_BLOCK_CHARACTERS):
                if sum(line.count('"') for line in lines) % 2:
                    lines += _through_closing_quote(stream)
                lines[0] = lines[0].lstrip("\ufeff")
                if self._is_cut_short(lines):
                    lines.pop()
                kept = {
                    number: line
                    for number, line in enumerate(lines, first)
                    if line.strip(blank)
                    and not line.startswith(COMMENT_MARKS)
                    and line.strip("\ufeff \t\n") not in self._heading
                }
                first += len(lines)
                if kept:
                    yield self._parse(kept, columns)

    def _open(self) -> io.TextIOWrapper:
        return self._file.open(encoding=self._encoding)

    def _is_cut_short(self, lines: list[str]) -> bool:
        """Whether a logger stopped in the middle of the last line, and perhaps of a number."""
        if len(lines) < 2 or lines[-1].endswith("\n"):
            return False
        before, last = (len(self._splitter.split(line)) for line in lines[-2:])
        return last < min(before, len(self.names))

    def _parse(self, lines: dict[int, str], columns: list[int]) -> pd.DataFrame:
        width, separator = len(self.names), self._separator
        if self._splitter.aligned:
            separator = CELL_BREAK
            for number, line in lines.items():
                cells = self._splitter.split(line)
                if len(cells) < len(self._splitter.spans) and re.search(r"\d", line):
                    raise ValueError(
                        f"line {number} has an empty cell, and its spaces don't show which; "
                        "write NaN in it"
                    )
                lines[number] = separator.join(cells) + "\n"
        # One spare column shows rows with too many cells, whose values would be shifted.
        names = separator.join(map(str, range(width + 1)))
        try:
            block = pd.read_csv(
                io.StringIO(names + "\n" + "".join(lines.values()).rstrip("\x1a")),
                sep=separator,
                usecols=[*columns, width],
                index_col=False,
                dtype=object,
                na_filter=False,
                skipinitialspace=True,
                low_memory=False,
            )
        except pd.errors.ParserError:
            line_number = next((n for n, line in lines.items() if line.count('"') % 2), min(lines))
            raise ValueError(f"line {line_number} opens a quote that is never closed") from None
        block.columns = block.columns.astype(int)
        block.index = list(lines)[: len(block)]
        spare = block.pop(width)
        for number, cell in spare[spare != ""].items():
            if cell.strip():
                raise ValueError(f"line {number} has more cells than the table's {width} columns")
        return block


class SheetTable(Table):
    """One sheet of a workbook."""

    def __init__(self, file: Path, sheet: str | int | None, decimal: str | None) -> None:
        try:
            with file.open("rb") as stream, pd.ExcelFile(stream, engine="calamine") as book:
                cells = _read_sheet(book, sheet)
        except CalamineError as error:
            raise ValueError(f"is not a workbook that can be read ({error})") from None
        self._cells = cells.set_axis(cells.index + 1)
        rows = [[str(cell).strip() for cell in row] for row in cells.head(_SAMPLE_ROWS).to_numpy()]
        super().__init__(rows, "", decimal)

    def blocks(self, columns: list[int]) -> Iterator[pd.DataFrame]:
        body = self._cells.iloc[self._start :]
        keep = (body != "").any(axis=1)
        for row in self._cells.to_numpy()[: self._start][-3:]:
            keep &= (body != row).any(axis=1)
        if keep.any():
            yield body.loc[keep, sorted(set(columns))].map(str).astype(object)


def open_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
) -> Table:
    """Open a file as what its bytes say it is, whatever its extension."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= (--decimal) must be '.' or ',', not {decimal!r}")
    file = existing_file(path)
    _check_size(file.stat().st_size, MAX_TEXT_BYTES, "a file")
    with file.open("rb") as stream:
        signature = stream.read(4)
    if signature == b"PK\x03\x04":
        try:
            with zipfile.ZipFile(file) as archive:
                unpacked = sum(member.file_size for member in archive.infolist())
        except zipfile.BadZipFile:
            raise ValueError("is a damaged workbook or zip archive") from None
        _check_size(unpacked, MAX_WORKBOOK_BYTES, "an unpacked workbook")
        return SheetTable(file, sheet, decimal)
    if signature == b"\xd0\xcf\x11\xe0":
        _check_size(file.stat().st_size, MAX_WORKBOOK_BYTES, "a workbook")
        return SheetTable(file, sheet, decimal)
    if sheet is not None:
        raise ValueError("is not a workbook, so sheet= (--sheet) does not apply")
    try:
        return TextTable(file, encoding, decimal)
    except csv.Error as error:
        raise ValueError(f"is not a table ({error})") from None


def _check_size(size: int, limit: int, what: str) -> None:
    if size > limit:
        raise ValueError(
            f"is {size / 1e9:.1f} GB, over the limit of {limit / 1e9:g} GB for {what}; "
            "export a shorter time or fewer columns"
        )


def _read_sheet(book: pd.ExcelFile, sheet: str | int | None) -> pd.DataFrame:
    def read(name: str) -> pd.DataFrame:
        return book.parse(name, header=None, dtype=object, na_filter=False)

    names = book.sheet_names
    if sheet is None:
        sheets = {name: cells for name in names if not (cells := read(name)).empty}
        # A cover sheet or a page of notes has no run of numbers on it.
        tables = [name for name, cells in sheets.items() if _has_numbers(cells)] or list(sheets)
        if not tables:
            raise ValueError("holds no rows of numbers")
        if len(tables) == 1:
            return sheets[tables[0]]
        raise ValueError(f"has several sheets; pass sheet= (--sheet) with one of {tables}")
    found = [name for name in names if _plain(name) == _plain(str(sheet))]
    found += [name for number, name in enumerate(names, 1) if str(number) == str(sheet)]
    if not found:
        raise ValueError(f"has no sheet {sheet!r}; pass sheet= (--sheet) with one of {names}")
    return read(found[0])


def _has_numbers(cells: pd.DataFrame) -> bool:
    return bool(cells.head(_SAMPLE_ROWS).map(lambda cell: is_number(str(cell))).sum().max() > 1)


def _through_closing_quote(stream: io.TextIOWrapper) -> list[str]:
    """The rest of a quoted cell that has line breaks in it."""
    lines = []
    for line in islice(stream, 100):
        lines.append(line)
        if line.count('"') % 2:
            break
    return lines


def _plain(name: str) -> str:
    return " ".join(name.casefold().split())
