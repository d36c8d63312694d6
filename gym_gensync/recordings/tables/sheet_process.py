"""A script that reads a workbook's cells, in a process of its own with a cap on its memory.

Calamine fills in the whole rectangle that a sheet's cells span, and aborts the process if that
does not fit. A file of a few kilobytes can so ask for any amount.

The workbook comes on standard input, and the arguments are the cap in bytes and the number of a
sheet, or 'all'. The marshalled output is an error's text, or a list of each sheet's name and rows.
The script imports little, because it is started for every workbook.
"""

import datetime
import gc
import io
import marshal
import sys

from python_calamine import CalamineError, CalamineSheet, CalamineWorkbook

Rows = dict[int, list[str | float]]
"""The rows that have something in them, by their numbers from 1."""


def _text(cell: object) -> str:
    return f"{cell} 00:00:00" if type(cell) is datetime.date else str(cell).strip()


def _rows(sheet: CalamineSheet) -> Rows:
    rows = {}
    for number, cells in enumerate(sheet.to_python(skip_empty_area=False), 1):
        if cells.count("") < len(cells):
            while cells[-1] == "":
                cells.pop()
            rows[number] = [cell if type(cell) is float else _text(cell) for cell in cells]
    return rows


def _limit_memory(cap_bytes: int) -> None:
    if sys.platform == "linux":
        import resource

        inherited, hard = resource.getrlimit(resource.RLIMIT_AS)
        if inherited == resource.RLIM_INFINITY or cap_bytes < inherited:
            resource.setrlimit(resource.RLIMIT_AS, (cap_bytes, hard))
        resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def _read(wanted: str) -> str | list[tuple[str, Rows]]:
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(sys.stdin.buffer.read()))
        return [
            (name, _rows(book.get_sheet_by_name(name)) if wanted in ("all", str(number)) else {})
            for number, name in enumerate(book.sheet_names, 1)
        ]
    except CalamineError as error:
        return str(error)


if __name__ == "__main__":
    gc.disable()  # Its passes over so many new lists would free nothing.
    _limit_memory(int(sys.argv[1]))
    sys.stdout.buffer.write(marshal.dumps(_read(sys.argv[2]), 2))
