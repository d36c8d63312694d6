"""Read the columns in which a file itself says that a frame is no measurement."""

import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from gym_gensync.arrays import Array
from gym_gensync.recordings.names import kind_of, owner, word
from gym_gensync.recordings.tables.cells import is_missing
from gym_gensync.recordings.tables.table import Table

MARKED, INVALID, UNSYNCHRONIZED = 1, 2, 4
# In IEEE C37.118.2's STAT, bits 15 and 14 mean an error, a test or absent data. Bit 13 means that
# the clock has lost its lock, and bit 12 that the frame was stamped with its time of arrival.
_INVALID_BITS, _CLOCK_BITS = 0xC000, 0x3000

_NAMES = {
    "missing": word(
        "(?:is|data)?(?:missing|invalid|held|filled|interpolated|bad)|faltantes?|fehlend|manquante?"
    ),
    "valid": word("(?:is|data)?valid"),
    "status": r"status(?:word|flags?)?|" + word("stat"),
    "remark": r"quality|flags?|" + word("marks?|remarks?|notes?|comments?"),
}
_NO = re.compile(r"0+(?:[.,]0*)?|no?|f|false|nein|não|non", re.I)
_GOOD = re.compile(r"ok|good|valid", re.I)
_BAD = re.compile(
    r"\*+|bad(?:[ _-].*)?|(?:data.?)?(?:invalid|missing|error)(?:.?data)?|not.?valid|held|stale"
    r"|filled|interpolated|substituted|estimated|suspect|questionable|no.?data",
    re.I,
)


def flag_kind(table: Table, column: int) -> str | None:
    """What a column flags: 'missing', 'valid', 'status', a 'remark' in words, or None."""
    name, cells = table.names[column].casefold(), table.sample[column]
    if kind_of(name) not in ("other", "unknown"):
        return None
    kind = next((kind for kind, form in _NAMES.items() if re.search(form, name)), None)
    # A count of missing frames, or a measurement with such a word in its name, is no flag.
    if kind in ("missing", "valid") and len(set(cells)) > 3:
        return None
    return kind or ("remark" if set(cells) == {"*"} else None)


def flag_owner(name: str) -> set[str]:
    """The words of a flag's name that say whose it is."""
    return owner(re.sub("|".join(_NAMES.values()), " ", name.casefold()))


@dataclass
class FlagReader:
    """Turns one column of flags into sums of MARKED, INVALID and UNSYNCHRONIZED, block by block.

    Attributes:
        kind: The result of `flag_kind`.
        hexadecimal: Whether the status words so far have shown that they are in base 16.
    """

    kind: str | None
    hexadecimal: bool = False

    def __call__(self, cells: pd.Series) -> Array:
        """Convert a block of cells."""
        codes, distinct = pd.factorize(cells.to_numpy())
        texts = [text.strip() for text in distinct]
        padded = r"(?i)(?=0|.*[a-f])[\da-f]{4}|[\da-f]{2} [\da-f]{2}"
        self.hexadecimal |= any(re.fullmatch(padded, text) for text in texts)
        return np.array([self._meaning(text) for text in texts], dtype=np.float64)[codes]

    def _meaning(self, text: str) -> int:
        if _BAD.fullmatch(text):
            return MARKED
        if self.kind == "missing":
            return MARKED * (not (is_missing(text) or _NO.fullmatch(text) or _GOOD.fullmatch(text)))
        if self.kind == "valid":
            return MARKED * bool(_NO.fullmatch(text))
        status = self._status_word(text) if self.kind == "status" else 0
        return INVALID if status & _INVALID_BITS else UNSYNCHRONIZED * bool(status & _CLOCK_BITS)

    def _status_word(self, text: str) -> int:
        digits = re.sub(r" |[.,]0*$", "", text.casefold())
        if re.fullmatch(r"(?:0b)?[01]{16}", digits):
            return int(digits, 2)
        if marked := re.fullmatch(r"(?:0x|\$|&h)([\da-f]{1,8})|([\da-f]{1,8})h", digits):
            return int(marked[1] or marked[2], 16)
        # A spreadsheet turns 0000 into 0. No PMU sets the bits of a decimal 2000, 4000 or 8000.
        if re.fullmatch(r"[\da-f]{1,4}" if self.hexadecimal else "[248]000", digits):
            return int(digits, 16)
        return int(digits) if re.fullmatch(r"-?\d{1,10}", digits) else 0
