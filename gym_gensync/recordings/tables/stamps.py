"""Turn dates and times written as text into seconds."""

import re
import warnings

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.recordings.tables.cells import INTERVAL_END, is_missing

DAY_S = 86_400.0
_EPOCH = pd.Timestamp(0, tz="UTC")
_REACH = pd.Timedelta(days=100_000)
_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d[\d:.Z+-]*|\d{8}(?:T\d{4}\S*)?")
# 20240131, 202401311200 and 20240131120000.5 look like numbers, but don't count evenly.
COMPACT = re.compile(r"(?:19|20)\d\d(?:0[1-9]|1[0-2])[0-3]\d(?:\d{4}|\d{6}(?:\.\d+)?)?")
_CLOCK_PARTS = re.compile(
    r"(?P<first>\d\d?):(?P<second>\d\d)(?::(?P<third>\d\d))?(?:[.,](?P<fraction>\d+))?"
    r" ?(?P<half>[ap]m)? ?(?:[a-z]{1,4})? ?(?P<offset>[+-]\d\d:?\d{0,2})?",
    re.I,
)
_NUMERIC_DATE = re.compile(r"(\d\d?)([-/.])(\d\d?)[-/.](\d\d|\d{4})")
_INTERVAL = re.compile(rf"(.*?\d:\d\d(?::\d\d)?(?: ?[ap]m|z)?)({INTERVAL_END})", re.I)
_COLON_FRACTION = re.compile(r"(?<=\d:\d\d:\d\d):(?=\d{3}(?:\d{3})?(?!\d))")
_NO_DATE = ""
_LONGEST_DATE = 99


class StampReader:
    """Reads one column of stamps block by block.

    The time of day is parsed at once. Dates are only collected, since a row near the end may
    be the first to show whether the day or the month comes first.
    """

    def __init__(self, label: str, day_first: bool | None) -> None:
        self._label, self._day_first = label, day_first
        self._dates: dict[str, int] = {}
        self._codes: list[NDArray[np.int32]] = []
        self._seconds: list[Array] = []
        self._clock_period_s = DAY_S
        self._intervals = False

    def add(self, cells: pd.Series) -> None:
        """Take in a block of cells, indexed by line number."""
        texts = self._respelled([cell.strip() for cell in cells.to_numpy()])
        if COMPACT.fullmatch(texts[0]):
            texts = [f"{text[:8]}T{text[8:]}".removesuffix("T") for text in texts]
        if _ISO.fullmatch(texts[0]) and np.isfinite(seconds := _iso_seconds(texts)).all():
            codes, dates = np.zeros(len(texts), dtype=int), ["1970-01-01"]
        else:
            # The hour has one or two digits, and a space comes before it if it has one.
            colons = np.array([text.find(":") for text in texts])
            cuts = np.where(colons > 0, np.maximum(colons - 2, 0), _LONGEST_DATE).tolist()
            days = [text[:cut] for text, cut in zip(texts, cuts, strict=True)]
            codes, dates = pd.factorize(np.array(days, dtype=object))
            seconds = self._time_of_day([text[cut:] for text, cut in zip(texts, cuts, strict=True)])
            # Rows such as 'Total' or 'End of export' hold no time.
            undated = np.array([not re.search(r"\d", date) for date in dates])[codes]
            seconds[undated & ((colons <= 0) | (colons > 2))] = np.nan
            for line, cell in cells[np.isnan(seconds)].drop_duplicates().items():
                if re.match(r"\s*\d", cell) and not is_missing(cell):
                    raise ValueError(f"line {line}: {cell[:40]!r} in {self._label} is not a time")
        known = [self._dates.setdefault(date.rstrip(" Tt_,"), len(self._dates)) for date in dates]
        self._codes.append(np.array(known, dtype=np.int32)[codes])
        self._seconds.append(seconds)

    def seconds(self) -> Array:
        """Seconds from an arbitrary zero for every cell so far, NaN where there was no time."""
        seconds, codes = np.concatenate(self._seconds), np.concatenate(self._codes)
        timed = np.isfinite(seconds)
        used = np.flatnonzero(np.bincount(codes[timed], minlength=len(self._dates)))
        dates = np.array(list(self._dates), dtype=object)[used].tolist()
        if dates in ([], [_NO_DATE]):
            seconds[timed] = _past_midnight(seconds[timed], self._clock_period_s)
            return seconds
        midnights = np.full(len(self._dates), np.nan)
        midnights[used] = self._midnights(dates)
        return seconds + midnights[codes]

    def _respelled(self, texts: list[str]) -> list[str]:
        """Write 10:00:00:033 with a point, and cut an interval down to its start."""
        head = [text for text in texts[:50] if ":" in text]
        if any(map(_COLON_FRACTION.search, head)):
            texts = [_COLON_FRACTION.sub(".", text) for text in texts]
        ends = {match[2] for text in head if (match := _INTERVAL.fullmatch(text))}
        # In 10:00-10:15 the end passes for an offset from UTC, but an offset stays the same.
        self._intervals |= len(ends) > 2 or any(len(end) > len("-10:15") for end in ends)
        if self._intervals:
            return [match[1] if (match := _INTERVAL.fullmatch(text)) else text for text in texts]
        return texts

    def _time_of_day(self, clocks: list[str]) -> Array:
        prefixed = [
            "1970-01-01 " + (clock.lstrip() or "00:00").replace(",", ".") for clock in clocks
        ]
        seconds = np.full(len(clocks), np.nan)
        if not clocks[0][-1:].isalpha():
            seconds = _iso_seconds(prefixed)
        rest = np.flatnonzero(np.isnan(seconds))
        if rest.size:
            seconds[rest] = _iso_seconds([self._as_iso(prefixed[row][11:]) for row in rest])
        return seconds

    def _as_iso(self, clock: str) -> str:
        """Respell a 12-hour clock, a named zone, or the mm:ss.f that spreadsheets show."""
        parts = _CLOCK_PARTS.fullmatch(clock)
        if parts is None:
            return ""
        hour, minute, second = int(parts["first"]), parts["second"], parts["third"] or "00"
        if parts["fraction"] and not parts["third"]:
            hour, minute, second = 0, f"{hour:02}", minute
            self._clock_period_s = 3600.0
        if parts["half"]:
            hour = hour % 12 + 12 * (parts["half"].lower() == "pm")
        # Meters end a day's last interval at 24:00.
        day, hour = (2, 0) if hour == 24 else (1, hour)
        fraction, offset = parts["fraction"] or "0", parts["offset"] or ""
        return f"1970-01-0{day} {hour:02}:{minute}:{second}.{fraction}{offset}"

    def _midnights(self, dates: list[str]) -> Array:
        """Resolve the dates, asking for their order only where it changes the elapsed time."""
        orders = [True, False] if self._day_first is None else [self._day_first]
        readings = [_date_seconds(dates, day_first) for day_first in orders]
        valid = [reading for reading in readings if np.isfinite(reading).all()]
        if not valid:
            best = min(readings, key=lambda reading: np.isnan(reading).sum())
            date = dates[np.flatnonzero(np.isnan(best))[0]]
            order = (
                "" if self._day_first is None else " in the order set by day_first= (--day-first)"
            )
            raise ValueError(f"{date[:40]!r} in {self._label} is not a date{order}")
        differs = np.flatnonzero(valid[0] - valid[0][0] != valid[-1] - valid[-1][0])
        # Nobody writes the month first between full stops.
        if differs.size and "." not in dates[0]:
            raise ValueError(
                f"the dates {dates[0]!r} and {dates[differs[0]]!r} may have the day or the month "
                "first; pass day_first= (--day-first or --month-first)"
            )
        return valid[0]


def _past_midnight(seconds: Array, period_s: float) -> Array:
    """With no date, a long step against the direction of the file is the clock starting over."""
    steps = np.diff(seconds, prepend=seconds[:1])
    direction = 1 if np.sign(steps).sum() >= 0 else -1
    return seconds + direction * period_s * np.cumsum(direction * steps < -period_s / 2)


def _iso_seconds(texts: list[str]) -> Array:
    stamps = np.array(texts, dtype=object)
    return _since_epoch(
        pd.to_datetime(stamps, format="ISO8601", utc=True, errors="coerce", cache=False)
    )


def _since_epoch(stamps: pd.DatetimeIndex) -> Array:
    # Nanoseconds reach only so far.
    stamps = stamps.where((stamps > _EPOCH - _REACH) & (stamps < _EPOCH + _REACH))
    return np.array((stamps - _EPOCH) / pd.Timedelta(seconds=1), dtype=np.float64)


def _date_seconds(dates: list[str], day_first: bool) -> Array:
    def as_iso(date: str) -> str:
        if parts := _NUMERIC_DATE.fullmatch(date):
            day, month = (parts[1], parts[3]) if day_first else (parts[3], parts[1])
            return f"{'20' * (len(parts[4]) == 2)}{parts[4]}-{month}-{day}"
        return date

    seconds = _iso_seconds(list(map(as_iso, dates)))
    worded = [index for index, date in enumerate(dates) if re.search("[A-Za-z]{3}", date)]
    if worded:
        with warnings.catch_warnings(action="ignore"):
            seconds[worded] = _since_epoch(
                pd.to_datetime(
                    [dates[index] for index in worded],
                    format="mixed",
                    dayfirst=True,
                    utc=True,
                    errors="coerce",
                )
            )
    return seconds
