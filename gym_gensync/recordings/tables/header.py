"""Find where the data of a table starts, and what its columns are called."""

from __future__ import annotations

import re
from collections import Counter

from gym_gensync.recordings.tables.cells import is_missing, is_value

_UNIT = re.compile(
    r"[(\[].*[)\]]|deg(rees?)?|rad(ians?)?|°|m?hz(/s)?|[mµun]?s(ec)?|[km]?(v|a|w|va|var|wh)"
    r"|p\.?u\.?|utc|-+|",
    re.I,
)


def find_header(rows: list[list[str]]) -> tuple[int, list[str]]:
    """Return the index of the first data row and a name, which may be empty, for each column."""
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
    names = _names([row for row in above if "".join(row).strip("-=_+ ")], width)
    if names and _used_width(names) < width and len(names) < width:
        raise ValueError(
            f"the header has {len(names)} names but line {start + 1} has {width} cells; "
            "give each column a name, and quote any cell that holds the separator"
        )
    width = max(width, _used_width(names), *(() if names else map(_used_width, body)))
    return start, (names + [""] * width)[:width]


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


def _names(above: list[list[str]], width: int) -> list[str]:
    """Join the header with a row of units below it and a row of groups above it."""
    units: list[str] = []
    in_units = len(above) > 1 and all(map(_UNIT.fullmatch, above[-1][1:] or above[-1]))
    if in_units and _is_header(above[-2], width):
        *above, units = above
    if not above or not _is_header(above[-1], width):
        return []
    names = [" ".join(name.split()) for name in above[-1]]
    names[0] = names[0].lstrip("#%/ ")
    if len(above) > 1 and _groups_columns(above[-2], names):
        group = ""
        for column, name in enumerate(names):
            group = (above[-2][column] if column < len(above[-2]) else "") or group
            names[column] = f"{group} {name}".strip()
    for column, unit in enumerate(units[: len(names)]):
        if unit.strip("()[]-"):
            names[column] += f" ({unit.strip('()[]')})"
    return names


def _is_header(row: list[str], width: int) -> bool:
    """A title fills one cell, and a setting such as 'Rate, 30' has a value in it."""
    names = [cell for cell in row if cell]
    if len(names) == 1:
        return width == 1 or not row[0]
    return len(row) >= width or not any(map(is_value, names))


def _groups_columns(row: list[str], names: list[str]) -> bool:
    labels = [name.casefold() for name in names if name]
    return any(row[1:]) and (not row[0] or len(set(labels)) < len(labels))
