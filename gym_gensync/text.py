"""The one place that decides how a text file is decoded, and how any text is made printable."""

from __future__ import annotations

import codecs
import contextlib
import hashlib
import io
import os
import re
import tomllib
import unicodedata
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

# UTF-32's little-endian mark starts with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
# Which of every four bytes are mostly zero when mostly ASCII text is stored in wide units.
_ZERO_PATTERNS: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
MOST_NESTING = 32
_LONG_KEY = re.compile(rf"""(\.[ \t]*[\w"'-]+[ \t]*){{{MOST_NESTING}}}""")
_CONTROL = re.compile(rb"[\x00-\x08\x0e-\x19]")
_BLOCK_BYTES = 1 << 20
_Guess = Callable[[bytes], str] | None

STAND_IN = "gym_gensync.stand_in"
"""An ``errors=`` for encoding, which writes π as pi and escapes what it cannot spell."""
_STAND_INS = {
    "–": "-",
    "−": "-",
    "±": "+/-",
    "·": "*",
    "×": "x",
    "≤": "<=",
    "∝": "~",
    "′": "'",
    "λ": "lambda",
    "\N{COMBINING DOT ABOVE}": "_dot",
    "\N{COMBINING MACRON}": "_bar",
}


class BinaryDataError(ValueError):
    """A file that should be text is not."""


def existing_file(path: str | os.PathLike[str]) -> Path:
    """Return the path of a file that can be read, or raise an error that says why not."""
    file = Path(path).expanduser()
    if not file.exists():
        raise FileNotFoundError(f"{file}: no such file")
    if not file.is_file():
        kind = "a folder" if file.is_dir() else "a pipe or device"
        raise ValueError(f"{file}: is {kind}, not a file")
    if not os.access(file, os.R_OK):
        raise ValueError(f"{file}: no permission to read it")
    return file


def file_digest(file: Path | None) -> str | None:
    if file is None or not file.is_file():
        return None
    with file.open("rb") as stream:
        return hashlib.file_digest(stream, "sha256").hexdigest()


def detect_encoding(stream: IO[bytes], encoding: str | None = None, guess: _Guess = None) -> str:
    """Name a codec that decodes the whole stream, without holding it in memory.

    A given `encoding` is only checked. Otherwise the order is: a byte-order mark, the zero bytes
    of UTF-16 or UTF-32, UTF-8, the code page that `guess` finds in the first bytes, Windows-1252,
    and Latin-1. Bytes alone can't tell code pages apart, but all agree on digits and ASCII keys.
    """
    head = stream.read(4096)
    encoding = encoding or _marked_encoding(head)
    if encoding is None:
        if _CONTROL.search(head):
            raise BinaryDataError("holds binary data, not text")
        if _fault(stream, "utf-8") is None:
            return "utf-8"
        names = [guess(head), "cp1252"] if guess else ["cp1252"]
        return next((name for name in names if _fault(stream, name) is None), "latin-1")
    try:
        "".encode(encoding)
    except LookupError:
        raise ValueError(f"unknown text encoding {encoding!r}") from None
    if fault := _fault(stream, encoding):
        raise ValueError(f"is not valid {encoding} text ({fault})")
    return encoding


def decode(content: bytes, encoding: str | None = None, guess: _Guess = None) -> str:
    """Return the text, with no byte-order mark and with every line ending as a newline."""
    codec = detect_encoding(io.BytesIO(content), encoding, guess)
    text = io.TextIOWrapper(io.BytesIO(content), codec).read()
    # Old Windows tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").removesuffix("\x1a")


def read_text(path: str | os.PathLike[str], encoding: str | None = None) -> str:
    """Decode a file, and name it in any error."""
    file = existing_file(path)
    try:
        return decode(file.read_bytes(), encoding)
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None


def printable(text: str, encoding: str = "utf-8") -> str:
    """The text with control characters escaped, and a stand-in for what the encoding lacks."""
    escaped = (repr(char)[1:-1] if unicodedata.category(char) == "Cc" else char for char in text)
    return "".join(escaped).encode(encoding, STAND_IN).decode(encoding)


def _stand_in(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    char = error.object[error.start]
    plain = unicodedata.normalize("NFKC", char)
    script, _, letter = unicodedata.name(char, "").partition(" LETTER ")
    if script.startswith("GREEK"):
        plain = letter.lower() if char.islower() else letter.title()
    return _STAND_INS.get(char, plain).encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(STAND_IN, _stand_in)


def _marked_encoding(head: bytes) -> str | None:
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    lanes = [head[offset::4] for offset in range(4)]
    return _ZERO_PATTERNS.get(tuple(2 * lane.count(0) > len(lane) for lane in lanes))


def _fault(stream: IO[bytes], encoding: str) -> str | None:
    decoder = codecs.getincrementaldecoder(encoding)()
    stream.seek(0)
    try:
        while block := stream.read(_BLOCK_BYTES):
            decoder.decode(block)
        decoder.decode(b"", final=True)
    except UnicodeError as error:
        return str(getattr(error, "reason", error))
    return None


def parse_toml(text: str) -> dict[str, Any]:
    """It raises ``TOMLDecodeError``, or a ``ValueError`` if the text is nested beyond all need."""
    # The parser's time grows with the square of a dotted key's length.
    if not _LONG_KEY.search(text):
        with contextlib.suppress(RecursionError):
            level: list[Any] = [parsed := tomllib.loads(text)]
            for _ in range(MOST_NESTING):
                inner = (each.values() if isinstance(each, dict) else each for each in level)
                level = [part for each in inner for part in each if isinstance(part, dict | list)]
            if not level:
                return parsed
    raise ValueError(f"tables and lists may be nested at most {MOST_NESTING} deep")


def read_toml(file: Path, kind: str, most_bytes: int) -> dict[str, Any]:
    """The keys of a user's file of this ``kind``. Each error names the file."""
    if file.stat().st_size > most_bytes:
        raise ValueError(f"{file}: {kind} may have at most {most_bytes // 10**6} MB")
    text = read_text(file)
    try:
        return parse_toml(text)
    except tomllib.TOMLDecodeError as error:
        raise ValueError(f"{file}: not valid TOML: {error}") from None
    except ValueError as error:
        raise ValueError(f"{file}: {error}") from None
