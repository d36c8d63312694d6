"""Find where the data of a table starts, and what its columns are called."""

import re
from collections import Counter
from itertools import takewhile
from typing import NamedTuple

from gym_gensync.recordings.tables.cells import is_missing, is_value
from gym_gensync.recordings.tables.glossary import english

_UNIT = re.compile(
    r"[(\[].*[)\]]|deg(rees?)?|rad(ians?)?|°|m?hz(/s)?|[mµun]?s(ec)?|[km]?(v|a|w|va|var|wh)"
    r"|p\.?u\.?|utc|-+|",
    re.I,
)
_TIME = re.compile(r"time|date|zeit|datum|tempo|temps|tiempo|^(?:t|soc|utc)\b", re.I)


class Header(NamedTuple):
    """What comes before the data.

    Attributes:
        start: The index of the first data row.
        names: A name, which may be empty, for each column.
        headings: For each column, its cells in all the rows of the header.
    """

    start: int
    names: list[str]
    headings: list[list[str]]


def find_header(rows: list[list[str]]) -> Header:
    """Tell the title, the header and the data apart, among a table's first rows."""
    filled = [index for index, row in enumerate(rows) if any(row)]
    body = [rows[index] for index in filled if any(map(is_value, rows[index]))]
    if not body:
        raise ValueError("holds no rows of numbers")
    body = body[len(body) // 2 :]
    counts = Counter(column for row in body for column, cell in enumerate(row) if is_value(cell))
    numeric = sorted(
        column for column, count in counts.items() if 2 * count >= max(counts.values())
    )
    width = Counter(map(_used_width, body)).most_common(1)[0][0]

    start = _first_data_row(rows, filled, numeric)
    above = [rows[index] for index in filled if index < start]
    # Some exports underline their header.
    above = [row for row in above if "".join(row).strip("-=_+ ")]
    names, header = _names(above, width)
    if names and _used_width(names) < width and len(names) < width:
        raise ValueError(
            f"the header has {len(names)} names but line {start + 1} has {width} cells; "
            "give each column a name, and quote any cell that holds the separator"
        )
    width = max(width, _used_width(names), *(() if names else map(_used_width, body)))
    headings = [[row[c] for row in header if c < len(row) and row[c]] for c in range(width)]
    return Header(start, (names + [""] * width)[:width], headings)


def _used_width(row: list[str]) -> int:
    return max((column + 1 for column, cell in enumerate(row) if cell), default=0)


def _first_data_row(rows: list[list[str]], filled: list[int], numeric: list[int]) -> int:
    def cells(index: int) -> list[str]:
        row = rows[index]
        return [
            row[column] for column in numeric if column < len(row) and not is_missing(row[column])
        ]

    for position, index in enumerate(filled):
        own = cells(index)
        if not any(map(is_value, own)):
            continue
        following = [cells(later) for later in filled[position + 1 : position + 6]]
        labels = [len(row) for row in following if row and not any(map(is_value, row))]
        # Text before a number is a setting or a header, unless the header has just been.
        if not is_value(own[0]):
            previous = cells(filled[position - 1]) if position else []
            if len(previous) == len(numeric) and not any(map(is_value, previous)) and not labels:
                return index
            continue
        # A title can be a bare date or number; a row of names soon after gives it away.
        named_later = max(labels, default=0) > len(own)
        numbering = len(own) > 2 and own == [str(column) for column in range(len(own))]
        if not named_later and not numbering:
            return index
    raise ValueError("holds no rows of numbers")


def _names(above: list[list[str]], width: int) -> tuple[list[str], list[list[str]]]:
    """The names, and the rows that speak of the columns.

    The row of names is joined with a row of groups above it, and a row of units below it.
    """
    index = _row_of_names(above, width)
    if index is None:
        return [], []
    names, below = [" ".join(name.split()) for name in above[index]], above[index + 1 :]
    names[0] = names[0].lstrip("#%/ ")
    if index and _groups_columns(above[index - 1], names):
        group, groups = "", above[index - 1]
        for column, name in enumerate(names):
            group = (groups[column] if column < len(groups) else "") or group
            names[column] = f"{group} {name}".strip()
    units = max(below, key=_share_of_units, default=[])
    for column, unit in enumerate(units[: len(names)] if _share_of_units(units) >= 0.5 else []):
        # The first cell may be the row's caption, such as 'Unit'.
        if unit.strip("()[]-") and not re.match("unit|einheit", unit, re.I):
            names[column] += f" ({unit.strip('()[]')})"
    return names, above[index:]


def _row_of_names(above: list[list[str]], width: int) -> int | None:
    """The last row that is not of units, unless one above it is the last to name the time."""
    depth = len(list(takewhile(lambda row: _is_header(row, width) or _in_units(row), above[::-1])))
    rows = [i for i in range(len(above) - depth, len(above)) if _is_header(above[i], width)]
    labelled = [index for index in rows if not _in_units(above[index])]
    for index in reversed(labelled):
        row = above[index]
        timed = [column for column, cell in enumerate(row) if _TIME.search(english(cell))]
        if timed and _used_width(row) >= width and not any(map(is_value, row)):
            if index + 1 not in labelled or _share_of_units(above[index + 1]) >= 0.5:
                return index
            # A row of groups repeats itself, or has nothing under its name for the time.
            repeats = len(set(row[:width])) < width
            return index + (repeats or not any(above[index + 1][timed[0] : timed[0] + 1]))
    last = len(above) - 1
    if depth > 1 and _in_units(above[last]) and last - 1 in rows:
        return last - 1
    return last if last in rows else None


def _is_unit(cell: str) -> bool:
    return bool(_UNIT.fullmatch(english(f"({cell})")[1:-1]))


def _in_units(row: list[str]) -> bool:
    return all(map(_is_unit, row[1:] or row))


def _share_of_units(row: list[str]) -> float:
    cells = [cell for cell in row[1:] if cell] or row[:1]
    return sum(map(_is_unit, cells)) / max(len(cells), 1)


def _is_header(row: list[str], width: int) -> bool:
    """A title fills one cell, and a setting such as 'Rate, 30' has a value in it."""
    names = [cell for cell in row if cell]
    if len(names) == 1:
        return width == 1 or not row[0]
    return len(row) >= width or not any(map(is_value, names))


def _groups_columns(row: list[str], names: list[str]) -> bool:
    labels = [name.casefold() for name in names if name]
    return any(row[1:]) and (not row[0] or len(set(labels)) < len(labels))
