"""A table in one sheet of a workbook."""

from __future__ import annotations

from collections.abc import Iterator
from pathlib import Path

import pandas as pd
from python_calamine import CalamineError

from gym_gensync.recordings.tables.cells import is_number
from gym_gensync.recordings.tables.table import SAMPLE_ROWS, Table, plain


class SheetTable(Table):
    """One sheet of a workbook."""

    def __init__(self, file: Path, sheet: str | int | None, decimal: str | None) -> None:
        try:
            with file.open("rb") as stream, pd.ExcelFile(stream, engine="calamine") as book:
                cells = _read_sheet(book, sheet)
        except CalamineError as error:
            raise ValueError(f"is not a workbook that can be read ({error})") from None
        self._cells = cells.set_axis(cells.index + 1)
        rows = [[str(cell).strip() for cell in row] for row in cells.head(SAMPLE_ROWS).to_numpy()]
        super().__init__(rows, "", decimal)

    def blocks(self, columns: list[int]) -> Iterator[pd.DataFrame]:
        body = self._cells.iloc[self._start :]
        keep = (body != "").any(axis=1)
        for row in self._cells.to_numpy()[: self._start][-3:]:
            keep &= (body != row).any(axis=1)
        if keep.any():
            yield body.loc[keep, sorted(set(columns))].map(str).astype(object)


def _read_sheet(book: pd.ExcelFile, sheet: str | int | None) -> pd.DataFrame:
    def read(name: str) -> pd.DataFrame:
        return pd.read_excel(book, name, header=None, dtype=object, na_filter=False)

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
    found = [name for name in names if plain(name) == plain(str(sheet))]
    found += [name for number, name in enumerate(names, 1) if str(number) == str(sheet)]
    if not found:
        raise ValueError(f"has no sheet {sheet!r}; pass sheet= (--sheet) with one of {names}")
    return read(found[0])


def _has_numbers(cells: pd.DataFrame) -> bool:
    return bool(cells.head(SAMPLE_ROWS).map(lambda cell: is_number(str(cell))).sum().max() > 1)
