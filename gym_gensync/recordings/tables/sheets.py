"""A table in one sheet of a workbook."""

import marshal
import os
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Collection, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import python_calamine

from gym_gensync.recordings.tables import sheet_process
from gym_gensync.recordings.tables.cells import is_number
from gym_gensync.recordings.tables.header import find_header
from gym_gensync.recordings.tables.sheet_process import Rows
from gym_gensync.recordings.tables.table import SAMPLE_ROWS, Table, plain

# What a workbook may take: a fixed amount, and more for each byte that it unpacks to. A cell needs
# about 200 bytes of memory, and the tightest format spends 6 on it.
_MEMORY_BYTES, _MEMORY_PER_BYTE = 300 * 10**6, 40
_TIME_S, _TIME_PER_BYTE_S = 60.0, 2e-6


class SheetTable(Table):
    """One sheet of a workbook, given as its bytes and the size that they unpack to."""

    def __init__(
        self, content: bytes, size: int, sheet: str | int | None, decimal: str | None
    ) -> None:
        self._rows = _chosen_sheet(content, size, sheet)
        head = [list(map(_text, row)) for row in islice(self._rows.values(), SAMPLE_ROWS)]
        width = max(map(len, head), default=0)
        head = [row + [""] * (width - len(row)) for row in head]
        super().__init__(find_header(head), head, "", decimal)

    def blocks(self, columns: list[int], numeric: Collection[int] = ()) -> Iterator[pd.DataFrame]:
        heading = list(islice(self._rows.values(), self._start))
        rows = islice(self._rows.items(), self._start, None)
        body = {number: row for number, row in rows if row not in heading}
        block = pd.DataFrame(index=list(body))
        for column in columns:
            cells = [row[column] if column < len(row) else "" for row in body.values()]
            if column in numeric and set(map(type, cells)) == {float}:
                block[column] = np.array(cells)
            else:
                block[column] = pd.Series(list(map(_text, cells)), block.index, dtype=object)
        if body:
            yield block


def _text(cell: str | float) -> str:
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def _chosen_sheet(content: bytes, size: int, sheet: str | int | None) -> Rows:
    if sheet is None:
        sheets = {name: rows for name, rows in _read(content, size, "all") if rows}
        # A cover sheet or a page of notes has no run of numbers on it.
        tables = [n for n in sheets if len(sheets) == 1 or _has_numbers(sheets[n])] or list(sheets)
        if not tables:
            raise ValueError("holds no rows of numbers")
        if len(tables) == 1:
            return sheets[tables[0]]
        raise ValueError(f"has several sheets; pass sheet= (--sheet) with one of {tables}")
    names = [name for name, _ in _read(content, size, "none")]
    found = [number for number, name in enumerate(names, 1) if plain(name) == plain(str(sheet))]
    found += [number for number in range(1, len(names) + 1) if str(number) == str(sheet)]
    if not found:
        raise ValueError(f"has no sheet {sheet!r}; pass sheet= (--sheet) with one of {names}")
    return _read(content, size, str(found[0]))[found[0] - 1][1]


def _read(content: bytes, size: int, wanted: str) -> list[tuple[str, Rows]]:
    memory, time_s = _MEMORY_BYTES + _MEMORY_PER_BYTE * size, _TIME_S + _TIME_PER_BYTE_S * size
    try:
        done = subprocess.run(
            [sys.executable, "-S", "-P", sheet_process.__file__, str(memory), wanted],
            input=content,
            capture_output=True,
            timeout=time_s,
            env=os.environ | {"PYTHONPATH": str(Path(python_calamine.__file__).parents[1])},
            check=False,
        )
    except subprocess.TimeoutExpired:
        raise ValueError(f"is not a workbook that can be read in {time_s:.0f} s") from None
    errors = done.stderr.decode(errors="replace").strip()
    sheets = errors if done.returncode else marshal.loads(done.stdout)
    if not isinstance(sheets, str):
        return list(sheets)
    if done.returncode < 0 or re.search("memory|cell limit", sheets, re.I):
        raise ValueError(
            f"needs more memory than the limit of {memory / 1e9:.1f} GB for a workbook of its "
            "size, as when a stray cell lies far from the table; delete that cell, which Ctrl+End "
            "finds, or save the sheet as CSV"
        )
    cause = sheets.rpartition("\n")[2][:200]
    raise ValueError(f"is not a workbook that can be read ({cause})")


def _has_numbers(rows: Rows) -> bool:
    head = islice(rows.values(), SAMPLE_ROWS)
    cells = (entry for row in head for entry in enumerate(row))
    counts = Counter(column for column, cell in cells if isinstance(cell, float) or is_number(cell))
    return max(counts.values(), default=0) > 1
