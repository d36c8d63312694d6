"""What the text of a cell means: a number in either decimal style, a time stamp, or nothing."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gym_gensync.arrays import Array

_MISSING = re.compile(r"|[-–—.?]|--+|[+-]?nan|#?n/?a|n/e|n\.a\.|null|none|nat|missing", re.I)
_NUMBER = re.compile(
    r"[+\-−]?(?:\d+(?:[.,'’\xa0\u202f ]\d{3})*(?:[.,]\d*)?|[.,]\d+)(?:e[+\-−]?\d+)?", re.I
)
_DAY = (
    r"(?:\d{1,4}[-/.]\d{1,2}[-/.]\d{2,4}|\d{4}[-/.]\d\d?[-/.]\d"
    r"|\d\d?[-/. ]+[a-z]{3,9}[-/., ]+\d{2,4}|[a-z]{3,9}\.? \d\d?,? \d{4})"
)
_TIME_OF_DAY = (
    r"\d\d?:\d\d(?::\d\d(?::\d{3}(?:\d{3})?)?)?(?:[.,]\d+)?"
    r" ?(?:[ap]m)? ?(?:[a-z]{1,4})? ?(?:[+-]\d\d:?\d{0,2})?"
)
_ZONE = r"(?: ?\([a-z/]+\))?"
# Meters and markets stamp a row with an interval. This is all that follows its start.
INTERVAL_END = rf"{_ZONE} ?(?:[-–/]|to) ?(?:{_DAY}[ t_,]+)?{_TIME_OF_DAY}{_ZONE}"
DATE = re.compile(_DAY, re.I)
CLOCK = re.compile(rf"{_TIME_OF_DAY}(?:{INTERVAL_END})?", re.I)
STAMP = re.compile(rf"{_DAY}[ t_,]+{CLOCK.pattern}|\d{{8}}t\d{{6}}\S*", re.I)

# A mark can only be the decimal one unless 1 to 3 digits come before it and exactly 3 after.
_ONLY_DECIMAL = (
    r"^[+-]?(?:(?:0?|\d{{4,}}){0}\d|\d+{0}(?:\d\d?|\d{{4,}}|\d+[eE].*)$|[\d{1}]+{1}\d{{3}}{0})"
)
_PROVES = {
    ".": re.compile(_ONLY_DECIMAL.format(r"\.", ",") + r"|,\d{3},", re.M),
    ",": re.compile(_ONLY_DECIMAL.format(",", r"\.") + r"|\.\d{3}\.", re.M),
}
_BARE_INTEGER = re.compile(r"^[+-]?[1-9]\d*$", re.M)
# No measurement is this large, and the sums and squares of larger numbers would overflow.
_LARGEST = 1e100
_DECORATIONS = " '’\xa0\u202f\t°"


def is_missing(cell: str) -> bool:
    """Whether a cell is empty or holds a usual word for 'no value'."""
    return not cell[-1:].isdigit() and bool(_MISSING.fullmatch(cell.strip()))


def is_number(cell: str) -> bool:
    """Whether a cell is a number with either decimal mark."""
    return bool(_NUMBER.fullmatch(cell.removesuffix("°")))


def is_value(cell: str) -> bool:
    """Whether a cell is data (a number, date or time) rather than a label."""
    return is_number(cell) or any(form.fullmatch(cell) for form in (STAMP, DATE, CLOCK))


def proven_decimal(lines: str) -> str | None:
    """The decimal mark of numbers given one a line, if any of them leaves no doubt."""
    return next((mark for mark in ".," if mark in lines and _PROVES[mark].search(lines)), None)


@dataclass
class NumberReader:
    """Turns one column into floats, block by block, keeping to one decimal mark.

    Attributes:
        label: The column, as messages name it.
        decimal: The decimal mark, once it is given or proven.
        file_decimal: The mark that the file's other columns prove, if any.
        separator: The file's separator; semicolons make 1.234 doubtful.
        strict: Whether text that is no number is an error, or just a missing value.
    """

    label: str
    decimal: str | None = None
    file_decimal: str | None = None
    separator: str = ","
    strict: bool = True

    def __call__(self, cells: pd.Series) -> Array:
        """Convert cells indexed by line number; missing ones become NaN."""
        if cells.dtype != object:
            values = cells.to_numpy(dtype=np.float64, copy=True)
            infinite = np.abs(values) > _LARGEST
            if infinite.any():
                values[infinite] = self(cells[infinite].map(str).astype(object))
            return values
        text = "\n".join(cells.to_numpy()).replace("−", "-")
        for decoration in _DECORATIONS:
            text = text.replace(decoration, "")
        if text.count("\n") != len(cells) - 1:
            return self(cells.str.replace("\n", "¶").astype(object))
        mark = self._decimal_mark(text)
        group = "," if mark == "." else "."
        bare = text if self.strict else text.replace("Hz", "")
        if group in text:
            bare = re.sub(rf"(?<=\d)[{group}](?=\d{{3}}(?!\d))", "", bare).replace(group, "?")
        plain = np.array(bare.replace(",", ".").split("\n"), dtype=object)
        plain[plain == ""] = "nan"
        try:
            values = plain.astype(np.float64)
        except ValueError:
            values = np.array(pd.to_numeric(plain, errors="coerce"), dtype=np.float64)
        unread = ~(np.abs(values) <= _LARGEST)
        if self.strict:
            for line, cell in cells[unread].drop_duplicates().items():
                if not is_missing(cell):
                    hint = f" with the decimal mark {mark!r}; mend it or pass decimal= (--decimal)"
                    doubtful = mark not in (self.file_decimal, proven_decimal(text))
                    raise ValueError(
                        f"line {line}: {cell[:40]!r} in {self.label} is not a finite number"
                        + hint * (doubtful and is_number(cell) and group in cell)
                    )
        values[unread] = np.nan
        return values

    def _decimal_mark(self, text: str) -> str:
        self.decimal = self.decimal or proven_decimal(text)
        if mark := self.decimal or self.file_decimal:
            return mark
        mark = "," if "," in text else "."
        # Beside 987, the cell 1,234 may be just over one or over a thousand.
        doubtful = re.search(rf"^.*\d[{mark}]\d.*$", text, re.M)
        unusual = mark == "," or self.separator == ";"
        if self.strict and doubtful and unusual and _BARE_INTEGER.search(text):
            raise ValueError(
                f"{mark!r} in {doubtful[0]!r} in {self.label} may mark decimals or thousands; "
                "pass decimal= (--decimal) with '.' or ','"
            )
        return mark
