"""Damaged files of every format give a result or a clear refusal, and nothing else.

GENSYNC_FUZZ sets how many files of each format are tried.
"""

import gzip
import io
import opcode
import os
import re
import warnings
import zipfile

import numpy as np
import openpyxl
import pytest
from recordings.comtrade_writer import Analog, combined, record

from gym_gensync import read_load, read_pmu

FILES = int(os.environ.get("GENSYNC_FUZZ", 40))
TOKENS = [
    b"",
    b"0",
    b"-1",
    b"1e308",
    b"-9999",
    b"nan",
    b"inf",
    b"*",
    b"9" * 25,
    b"{}",
    b"\0",
    b"\xff",
]
TOKENS += [b",", b";", b"\n", b"\r", b'"', b"  ", b"\t", b":", b".", b"-", b"Time", b"pu", b"STAT"]
OPTIONS = [*[{}] * 9, {"rate_hz": 10}, {"column": 3}, {"time_column": 1}, {"decimal": ","}]
PMU_OPTIONS = [*[{}] * 9, {"unit": "deg"}, {"unit": "pu"}, {"nominal_frequency_hz": 50}]


def damage(content, rng):
    for _ in range(rng.choice([1, 1, 2, 3])):
        # Headers are short, and get as much of the damage as all the rest.
        reach = len(content) if rng.random() < 0.5 else min(len(content), 300)
        start, token = rng.integers(reach + 1), TOKENS[rng.integers(len(TOKENS))]
        end = start + rng.choice([0, 0, 1, 1, 2, 10, 200, 10**6])
        cell = re.compile(rb"[\w.-]+").search(content, start)
        if cell and rng.random() < 0.5:
            start, end = cell.span()
        elif rng.random() < 0.2:
            token = 2 * content[start:end]
        content = content[:start] + token + content[end:]
    return content


def rows(bus):
    columns = [0] * 40, [132.5] * 40, bus.degrees.round(4), 50 + bus.deviation_hz, 9 + bus.time_s
    marks = ["*" * (frame == 9) for frame in range(40)]
    names = ["Time", "STAT", "Mag", "Angle", "Freq", "Power", "Missing"]
    return [names, *zip(bus.stamps(), *columns, marks, strict=True)]


def repacked(members, rng):
    """A zip file with damage to one of its members, or else to itself."""
    chosen = rng.integers(len(members) + 1)
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for index, (name, content) in enumerate(members.items()):
            entry = zipfile.ZipInfo(name)
            archive.writestr(entry, damage(content, rng) if index == chosen else content, 8)
    return damage(stream.getvalue(), rng) if chosen == len(members) else stream.getvalue()


def maker(form, bus):
    """A function from a random generator to the bytes of one damaged file."""
    table = "".join(",".join(map(str, row)) + "\n" for row in rows(bus)).encode()
    time_s = np.arange(200) / 400
    wave = [Analog("VA", "kV", np.cos(314 * time_s), "A"), Analog("P", "MW", time_s)]
    phasor = [Analog("V", "kV", 9 + bus.time_s, "Pm"), Analog("V", "deg", bus.degrees, "Pa")]
    if form == "gzip":
        packed = gzip.compress(table, mtime=0)
        return lambda rng: (
            damage(packed, rng) if rng.random() < 0.7 else gzip.compress(damage(table, rng))
        )
    if form == "pair":
        cfg, data = record(bus.time_s, phasor, bits=[("DTVLD", "SF", bus.time_s > 3)])
        return lambda rng: repacked({"a.cfg": cfg.encode(), "a.dat": data}, rng)
    if form == "xlsx":
        book = openpyxl.Workbook()
        for row in rows(bus):
            book.active.append(row)
        book.save(stream := io.BytesIO())
        with zipfile.ZipFile(stream) as archive:
            members = {
                n: archive.read(n) for n in archive.namelist() if not re.search("Props|th", n)
            }
        return lambda rng: repacked(members, rng)
    content = {
        "csv": table,
        "aligned": "".join("".join(f"{c!s:>29}" for c in row) + "\n" for row in rows(bus)).encode(),
        "frequency": b"t;FREQ\ns;mHz\n" + b"".join(b"%d,5;%d\n" % (k, k % 7) for k in range(40)),
        "ascii": combined(*record(time_s, wave, rates=[(400, 200)]), "ASCII"),
        "float32": combined(*record(time_s, wave, kind="FLOAT32"), "FLOAT32"),
    }[form]
    return lambda rng: damage(content, rng)


@pytest.mark.slow
@pytest.mark.parametrize(
    "form", ["csv", "aligned", "frequency", "gzip", "xlsx", "pair", "ascii", "float32"]
)
def test_a_damaged_file_gives_a_result_or_a_clear_refusal(make_bus, tmp_path, form):
    make, path, refused = maker(form, make_bus(10)), tmp_path / "damaged", 0
    for seed in range(FILES):
        rng = np.random.default_rng(seed)
        path.write_bytes(make(rng))
        options = rng.choice(OPTIONS)
        for reader, own in ((read_pmu, rng.choice(PMU_OPTIONS)), (read_load, {})):
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always")
                try:
                    result = reader(path, **options, **own)
                    assert result.describe()
                    assert reader is read_pmu or np.isfinite(result).all(), seed
                except ValueError as error:
                    refused += 1
                    assert re.fullmatch(rf"{re.escape(str(path))}: .+", str(error)), seed
                    assert is_ours(error.__context__), (seed, error)
            assert all(str(w.message).startswith(str(path)) for w in caught), (
                seed,
                caught[0].message,
            )
    assert 0 < refused < 2 * FILES


def is_ours(error):
    """Whether an error comes from a `raise` in the package, and not from within a library."""
    traceback = error.__traceback__
    while traceback.tb_next:
        traceback = traceback.tb_next
    code = traceback.tb_frame.f_code
    raised = opcode.opname[code.co_code[traceback.tb_lasti]] == "RAISE_VARARGS"
    return raised and traceback.tb_frame.f_globals["__name__"].startswith("gym_gensync.")
