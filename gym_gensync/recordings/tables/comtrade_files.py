"""A COMTRADE record (IEEE C37.111) as a table: a .cfg with its .dat, or a .cff."""

import io
import re
from collections.abc import Iterator

import comtrade
import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.recordings.tables.comtrade_times import clocks
from gym_gensync.recordings.tables.glossary import code_page
from gym_gensync.recordings.tables.sources import Source, check_size, refusing
from gym_gensync.recordings.tables.table import WARNING, NumberTable
from gym_gensync.text import decode

# A record is held in memory whole, at 8 bytes a value.
MAX_RECORD_BYTES = 10**9
MAX_VALUES = 10**8
_MAX_CONFIGURATION_BYTES = 10**7
_COUNTS = r"[ \t]*\d+[ \t]*,[ \t]*(\d+)[ \t]*A[ \t]*,[ \t]*(\d+)[ \t]*D"
_SECTION = re.compile(rb"-- *file type[: ]*([a-z]+)[^\r\n]*?-- *(?:\r\n?|\n)", re.I)
_VALUE_BYTES = {"BINARY": 2, "BINARY32": 4, "FLOAT32": 4}
# The library checks little, so a faulty file raises whatever its parser runs into.
_FAULTS = (comtrade.ComtradeError, ValueError, LookupError, TypeError, ArithmeticError)
# A missing value in ASCII data, as the revisions of 2013, 1999 and 1991 write it.
_MISSING = {"", "99999", "999999"}


class ComtradeTable(NumberTable):
    """The analog channels of a record, in their order.

    Attributes:
        channels: What the configuration says of each analog channel.
        bits: Each status channel, with its values.
        line_frequency_hz: The frequency that the configuration states, if any.
        clocks: What the samples' times may be. The first is the likeliest, and is `time_s`.
        stated_s: Their times by the stated rates alone.
    """

    def __init__(self, configuration: str, data: bytes) -> None:
        cfg = _checked_configuration(configuration)
        stated, kind = cfg.sample_rates[-1][1], cfg.ft.upper()
        content, ticks = _lines(data, cfg) if kind == "ASCII" else (data, _ticks(data, cfg))
        if (count := min(stated, present := len(ticks))) < 2:
            raise ValueError(f"needs at least 2 samples, and states {stated} and holds {present}")
        record = comtrade.Comtrade(
            use_numpy_arrays=True, use_double_precision=True, ignore_warnings=True
        )
        with refusing("has faulty COMTRADE data", *_FAULTS), np.errstate(all="ignore"):
            record.read(configuration, content)
            stated_s = self.stated_s = np.asarray(record.time)[:count]
            self.clocks, doubts = clocks(stated_s, ticks[:count], cfg.time_base * cfg.timemult)
            time_s = self.clocks[0]
            wrong = np.flatnonzero(~(np.isfinite(time_s[1:]) & (np.diff(stated_s) > 0)))
        if wrong.size:
            raise ValueError(
                f"sample {wrong[0] + 2} is no later than the one before; the data is damaged, or "
                "does not go with this configuration"
            )
        self.channels = cfg.analog_channels
        self.bits = [
            (c, bit[:count]) for c, bit in zip(cfg.status_channels, record.status, strict=True)
        ]
        self.line_frequency_hz = cfg.frequency if 0 < cfg.frequency < np.inf else None
        super().__init__(
            time_s,
            [[f"{c.name} ({c.uu})" if c.uu else c.name, c.name] for c in self.channels],
            # FLOAT32 data marks a missing value with the most negative number.
            [np.where(np.abs(values) < 1e30, values, np.nan)[:count] for values in record.analog],
        )
        self.notes.append(f"Format: COMTRADE {cfg.rev_year[:4]}, {kind}, {count:,} samples")
        lasts = np.array([last for _, last in cfg.sample_rates if 0 < last < count], dtype=int)
        self.pauses = lasts[np.diff(time_s)[lasts - 1] > 1.5 * np.diff(stated_s)[lasts - 1]]
        if present != stated:
            doubts.append(
                f"the configuration states {stated:,} samples and the data holds {present:,}, "
                f"so the first {count:,} were read"
            )
        self.notes += [WARNING + doubt for doubt in doubts]


def open_record(source: Source, encoding: str | None) -> ComtradeTable | None:
    """The record that a file is a part of, or None if it is not COMTRADE."""
    if re.match(rb"\W*file type", source.read(200), re.I) or _counts_channels(source, line=3):
        check_size(source.size, MAX_RECORD_BYTES, "a COMTRADE record")
        configuration, data = _sections(source.read())
    else:
        is_data = source.name.suffix.casefold() == ".dat"
        cfg = source.beside(".cfg") if is_data else source
        if cfg is None or not _counts_channels(cfg, line=2):
            return None
        dat = source if is_data else source.beside(".dat")
        if dat is None:
            raise ValueError(
                f"is a COMTRADE configuration, but {cfg.name.stem}.dat is not beside it"
            )
        check_size(dat.size, MAX_RECORD_BYTES, "a COMTRADE record")
        configuration, data = cfg.read(_MAX_CONFIGURATION_BYTES + 1), dat.read()
    check_size(len(configuration), _MAX_CONFIGURATION_BYTES, "a COMTRADE configuration")
    return ComtradeTable(decode(configuration, encoding, code_page), data)


def refuse_lone_data(source: Source) -> None:
    """A .dat holds raw counts, which would pass for a table but mean nothing without the .cfg."""
    if source.name.suffix.casefold() != ".dat":
        return
    head = source.read(100_000)
    rows = [line.replace(b" ", b"").split(b",") for line in head.splitlines()[:-1][:9]]
    counts = all(len(r) > 2 and all(re.fullmatch(rb"(-?\d{1,20})?", c) for c in r) for r in rows)
    if rows and counts:
        # Each sample starts with its number, and with a time that may be left out.
        numbers, times = ([float(row[cell] or 0) for row in rows] for cell in (0, 1))
        counts = numbers[0] in (0, 1) and set(np.diff(numbers)) == {1} and times == sorted(times)
    if (rows and counts) or re.match(rb"[\0\1]\0\0\0", head):
        raise ValueError(
            f"looks like COMTRADE data, but no configuration {source.name.stem}.cfg is beside it "
            "to give its channels and their scales; if it is a plain table, rename it to .csv"
        )


def _counts_channels(source: Source, line: int) -> bool:
    """Whether a line is the second of a configuration."""
    head = source.read(2000).replace(b"\0", b"").decode("latin-1")
    return bool(re.match(rf"(?:[^\r\n]*+[\r\n]++){{{line - 1}}}{_COUNTS}", head, re.I))


def _sections(content: bytes) -> tuple[bytes, bytes]:
    """Split a .cff here, so that its configuration is checked before the library acts on it."""
    start = end = None
    for mark in _SECTION.finditer(content):
        if start is not None and end is None:
            end = len(content[: mark.start()].rstrip(b"-"))
        if mark[1].upper() == b"CFG":
            start, end = mark.end(), None
        elif mark[1].upper() == b"DAT" and start is not None:
            return content[start:end], content[mark.end() :]
    raise ValueError(
        "is a COMTRADE file that lacks its CFG or its DAT section, or the marks before them, "
        "which are '--- file type: CFG ---' and such as '--- file type: DAT ASCII ---'"
    )


def _checked_configuration(text: str) -> comtrade.Cfg:
    """Parse it, and refuse any count for which the library would set aside too much memory."""
    lines = text.split("\n")
    counts = re.match(_COUNTS, "".join(lines[1:2]), re.I)
    if counts is None or int(counts[1]) + int(counts[2]) > len(lines):
        raise ValueError("line 2 of its configuration does not count the channels that follow")
    cfg, stream = comtrade.Cfg(ignore_warnings=True), io.StringIO(text)
    try:
        with refusing("has faulty COMTRADE configuration", *_FAULTS):
            cfg.read(stream)
    except ValueError as error:
        line = text.count("\n", 0, stream.tell() - 1) + 1
        raise ValueError(f"{error} at line {line}") from None
    if cfg.ft.upper() not in ("ASCII", *_VALUE_BYTES):
        raise ValueError(f"its configuration gives the unknown data type {cfg.ft[:40]!r}")
    if not 0 < len(cfg.sample_rates) < 1000 or not cfg.analog_count:
        raise ValueError("its configuration must give an analog channel, and up to 999 rates")
    if cfg.sample_rates[-1][1] * (1 + cfg.analog_count + cfg.status_count) > MAX_VALUES:
        raise ValueError(
            f"is over the limit of {MAX_VALUES:,} values for a COMTRADE record; "
            "export a shorter time or fewer channels"
        )
    return cfg


def _lines(data: bytes, cfg: comtrade.Cfg) -> tuple[Iterator[str], Array]:
    """The whole lines of ASCII data, spelled as the library needs them, and their stamps."""
    # The library knows one spelling of a missing value for each revision, and not with padding.
    missing = "" if cfg.rev_year == "1991" else "99999"
    width = 2 + cfg.analog_count + cfg.status_count
    text = re.sub(r"\n\n+", "\n", decode(data).replace(" ", "").replace("\x1a", "")).lstrip()
    if not text.endswith("\n") and text.count("\n") + 1 < cfg.sample_rates[-1][1]:
        text = text[: text.rfind("\n") + 1]

    ticks = np.full(text.count("\n") + (text[-1:] not in "\n"), np.nan)

    def lines() -> Iterator[str]:
        for number, line in enumerate(re.finditer(".+", text), 1):
            cells = line[0].split(",", width)
            if len(cells) < width or any(cells[width:]):
                raise ValueError(f"sample {number} does not have {width} cells")
            ticks[number - 1] = float(cells[1].strip() or "nan")
            if not _MISSING.isdisjoint(cells):
                cells[2:] = [missing if cell in _MISSING else cell for cell in cells[2:width]]
            yield ",".join(cells)

    # The stamps are filled in as the library takes the lines.
    return lines(), ticks


def _ticks(data: bytes, cfg: comtrade.Cfg) -> Array:
    """The stamps of binary data, which start over at 2**32. Each follows its sample's number."""
    size = 8 + cfg.analog_count * _VALUE_BYTES[cfg.ft.upper()] + 2 * -(-cfg.status_count // 16)
    stamps = np.frombuffer(data, f"<u4,<u4,V{size - 8}", len(data) // size)["f1"]
    steps = np.diff(stamps, prepend=stamps[:1]).view(np.int32)
    return np.where(stamps == 2**32 - 1, np.nan, np.cumsum(steps, dtype=np.float64))
