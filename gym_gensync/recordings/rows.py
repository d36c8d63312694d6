"""Read the timed rows of one station from a table."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.types import union_categoricals

from gym_gensync.arrays import Array, Flags
from gym_gensync.recordings.clock import Clock
from gym_gensync.recordings.tables.cells import is_missing
from gym_gensync.recordings.tables.table import Table, plain

_Reader = Callable[[pd.Series], Array]
_LEFT_OUT = "Left out: "
_STATION = "station= (--station)"
STATION_COLUMN = "station_column= (--station-column)"
_STATION_NAME = re.compile(
    r"(?:(?:sub)?station|pmu|term(?:inal)?|device|bus|site|meter|location|signal|channel|tag"
    r"|source|point|node|feeder)?(?:id|idcode|name|no|number)?"
)


@dataclass(frozen=True)
class Rows:
    """Timed rows of numbers.

    Attributes:
        time_s: Each row's time.
        values: Shape (rows, columns), NaN where a cell is empty.
        lines: Each row's line in the file, for messages.
        notes: What was understood so far.
    """

    time_s: Array
    values: Array
    lines: NDArray[np.int64]
    notes: tuple[str, ...]

    def __len__(self) -> int:
        return len(self.time_s)

    def take(self, which: Flags | NDArray[np.intp]) -> "Rows":
        """The rows picked by a mask or by indices."""
        return Rows(self.time_s[which], self.values[which], self.lines[which], self.notes)

    def noting(self, note: str) -> "Rows":
        """The same rows with one more note."""
        return replace(self, notes=(*self.notes, note))

    def without(self, mask: Flags, what: str) -> "Rows":
        """Leave out some frames, and say how many and what they were."""
        if not (count := int(mask.sum())):
            return self
        note = f"{count:,} {what}, first at line {self.lines[mask].min()}"
        rows = self.take(~mask).noting(f"{_LEFT_OUT}{note}")
        if len(rows) < 2:
            causes = [note.removeprefix(_LEFT_OUT) for note in rows.notes if _LEFT_OUT in note]
            raise ValueError(f"has no measurements left after leaving out {'; '.join(causes)}")
        return rows

    def keep(self, mask: Flags, lacking: str) -> "Rows":
        """Leave out the rows that lack something, and say how many they were."""
        if (kept := int(mask.sum())) < 2:
            raise ValueError(f"needs at least 2 rows with {lacking}, and has {kept}")
        if kept == len(self):
            return self
        return self.take(mask).noting(f"{_LEFT_OUT}{len(self) - kept:,} rows without {lacking}")


def station_columns(table: Table, clock: Clock, station_column: str | int | None) -> list[int]:
    """The columns that may say which station a row belongs to, the likeliest first."""
    if station_column is not None:
        return table.find(station_column, STATION_COLUMN)[:1]
    free = [c for c, cells in enumerate(table.sample) if cells and c not in clock.reserved]
    named = [column for column in free if _names_stations(table, column)]
    return named + [c for c in free if c not in named and not table.is_numeric(c)][:3]


def read_rows(
    table: Table,
    clock: Clock,
    columns: list[int],
    stations: list[int],
    station: str | int | None,
    optional: Sequence[int] = (),
    coded: Mapping[int, _Reader] | None = None,
) -> Rows:
    """Read `columns`, `optional` ones in which text is only a missing value, then `coded` text.

    The rows come in the file's order, and those with no time are left out.
    """
    coded = coded or {}
    numbers = [(c, table.numbers(c, strict=c in columns)) for c in (*columns, *optional)]
    readers: list[tuple[int, _Reader]] = [*numbers, *coded.items()]
    # A column of row numbers called 'id' would cost a string a row.
    ids: dict[int, list[pd.Categorical]] = {
        column: [] for column in stations if not _all_differ(table.sample[column])
    }
    values, lines = [], []
    text = {*clock.columns} - {*clock.numeric} | {*ids, *coded}
    numeric = {*clock.numeric, *columns, *optional} - text
    for block in table.blocks(sorted(text | numeric), numeric):
        clock.add(block)
        values.append(np.column_stack([read(block[column]) for column, read in readers]))
        lines.append(block.index.to_numpy(dtype=np.int64))
        for column, parts in ids.items():
            parts.append(pd.Categorical(block[column]))
    if not values:
        raise ValueError("holds no rows of numbers")
    time_s = clock.seconds()
    rows = Rows(time_s, np.concatenate(values), np.concatenate(lines), (*table.notes, clock.note))
    timed = np.isfinite(time_s)
    names = {column: _tidy(union_categoricals(parts))[timed] for column, parts in ids.items()}
    rows = rows.keep(timed, "a time")
    if station is None:
        _refuse_several_stations(table, rows, names)
        return rows
    rows = _pick_station(table, rows, names, str(station).strip())
    if not clock.columns:
        # The time so far counts the rows of every station.
        return replace(rows, time_s=time_s[: len(rows)])
    return rows


def _names_stations(table: Table, column: int) -> bool:
    letters = re.sub(r"[\W_]", "", table.names[column].casefold())
    measured = any(re.fullmatch(r"-?\d*[.,]\d+", cell) for cell in table.sample[column])
    return bool(letters and _STATION_NAME.fullmatch(letters)) and not measured


def _all_differ(cells: list[str]) -> bool:
    return len(set(cells)) == len(cells) > 2 and all(map(str.isdigit, cells))


def _tidy(names: pd.Categorical) -> pd.Categorical:
    """Merge names that differ only in padding or letter case, and blank the missing ones."""
    spellings: dict[str, str] = {}
    tidy = [
        None if is_missing(name) else spellings.setdefault(plain(name), name.strip())
        for name in names.categories
    ]
    return pd.Categorical(tidy)[names.codes]


def _listed(names: pd.Categorical) -> str:
    found = list(names.dropna().unique())
    return ", ".join(repr(name[:30]) for name in found[:8]) + ", ..." * (len(found) > 8)


def _refuse_several_stations(table: Table, rows: Rows, ids: dict[int, pd.Categorical]) -> None:
    for column, names in ids.items():
        if len(names.dropna().unique()) < 2:
            continue
        # Other text, such as a quality flag, only names stations if it explains shared times.
        if not _names_stations(table, column):
            pairs = pd.DataFrame({"time": rows.time_s, "name": names.codes}).drop_duplicates()
            if pairs["time"].duplicated().mean() < 0.25:
                continue
        raise ValueError(
            f"{table.label(column)} names several stations; "
            f"pass {_STATION} with one of {_listed(names)}"
        )


def _pick_station(table: Table, rows: Rows, ids: dict[int, pd.Categorical], station: str) -> Rows:
    if not ids:
        raise ValueError(
            f"has no column of station names; pass {STATION_COLUMN}, or column= (--column) "
            "if each station has columns of its own"
        )
    for column, names in ids.items():
        for name in names.categories:
            if plain(name) == plain(station):
                picked = rows.take(np.asarray(names == name))
                return picked.noting(f"Station: {name!r} in {table.label(column)}")
    column, names = next(iter(ids.items()))
    raise ValueError(
        f"has no station {station!r} in {table.label(column)}; "
        f"pass {_STATION} with one of {_listed(names)}"
    )
