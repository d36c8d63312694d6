"""Find the columns that hold the time, and read them as seconds."""

import re

import numpy as np
import pandas as pd

from gym_gensync.arrays import Array
from gym_gensync.recordings.tables.cells import CLOCK, DATE, STAMP
from gym_gensync.recordings.tables.glossary import english
from gym_gensync.recordings.tables.stamps import COMPACT, DAY_S, StampReader
from gym_gensync.recordings.tables.table import Table

TIME_COLUMN = "time_column= (--time-column)"
TIME_UNIT = "time_unit= (--time-unit)"
_UNITS_S = {"s": 1.0, "ms": 1e-3, "us": 1e-6, "ns": 1e-9, "min": 60.0, "h": 3600.0, "day": DAY_S}
_UNIT_WORDS = {
    "ms": "ms|msecs?|millis(?:ec(?:ond)?s?)?",
    "us": "[uµμ]s|usecs?|micros(?:ec(?:ond)?s?)?",
    "ns": "ns|nanos(?:ec(?:ond)?s?)?",
    "s": "s|secs?|seconds?",
    "min": "min|minutes?",
    "h": "h|hrs?|hours?",
    "day": "days?",
}
_TIME_WORDS = "t|ts|time|stamp|date|unix|epoch|posix|utc|soc|elapsed|zeit|stempel|temps|tiempo"
_TIME_WORDS += "|tempo|tijd|tid|czas"
_TIME_NAME = re.compile(
    rf"(?:rel(?:ative)?|abs(?:olute)?|local|gps|sim)?(?:{_TIME_WORDS})*"
    rf"(?:in)?(?:{'|'.join(_UNIT_WORDS.values())})?(?:(?:since|from).*)?"
)
_FRACTION_NAME = re.compile(r"frac\w*|subsec\w*|" + "|".join(list(_UNIT_WORDS.values())[:3]))
_COUNTER_NAME = re.compile(r"(?:frame|sample|index|idx|row|n|k)(?:no|nr|num|number|index|id)?")
# IEEE C37.118 lets a PMU choose how many counts make a second. These are the usual choices.
_TIME_BASES = (1.0, 1e3, 1e6, 2.0**24, 1e9)


class Clock:
    """The time of each row of a table, taken in block by block.

    Attributes:
        columns: The columns it reads; none if the rows are only counted.
        reserved: Every column that holds a time or a row number, and so no measurement.
        numeric: Those of them that hold numbers.
        has_spare_column: Whether the table has more columns than these and one signal.
        rate_hz: The rows per second that the user gave.
        counts_frames: Whether the time comes from `rate_hz` rather than from the file.
        unit_is_guessed: Whether nothing but their size gave the unit of the times.
        note: A line that says where the time came from, complete once `seconds` has run.
    """

    def __init__(
        self,
        table: Table,
        time_column: str | int | None,
        time_unit: str | None,
        rate_hz: float | None,
        day_first: bool | None,
    ) -> None:
        if rate_hz is not None and not 0 < rate_hz < np.inf:
            raise ValueError(f"rate_hz= (--rate) must be positive and finite, not {rate_hz}")
        self._unit = None if time_unit is None else _unit_in(time_unit)
        if time_unit is not None and self._unit is None:
            raise ValueError(f"{TIME_UNIT} must be one of {', '.join(_UNITS_S)}, not {time_unit!r}")
        self._table, self.rate_hz, self._day_first = table, rate_hz, day_first
        self._kinds = [_kind(table, column) for column in range(len(table.names))]
        self.columns = self._find() if time_column is None else table.find(time_column, TIME_COLUMN)
        self.reserved = {*self.columns, *(c for c, kind in enumerate(self._kinds) if kind)}
        self.counts_frames = not self.columns and (
            time_unit is None or not self._of_kind("counter")
        )
        self.columns = self.columns or self._of_kind("counter")[:1]
        self.has_spare_column = len(table.names) > len(self.columns) + 1
        if rate_hz is None and self.counts_frames:
            raise ValueError(
                "has no column that clearly holds the time; pass rate_hz= (--rate) with the rows "
                "per second" + f", or {TIME_COLUMN} if a column does" * self.has_spare_column
            )
        self._text = [column for column in self.columns if _is_text(table, column)]
        self._stamps = StampReader(table.labels(self._text), day_first)
        self.numeric = [column for column in self.columns if column not in self._text]
        self._readers = {column: table.numbers(column) for column in self.numeric}
        self._numbers: dict[int, list[Array]] = {c: [] for c in self._readers}
        self._rows, self.unit_is_guessed = 0, False
        self.note = f"Time: {table.labels(self.columns) or 'row number'}"

    def add(self, block: pd.DataFrame) -> None:
        """Take in the next block."""
        self._rows += len(block)
        if len(self._text) == 2:
            dates, clocks = (block[column] for column in self._text)
            # A spreadsheet's date cell comes with a midnight of its own.
            joined = [
                f"{date.removesuffix(' 00:00:00')} {clock}" if date and clock else ""
                for date, clock in zip(dates.to_numpy(), clocks.to_numpy(), strict=True)
            ]
            self._stamps.add(pd.Series(joined, index=block.index, dtype=object))
        elif self._text:
            self._stamps.add(block[self._text[0]])
        for column, read in self._readers.items():
            cells = block[column]
            if cells.dtype == object:
                # A closing row such as 'Total' is no frame.
                closing = cells.index[-3:][[cell[:1].isalpha() for cell in cells.iloc[-3:]]]
                cells = cells.mask(cells.index.isin(closing), "")
            self._numbers[column].append(read(cells))

    def seconds(self) -> Array:
        """Each row's time from an arbitrary zero, NaN where it has none."""
        numbers = {column: np.concatenate(parts) for column, parts in self._numbers.items()}
        if self.rate_hz is not None and self.counts_frames:
            self.note += f" at the given {self.rate_hz:g} rows/s"
            return next(iter(numbers.values()), np.arange(self._rows)) / self.rate_hz
        seconds = self._stamps.seconds() if self._text else np.zeros(self._rows)
        for position, (column, values) in enumerate(numbers.items()):
            if np.isnan(values).all():
                return values
            unit = _unit_in(self._table.names[column])
            if position == 0 and not self._text:
                self.unit_is_guessed = unit is None
                unit = self._unit or unit or _unit_from_size(values)
                self.note += f", in {unit}"
            else:
                unit = unit or self._unit
            seconds += values * (_UNITS_S[unit] if unit else self._tick_s(column, values))
        return seconds

    def _of_kind(self, kind: str) -> list[int]:
        """Those of a kind, but for any that is mostly empty beside a fuller time."""
        filled = {c: len(self._table.sample[c]) for c, own in enumerate(self._kinds) if own}
        return [
            c for c in filled if self._kinds[c] == kind and 2 * filled[c] > max(filled.values())
        ]

    def _find(self) -> list[int]:
        if self._table.time_column is not None:
            return [self._table.time_column]
        stamps, dates, clocks = map(self._of_kind, ("stamp", "date", "clock"))
        fractions = self._of_kind("fraction")
        if found := stamps or clocks or self._of_kind("number"):
            self._check_agreement(found)
            columns = [*dates[:1], found[0]] if clocks and not stamps else found[:1]
            # Marks that come twice are between thousands.
            fraction = r"^(?!\d+([.,])\d{3}\1\d{3}(?:\1\d{3})*$).*[.,]0*[1-9]\d*\D*$"
            whole = not any(re.search(fraction, cell) for cell in self._table.sample[found[0]])
            return columns + fractions[:1] * whole
        return fractions[:1] or dates[:1] or self._of_kind("unnamed")[:1]

    def _check_agreement(self, columns: list[int]) -> None:
        """UTC beside local time is one clock, but each station may have brought its own."""
        if len(columns) == 1:
            return
        elapsed = []
        for column in columns:
            clock = Clock(self._table, column + 1, None, None, self._day_first)
            clock.add(pd.DataFrame({column: self._table.sample[column]}, dtype=object))
            seconds = clock.seconds()
            elapsed.append(seconds - seconds[0])
        for other in elapsed[1:]:
            if len(other) != len(elapsed[0]) or (np.abs(other - elapsed[0]) > 2e-3).any():
                raise ValueError(
                    f"has times that differ in {self._table.labels(columns)}; "
                    f"pass {TIME_COLUMN} with one, or with two to be added"
                )

    def _tick_s(self, column: int, counts: Array) -> float:
        largest = np.nanmax(counts)
        for base in _TIME_BASES:
            if largest < base and (base == 1 or largest > 0.45 * base):
                return 1 / base
        raise ValueError(
            f"the unit of {self._table.label(column)} is not clear; pass {TIME_UNIT}, or "
            f"{TIME_COLUMN} with the whole seconds and rate_hz= (--rate)"
        )


def _is_text(table: Table, column: int) -> bool:
    return not table.is_numeric(column) or all(map(COMPACT.fullmatch, table.sample[column]))


def _kind(table: Table, column: int) -> str | None:
    cells, name = table.sample[column][:50], english(table.names[column])
    if not cells:
        return None
    if not table.is_numeric(column):
        if all(cell.endswith(" 00:00:00") for cell in cells):
            return "date"
        forms = (("stamp", STAMP), ("clock", CLOCK), ("date", DATE))
        shares = ((kind, sum(bool(form.fullmatch(cell)) for cell in cells)) for kind, form in forms)
        return next((kind for kind, count in shares if 2 * count >= len(cells)), None)
    letters = re.sub(r"[\W_]|(?<=\D)\d+$", "", name)
    if _is_text(table, column) and _TIME_NAME.fullmatch(letters):
        return "date" if len(cells[0]) == 8 else "stamp"
    if _FRACTION_NAME.fullmatch(letters):
        return "fraction"
    if letters and _TIME_NAME.fullmatch(letters):
        return "number"
    # A first column of Unix seconds is the time, in whatever language it is named.
    unix = column == 0 and bool(re.match(r"1\d{9}(?!\d)", cells[0]))
    if letters and not unix and not _COUNTER_NAME.fullmatch(letters):
        return None
    values = table.sampled(column)
    steps = np.diff(values[np.isfinite(values)])
    steps = steps[steps != 0]
    if (
        not steps.size
        or len(table.names) == 1
        or np.mean(np.sign(steps) == np.sign(steps[0])) < 0.9
    ):
        return None
    first = all(not cells for cells in table.sample[:column])
    if values[0] < 1e8 and np.all(steps == np.rint(steps)) and np.median(steps) == 1:
        return "counter" if letters or first else None
    # With no name to go by, the time is a Unix time, or a steady first column that has a zero.
    step = abs(np.median(steps))
    steady = np.mean(np.abs(np.abs(steps) - step) <= 0.3 * step) > 0.5
    from_zero = first and steady and 0 <= np.nanmin(values) <= 1.1 * step
    if letters and unix and steady:
        return "unnamed"
    return "unnamed" if not letters and (values[0] > 1e8 or from_zero) else None


def _unit_in(name: str) -> str | None:
    words = re.findall(r"[^\W\d_]+", re.sub(r"^(time|stamp)+", "", english(name)))
    fits = (
        unit for unit, form in _UNIT_WORDS.items() for word in words if re.fullmatch(form, word)
    )
    return next(fits, None)


def _unit_from_size(values: Array) -> str:
    """Unix times show their unit by their size, and spreadsheet days by their tiny steps."""
    values = values[np.isfinite(values)]
    size, steps = np.median(values), np.abs(np.diff(values))
    if 25_000 < size < 80_000 and steps.any():
        step = np.median(steps[steps > 0])
        if step < 1e-3:
            return "day"
        # A meter's usual intervals, in days, are as short as a PMU's in seconds.
        if any(abs(step * 1440 - minutes) < 0.01 for minutes in (2, 5, 10, 15, 30, 60)):
            raise ValueError(f"the time {size:g} may be in days or seconds; pass {TIME_UNIT}")
    limits = (("ns", 1e17), ("us", 1e14), ("ms", 1e11))
    return next((unit for unit, limit in limits if size > limit), "s")
