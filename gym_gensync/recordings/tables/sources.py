"""The bytes of a file, which may lie in a gzip or zip archive."""

import gzip
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import IO, cast

from gym_gensync.recordings.tables.table import plain

MEMBER = "member= (--member)"
GZIP, ZIP = b"\x1f\x8b", b"PK\x03\x04"
# Short lines pack a thousandfold, and each takes about 200 bytes once it is read.
MAX_PACKED_LINES = 20_000_000
_BLOCK_BYTES = 1 << 20
_DAMAGED = "is a damaged workbook or archive"
_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError)
# What archivers and publishers put beside the data.
_NO_DATA = re.compile(
    r"(?:^|/)(?:__macosx/|\.[^./]|readme|licen[cs]e|thumbs\.db)|\.(?:md|pdf|hdr|inf)$", re.I
)


@dataclass(frozen=True)
class Source:
    """A file that can be opened again and again.

    Attributes:
        name: Its path, on the disk or within its archive.
        size: Its length in bytes, unpacked.
        open: Opens it at its start.
        beside: Finds the file that has the same name, but for the given suffix.
        packed: Whether it lies in an archive.
    """

    name: PurePosixPath
    size: int
    open: Callable[[], IO[bytes]]
    beside: Callable[[str], "Source | None"]
    packed: bool = False

    def read(self, size: int = -1) -> bytes:
        """Its first bytes, or all of them."""
        with self.open() as stream:
            return stream.read(size)


def open_source(file: Path, member: str | None, limit: int) -> Source:
    """The file itself, or what it unpacks to, which may be `limit` bytes at most."""

    def beside(suffix: str) -> Source | None:
        wanted = name.with_suffix(suffix).name.casefold()
        # Recorders write capitals, and the names of a pair don't always agree in case.
        found = (p for p in file.parent.iterdir() if _unzipped(p).name.casefold() == wanted)
        path = min(
            filter(Path.is_file, found), key=lambda p: (p.stem != file.stem, p), default=None
        )
        return None if path is None else open_source(path, None, limit)

    name = _unzipped(file)
    source = Source(name, file.stat().st_size, lambda: file.open("rb"), beside)
    signature = source.read(4)
    if signature == ZIP and workbook_size(source) is None:
        return _from_zip(file, member, limit)
    if member is not None:
        raise ValueError(f"is not a zip archive, so {MEMBER} does not apply")
    if signature.startswith(GZIP):
        return _unpacked(name, lambda: cast(IO[bytes], gzip.open(file)), beside, limit)
    return source


def workbook_size(source: Source) -> int | None:
    """The size that a zip file says it unpacks to, or None if it is no workbook."""
    with refusing(_DAMAGED, *_FAULTS), source.open() as stream, zipfile.ZipFile(stream) as archive:
        entries = archive.infolist()
    if any(re.match(r"xl/|content\.xml$|\[Content_Types]", entry.filename) for entry in entries):
        return sum(entry.file_size for entry in entries)
    return None


def check_size(size: int, limit: int, what: str) -> None:
    """Refuse a size in bytes that is over the limit."""
    if size > limit:
        raise ValueError(
            f"is over the limit of {limit / 1e9:g} GB for {what}; "
            "export a shorter time or fewer columns"
        )


def _unzipped(file: Path) -> PurePosixPath:
    return PurePosixPath(file.stem if file.suffix.casefold() == ".gz" else file.name)


@contextmanager
def refusing(cause: str, *kinds: type[Exception]) -> Iterator[None]:
    """Turn what a library raises on a faulty file into a refusal."""
    try:
        yield
    except kinds as error:
        raise ValueError(f"{cause} ({str(error)[:100] or 'cut short'})") from None


def _from_zip(file: Path, member: str | None, limit: int) -> Source:
    with zipfile.ZipFile(file) as archive:
        entries = {e.filename: e for e in archive.infolist() if not e.filename.endswith("/")}
    spellings = {name.casefold(): name for name in entries}

    def companion(name: str, suffix: str) -> str | None:
        return spellings.get((name.rpartition(".")[0] + suffix).casefold())

    def source(name: str) -> Source:
        entry = entries[name]
        # Python unpacks the other methods without a bound on memory.
        if entry.flag_bits & 1 or entry.compress_type not in (0, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{name!r} is encrypted or packed in a rare way; unpack it first")
        check_size(entry.file_size, limit, "an unpacked file")

        def open_entry() -> IO[bytes]:
            with zipfile.ZipFile(file) as reopened:
                return reopened.open(entry)

        def beside(suffix: str) -> Source | None:
            return source(other) if (other := companion(name, suffix)) else None

        return _unpacked(PurePosixPath(name), open_entry, beside, limit)

    found = [name for name in entries if not _NO_DATA.search(name)] or list(entries)
    found = [n for n in found if not (n.casefold().endswith(".dat") and companion(n, ".cfg"))]
    if not found:
        raise ValueError("is an archive with no file in it")
    choice = f"pass {MEMBER} with one of {found[:8]}{' and more' * (len(found) > 8)}"
    if member is not None:
        found = [name for name in entries if plain(name) == plain(member)]
        found = found or [n for n in entries if plain(n.rpartition("/")[2]) == plain(member)]
    # The arrays of an .npz are of no use one by one, and the first says what the file is.
    if len(found) != 1 and not (found and found[0].endswith(".npy")):
        raise ValueError(f"has {'several files' if found else f'no file {member!r}'}; {choice}")
    return source(found[0])


def _unpacked(
    name: PurePosixPath,
    open_stream: Callable[[], IO[bytes]],
    beside: Callable[[str], Source | None],
    limit: int,
) -> Source:
    """Unpack once without keeping anything, since the size that an archive states may be false."""
    size = lines = 0
    with refusing(_DAMAGED, *_FAULTS), open_stream() as stream:
        while block := stream.read(_BLOCK_BYTES):
            size += len(block)
            lines += max(block.count(b"\n"), block.count(b"\r"))
            check_size(size, limit, "an unpacked file")
            if lines > MAX_PACKED_LINES:
                raise ValueError(
                    f"is over the limit of {MAX_PACKED_LINES:,} lines for an unpacked file; "
                    "export a shorter time"
                )
    return Source(name, size, open_stream, beside, packed=True)
