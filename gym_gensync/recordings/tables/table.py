"""What every table offers: column names, a sample, and chosen columns block by block."""

import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.recordings.tables.cells import NumberReader, is_missing, is_number, proven_decimal
from gym_gensync.recordings.tables.header import Header

COLUMN = "column= (--column)"
WARNING = "Warning: "
SAMPLE_ROWS = 400
# Cells such as '12 kW' or '(3.5)' mark a column of measurements, which gets an error of its own.
_NEARLY_NUMBER = re.compile(r"\(?[+-]?\d+(?:[.,]\d+)? ?(?:[a-z%]{1,4}|[)-])", re.I)


class Table(ABC):
    """The names and first rows of a table, and a way to read the rest.

    Attributes:
        names: Each column's name, empty if it has none.
        headings: For each column, all that the rows of the header say of it.
        sample: For each column, the cells with something in them among the first rows.
        time_column: The column that the format itself gives as the time, if any.
        notes: What was understood of the format. One that starts with WARNING is a doubt.
        waves: For each column that holds the angle of a waveform, the column of its magnitude.
        pauses: The lines after which a recorder paused.
    """

    time_column: int | None = None

    def __init__(
        self, header: Header, rows: list[list[str]], separator: str, decimal: str | None
    ) -> None:
        self._start, self.names, self.headings = header
        self.notes: list[str] = []
        self.waves: dict[int, int] = {}
        self.pauses = np.empty(0, dtype=int)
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
    def blocks(self, columns: list[int], numeric: Collection[int] = ()) -> Iterator[pd.DataFrame]:
        """Yield the text of some columns, indexed by line number, without the empty rows.

        Those that are also in `numeric` may come as numbers, which `numbers` takes as well.
        """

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
        return 2 * sum(is_number(c) or bool(_NEARLY_NUMBER.fullmatch(c)) for c in cells) > len(
            cells
        )

    def numbers(self, column: int, *, strict: bool = True) -> NumberReader:
        """A converter for the blocks of one column."""
        return NumberReader(
            self.label(column), self._decimal, self._file_decimal, self._separator, strict
        )

    def sampled(self, column: int) -> Array:
        """The numbers in a column's sample, NaN where a cell holds none."""
        cells = pd.Series(self.sample[column] or [""], dtype=object)
        return self.numbers(column, strict=False)(cells)

    def find(self, key: str | int, option: str) -> list[int]:
        """The columns meant by a name, a number from 1, or two of those with a comma between."""
        wanted = plain(str(key))
        names = list(map(plain, self.names))
        for found in (
            [column for column, name in enumerate(names) if name and name == wanted],
            [column for column in range(len(names)) if str(column + 1) == wanted],
            [c for c, name in enumerate(names) if name and re.split(r" ?[(\[]", name)[0] == wanted],
            [c for c, cells in enumerate(self.headings) if wanted in map(plain, cells)],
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


class NumberTable(Table):
    """Columns that are numbers already. The time comes last, so the others keep their numbers.

    Each column is given with its headings, of which the first is its name.
    """

    def __init__(
        self,
        time_s: Array,
        headings: list[list[str]],
        columns: list[Array],
        lines: NDArray[np.intp] | None = None,
    ) -> None:
        self.time_s, self.columns, self.time_column = time_s, [*columns, time_s], len(columns)
        self.lines = np.arange(1, len(time_s) + 1) if lines is None else lines
        headings = [*headings, ["Time (s)"]]
        head = np.column_stack([values[:50] for values in self.columns]).astype(str).tolist()
        super().__init__(Header(0, [cells[0] for cells in headings], headings), head, "", ".")

    def blocks(self, columns: list[int], numeric: Collection[int] = ()) -> Iterator[pd.DataFrame]:
        block = pd.DataFrame({column: self.columns[column] for column in columns}, self.lines)
        for column in set(columns) - set(numeric):
            block[column] = block[column].map("{:g}".format).astype(object)
        yield block


def plain(name: str) -> str:
    """A name as it is compared: without regard to case, spacing or how accents are stored."""
    return " ".join(unicodedata.normalize("NFKC", name).casefold().split())
