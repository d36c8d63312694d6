"""Open a file as a table, within the size limits."""

from __future__ import annotations

import csv
import os
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from gym_gensync.recordings.tables.delimited import TextTable
from gym_gensync.recordings.tables.sheets import SheetTable
from gym_gensync.recordings.tables.table import Table
from gym_gensync.text import existing_file

# A day at 60 rows a second is 5.2 million rows, or about 0.5 GB with a dozen columns.
MAX_TEXT_BYTES = 4 * 10**9
# A sheet is held in memory whole. One that is full (2**20 rows) unpacks to about 0.5 GB.
MAX_WORKBOOK_BYTES = 10**9


@contextmanager
def naming(path: str | os.PathLike[str]) -> Iterator[None]:
    """Put the file's name before the message of any ValueError."""
    try:
        yield
    except ValueError as error:
        name, message = f"{Path(path).expanduser()}: ", " ".join(str(error).splitlines())
        raise ValueError(name + message.removeprefix(name)) from None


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
