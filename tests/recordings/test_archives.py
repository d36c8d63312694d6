"""Gzip and zip files, other binary formats, and the limits on what is unpacked."""

import bz2
import gzip
import io
import sqlite3
import sys
import tarfile
import zipfile

import numpy as np
import openpyxl
import pytest
import scipy.io

from gym_gensync import read_load, read_pmu
from gym_gensync.recordings.tables import files, sources


def zipped(path, members, method=zipfile.ZIP_DEFLATED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


def workbook(bus, cells=()):
    book = openpyxl.Workbook()
    for row in [("t", "Angle"), *zip(bus.time_s, bus.degrees, strict=True)]:
        book.active.append(row)
    for place in cells:
        book.active[place] = "x"
    book.save(stream := io.BytesIO())
    return stream.getvalue()


@pytest.fixture
def text(bus):
    return "\n".join(bus.lines()).encode()


@pytest.mark.parametrize("form", ["utf-8", "utf-16", "xlsx"])
def test_a_packed_file_reads_as_it_does_unpacked(bus, tmp_path, text, form):
    content = workbook(bus) if form == "xlsx" else text.decode().encode(form)
    # Appending to a gzip file gives it several parts.
    (tmp_path / "a.gz").write_bytes(gzip.compress(content[:999]) + gzip.compress(content[999:]))
    bus.check(read_pmu(tmp_path / "a.gz"))
    members = {"README.txt": "Notes", "day/": "", "day/a": content, "__MACOSX/day/._a": "\0"}
    recording = read_pmu(zipped(tmp_path / "a.zip", members))
    bus.check(recording)
    assert "Unpacked: 'day/a'" in recording.describe()


def test_several_files_in_a_zip_need_the_option(bus, tmp_path, text):
    path = zipped(tmp_path / "a.zip", {"x/load.csv": "t,P\n0,1\n5,3\n", "x/pmu.csv": text})
    for member, cause in ((None, "several files"), ("bus.csv", "no file 'bus.csv'")):
        with pytest.raises(ValueError, match=rf"{cause}; pass member= .*'x/load.csv', 'x/pmu.csv'"):
            read_pmu(path, member=member)
    bus.check(read_pmu(path, member="PMU.csv"))
    np.testing.assert_allclose(read_load(path, member="x/load.csv").values_pu, [0.48, 0.52])


@pytest.mark.parametrize("kind", ["gz", "zip"])
@pytest.mark.parametrize("damage", ["cut", "flipped"])
def test_a_damaged_archive_is_never_read_in_part(tmp_path, text, kind, damage):
    path = tmp_path / f"a.{kind}"
    packed = gzip.compress(text) if kind == "gz" else zipped(path, {"a.csv": text}).read_bytes()
    path.write_bytes(packed[:-9] if damage == "cut" else packed[:300] + b"\0\0" + packed[302:])
    with pytest.raises(ValueError, match="damaged workbook or archive"):
        read_pmu(path)


@pytest.mark.parametrize("kind", ["gz", "zip"])
@pytest.mark.parametrize(
    ("module", "limit", "cause"),
    [(files, "MAX_UNPACKED_BYTES", "GB for an unpacked"), (sources, "MAX_PACKED_LINES", "lines")],
)
def test_the_limits_hold_for_what_is_unpacked(tmp_path, monkeypatch, kind, module, limit, cause):
    monkeypatch.setattr(module, limit, 10_000)
    path, content = tmp_path / f"a.{kind}", b"0,1\n" * 10_001
    # The size at the end of a gzip file is that of its last part alone.
    path.write_bytes(gzip.compress(content) + gzip.compress(b"\n"))
    with pytest.raises(ValueError, match=f"over the limit of .* {cause}"):
        read_pmu(path if kind == "gz" else zipped(path, {"a.csv": content}))


def test_what_cannot_be_unpacked_within_bounds_is_refused(tmp_path, text):
    with pytest.raises(ValueError, match="packed in a rare way"):
        read_pmu(zipped(tmp_path / "a.zip", {"a.csv": text}, zipfile.ZIP_BZIP2))
    with pytest.raises(ValueError, match="an archive within an archive; unpack it"):
        read_pmu(zipped(tmp_path / "a.zip", {"a.csv.gz": gzip.compress(text)}))


def test_a_line_without_end_is_refused_wherever_it_starts(make_bus, write):
    with pytest.raises(ValueError, match="line of over 100,000 characters"):
        read_pmu(write(*make_bus(duration_s=20).lines(), "1" * 3_000_000))


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux caps a process's memory")
@pytest.mark.parametrize("place", ["CU1000000", "XFD1048576"])
def test_a_far_cell_in_a_workbook_is_refused_without_its_memory(bus, tmp_path, place):
    (tmp_path / "a.xlsx").write_bytes(workbook(bus, [place]))
    with pytest.raises(ValueError, match=r"limit of 0.3 GB .* stray cell"):
        read_pmu(tmp_path / "a.xlsx")


def test_notes_near_a_table_in_a_workbook_do_no_harm(bus, tmp_path):
    (tmp_path / "a.xlsx").write_bytes(workbook(bus, ["H9", "AZ5000"]))
    bus.check(read_pmu(tmp_path / "a.xlsx"))


def as_database(path):
    database = sqlite3.connect(path)
    database.execute("create table frames (angle)")
    database.close()


def with_stream(save):
    def write_file(path):
        with path.open("wb") as stream:
            save(stream)

    return write_file


@pytest.mark.parametrize(
    ("save", "name"),
    [
        (lambda path: scipy.io.savemat(path, {"angle": np.ones(9)}), "a MATLAB file"),
        (with_stream(lambda stream: np.save(stream, np.ones(9))), "a NumPy file"),
        (with_stream(lambda stream: np.savez(stream, np.ones(9), np.ones(9))), "a NumPy file"),
        (as_database, "an SQLite database"),
        (lambda path: path.write_bytes(b"\x89HDF\r\n\x1a\n" + bytes(99)), "an HDF5 file"),
        (lambda path: path.write_bytes(b"PAR1\x15\x04\x15" + bytes(99)), "a Parquet file"),
        (lambda path: path.write_bytes(b"\xaa\x31\x01\xc6" + bytes(99)), "IEEE C37.118 frames"),
        (lambda path: path.write_bytes(bytes(range(7, 256))), "not text"),
    ],
)
def test_other_binary_files_are_named_with_the_way_through(tmp_path, save, name):
    save(tmp_path / "a.mat")
    with pytest.raises(ValueError, match=rf"binary data.*{name}.*Recording\(time_s, angle_rad\)"):
        read_pmu(tmp_path / "a.mat")
    with pytest.raises(ValueError, match=rf"{name}.*load=\(times_s, values_pu\)"):
        read_load(tmp_path / "a.mat")


def test_other_archives_are_named(write, tmp_path, text):
    (tmp_path / "a.bz2").write_bytes(bz2.compress(text))
    with tarfile.open(tmp_path / "a.tgz", "w:gz") as archive:
        archive.add(write("t,Angle"), "a.csv")
    for file, name in (("a.bz2", "bzip2"), ("a.tgz", "tar")):
        with pytest.raises(ValueError, match=f"is a {name} archive; unpack it first"):
            read_pmu(tmp_path / file)
