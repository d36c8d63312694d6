"""Open a file as a table, within the size limits."""

import csv
import io
import os
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path

from gym_gensync.recordings.tables import comtrade_files, sources
from gym_gensync.recordings.tables.binary import refuse_known_binary
from gym_gensync.recordings.tables.delimited import TextTable
from gym_gensync.recordings.tables.sheets import SheetTable
from gym_gensync.recordings.tables.sources import ZIP, Source, check_size
from gym_gensync.recordings.tables.table import WARNING, Table
from gym_gensync.text import BinaryDataError, existing_file

# A day at 60 rows a second is 5.2 million rows, or about 0.5 GB with a dozen columns.
MAX_TEXT_BYTES = 4 * 10**9
# A sheet is held in memory whole. One that is full (2**20 rows) unpacks to about 0.5 GB.
MAX_WORKBOOK_BYTES = 10**9
# The size of a gzip file is only known by unpacking it, and a refusal should come within seconds.
MAX_UNPACKED_BYTES = 10**9
_OLD_WORKBOOK = b"\xd0\xcf\x11\xe0"
# What a word of another script turns into, if its code page is taken for a Western one.
_GARBLED = re.compile("[¡-ÿ]{3}|(?<![A-Za-z])[À-ÿ]{2}(?![A-Za-z])")


@contextmanager
def naming(path: str | os.PathLike[str], from_arrays: str) -> Iterator[None]:
    """Put the file's name before any ValueError, and say what can be done with a binary file."""
    try:
        yield
    except ValueError as error:
        name = f"{Path(path).expanduser()}: "
        message = " ".join(str(error).splitlines()).removeprefix(name)
        if _GARBLED.search(message):
            message += "; if the names are garbled, pass encoding= (--encoding) with the code page"
        if isinstance(error, BinaryDataError):
            message += f"; export a table, or read it yourself and pass {from_arrays}"
        raise ValueError(name + message) from None


def warn_of(path: str | os.PathLike[str], notes: tuple[str, ...]) -> None:
    """Give the reader's caller a warning for each note that is a doubt."""
    for note in notes:
        if note.startswith(WARNING):
            warnings.warn(f"{os.fspath(path)}: {note.removeprefix(WARNING)}", stacklevel=3)


def open_table(
    path: str | os.PathLike[str],
    *,
    encoding: str | None = None,
    sheet: str | int | None = None,
    decimal: str | None = None,
    member: str | None = None,
) -> Table:
    """Open a file as what its bytes say it is, whatever its extension."""
    if decimal not in (None, ".", ","):
        raise ValueError(f"decimal= (--decimal) must be '.' or ',', not {decimal!r}")
    file = existing_file(path)
    check_size(file.stat().st_size, MAX_TEXT_BYTES, "a file")
    source = sources.open_source(file, member, min(MAX_UNPACKED_BYTES, MAX_TEXT_BYTES))
    table = _workbook(source, sheet, decimal)
    if table is None:
        if sheet is not None:
            raise ValueError("is not a workbook, so sheet= (--sheet) does not apply")
        table = comtrade_files.open_record(source, encoding) or _text(source, encoding, decimal)
    if source.packed:
        table.notes.insert(0, f"Unpacked: {str(source.name)!r}")
    return table


def _workbook(source: Source, sheet: str | int | None, decimal: str | None) -> Table | None:
    signature = source.read(4)
    if signature not in (ZIP, _OLD_WORKBOOK):
        return None
    check_size(source.size, MAX_WORKBOOK_BYTES, "a workbook")
    content = source.read()
    in_memory = replace(source, open=lambda: io.BytesIO(content))
    size = sources.workbook_size(in_memory) if signature == ZIP else len(content)
    if size is None:
        return None
    check_size(size, MAX_WORKBOOK_BYTES, "an unpacked workbook")
    return SheetTable(content, size, sheet, decimal)


def _text(source: Source, encoding: str | None, decimal: str | None) -> Table:
    refuse_known_binary(source.read(512))
    comtrade_files.refuse_lone_data(source)
    with sources.refusing("is not a table", csv.Error):
        return TextTable(source, encoding, decimal)
