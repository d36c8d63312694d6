"""Separators, encodings, headers, workbooks, faulty files and the size limits."""

import re
import zipfile
from datetime import datetime

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync.recordings.pmu import read_pmu
from gym_gensync.recordings.tables import delimited, files


@pytest.mark.parametrize("separator", [",", ", ", ";", "\t", "|", " ", "    "])
@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
def test_separators_and_line_ends(bus, write, separator, newline):
    bus.check(read_pmu(write(*bus.lines(separator), newline=newline)))


@pytest.mark.parametrize("separator", [";", "\t", "   "])
def test_decimal_commas(bus, write, separator):
    bus.check(read_pmu(write(*(line.replace(".", ",") for line in bus.lines(separator)))))


def test_decimal_commas_in_quotes_and_in_a_lone_column(bus, write):
    cells = [str(angle).replace(".", ",") for angle in bus.degrees]
    bus.check(read_pmu(write(("t", bus.time_s), ("Angle", [f'"{cell}"' for cell in cells]))))
    bus.check(read_pmu(write("Angle", *cells), rate_hz=30))
    bus.check(read_pmu(write(*cells), rate_hz=30, decimal=","))
    with pytest.raises(ValueError, match="header has 2 names but line 2 has 3 cells"):
        read_pmu(write(("t", bus.time_s), ("Angle", cells)))


def test_aligned_columns_with_spaces_in_names_and_empty_cells(bus, write):
    lines = [f"{'Time stamp':28}{'Station':12}{'Current Angle':>15}{'Voltage Angle':>15}", "-" * 70]
    for frame, (stamp, angle) in enumerate(zip(bus.stamps(), bus.degrees, strict=True)):
        current = "" if frame % 9 == 4 else f"{-angle:.6f}"
        lines.append(f"{stamp:28}{'North Sub':12}{current:>15}{angle:15.6f}")
    bus.check(read_pmu(write(*lines)))


@pytest.mark.parametrize(
    ("header", "row"),
    [
        ("Date Time Angle", "{} {:.6f}"),
        ("Time  Voltage angle", "{} {:.6f}"),
        ("Date        Time               Angle", "{}  {:12.6f}"),
        ("Time                        Current angle  Voltage angle", "{:43}{:12.6f}"),
    ],
)
def test_a_spaced_header_with_more_words_than_the_rows_have_cells(bus, write, header, row):
    rows = list(map(row.format, bus.stamps(), bus.degrees))
    bus.check(read_pmu(write(header, *rows)))
    with pytest.raises(ValueError, match="two spaces or more between the names"):
        read_pmu(write("Time Bus voltage angle", *bus.lines(" ")[1:]))


@pytest.mark.parametrize(
    "encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252", "cp1251"]
)
def test_encodings(bus, write, encoding):
    columns = ("t", bus.time_s), ("Angle (°)", np.degrees(bus.angle_rad))
    bus.check(read_pmu(write(*columns, encoding=encoding)))


def test_a_given_code_page_makes_its_names_usable(bus, write):
    path = write(("t", bus.time_s), ("Ток", -bus.degrees), ("Угол", bus.degrees), encoding="cp1251")
    bus.check(read_pmu(path, encoding="cp1251", column="угол"))


@pytest.mark.parametrize(
    "title",
    [
        ["PMU export"],
        ["North, bay 2; 30 frames/s", ""],
        ["Station,North", "Rate,30", ","],
        ["2024-01-31"],
        ["# logger 2.1", "sep=,"],
    ],
)
def test_a_title_above_the_header(bus, write, title):
    bus.check(read_pmu(write(*title, *bus.lines())))


def test_a_header_of_three_rows(bus, write):
    rows = (f"{t},{-a},{a}" for t, a in zip(bus.time_s, bus.angle_rad, strict=True))
    bus.check(read_pmu(write(",Current,Voltage", "Time,Angle,Angle", "s,rad,rad", *rows)))


@pytest.mark.parametrize(
    "header",
    [
        ["Time,S.IP.ANG,S.VP.ANG", "Type,IPA,VPA", "second,RAD,RAD", "Description,Line,Bus"],
        ['Time,"Current', 'angle (rad)","Voltage', "angle", '(rad)"'],
        ["Time,A17,A18", "Type,IPA,VPA", "Unit,rad,rad"],
        ["Time,I angle,V angle", "ID,101,102", "Unit,rad,rad"],
        ["Site,North,North", "Type,IPA,VPA", "Time,I angle (rad),V angle (rad)"],
        ["Time,Current,Voltage", ",Angle,Angle", ",rad,rad"],
        ["Logger,2.1,North", "Time,I_Ang,V_Ang", "s,rad,rad", ",Smp,Smp"],
    ],
)
def test_several_header_rows(bus, write, header):
    rows = (f"{t},{-a},{a}" for t, a in zip(bus.time_s, bus.angle_rad, strict=True))
    bus.check(read_pmu(write(*header, *rows)))


def test_a_column_is_found_by_any_row_of_its_header(bus, write):
    rows = (f"{t},{-a},{a}" for t, a in zip(bus.time_s, bus.degrees, strict=True))
    path = write("Time,A17,A18", "Description,North angle,South angle", *rows)
    bus.check(read_pmu(path, column="South angle"))


@pytest.mark.parametrize("marked", [[], [3], [1190, 1195], [2, 700, 701, 1198]])
@pytest.mark.parametrize("form", ["{:<15.4f}{:>17.6f}{:>17.6f}{:>11}", "{:.4f},{:.6f},{:.6f},{}"])
def test_a_last_column_that_is_mostly_empty(make_bus, write, monkeypatch, marked, form):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 3000)
    bus = make_bus(60, 20)
    header = re.sub(r"\.\df", "", form).format(
        "Tempo_(SOC)", "VA_mod_(V)", "VA_ang_(graus)", "Faltante"
    )
    rows = [
        form.format(1_706_702_400 + t, 132e3, angle, "*" * (frame in marked)).rstrip(" ,")
        for frame, (t, angle) in enumerate(zip(bus.time_s, bus.degrees, strict=True))
    ]
    path = write("Terminal: Norte", "Taxa: 60 fasores/s", "", header, *rows)
    path.write_text(path.read_text().rstrip())
    bus.check(read_pmu(path), np.delete(np.arange(1200), marked))


def test_a_mark_does_not_make_up_for_an_empty_cell(bus, write):
    lines = [f"{'Time':10}{'I angle':>14}{'V angle':>14}{'Missing':>10}"]
    for frame, (t, angle) in enumerate(zip(bus.time_s, bus.degrees, strict=True)):
        current = "" if frame in (5, 7) else f"{-angle:.6f}"
        mark = "*" * (frame in (7, 9))
        lines.append(f"{t:<10.4f}{current:>14}{angle:14.6f}{mark:>10}")
    bus.check(read_pmu(write(*lines)), np.delete(np.arange(120), [7, 9]))


@pytest.mark.parametrize("title", [[], ["PMU export"]])
def test_no_header(bus, write, title):
    bus.check(read_pmu(write(*title, *bus.lines()[1:])))


@pytest.mark.parametrize("start_s", [0, 1_706_702_400])
def test_no_header_and_several_columns(bus, write, start_s):
    path = write(("", start_s + bus.time_s), ("", -bus.degrees), ("", bus.degrees), header=False)
    with pytest.raises(ValueError, match="column 2, column 3; pass column="):
        read_pmu(path)
    bus.check(read_pmu(path, column=3))


@pytest.mark.parametrize("block_characters", [300, 1 << 21])
def test_empty_rows_empty_cells_and_joined_files(bus, write, monkeypatch, block_characters):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", block_characters)
    header, *rows = bus.lines()
    for frame, cell in {3: "", 30: "NaN", 31: "#N/A"}.items():
        rows[frame] = f"{bus.stamps()[frame]},{cell}"
    rows[70] = ",12.5"
    path = write("", header, "", *rows[:50], ",", "  ", header, *rows[50:], "", "Total,9")
    bus.check(read_pmu(path), np.delete(np.arange(120), [3, 30, 31, 70]))


def test_a_last_line_cut_within_a_number_is_dropped(bus, write):
    path = write(("t", bus.time_s), ("Angle", bus.degrees), ("Status", [0] * 120))
    path.write_text(path.read_text() + "4.0,9")
    bus.check(read_pmu(path))


@pytest.mark.parametrize("line", [2, 90])
@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("{},about 12", "'about 12' in column 2 'Angle' is not a finite number"),
        ("{},inf", "not a finite number"),
        ("{},12,5", "more cells"),
        ('{},"12', "opens a quote"),
    ],
)
def test_a_faulty_row_names_its_line(bus, write, monkeypatch, line, row, cause):
    monkeypatch.setattr(delimited, "_BLOCK_CHARACTERS", 1000)
    lines = bus.lines()
    lines[line - 1] = row.format(bus.stamps()[line - 2])
    with pytest.raises(ValueError, match=rf"export.csv: line {line}\b.*{cause}"):
        read_pmu(write(*lines))


def save_workbook(path, sheets):
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        for row in rows:
            sheet.append(row)
    book.save(path)
    return path


@pytest.mark.parametrize("two_columns", [False, True])
def test_a_workbook_with_date_cells(make_bus, tmp_path, two_columns):
    bus = make_bus(start="2024-01-31T23:59:58")
    moments = map(datetime.fromisoformat, bus.stamps())
    times = [(moment.date(), moment.time()) if two_columns else (moment,) for moment in moments]
    rows = [[*time, angle] for time, angle in zip(times, bus.degrees, strict=True)]
    header = ["Date", "Time", "Angle"][not two_columns :]
    sheets = {"Cover": [["Notes"]], "Data": [["Export"], [], header, *rows[:9], [], *rows[9:]]}
    bus.check(read_pmu(save_workbook(tmp_path / "pmu.xlsx", sheets)))


def test_a_stray_column_of_a_few_times_is_not_the_time(bus, tmp_path):
    moments = list(map(datetime.fromisoformat, bus.stamps()))
    stray = [datetime(1900, 1, 1), *(moment.time() for moment in moments[1:10]), *[None] * 110]
    rows = [
        (m.date(), m.time(), *rest) for m, *rest in zip(moments, bus.degrees, stray, strict=True)
    ]
    sheets = {"Data": [("Date", "Time", "Angle", "Time"), *rows]}
    bus.check(read_pmu(save_workbook(tmp_path / "pmu.xlsx", sheets)))


def test_several_sheets_need_the_option(bus, tmp_path):
    sheets = {
        name: [("t", "Angle"), *zip(bus.time_s, sign * bus.degrees, strict=True)]
        for name, sign in (("North", -1), ("South", 1))
    }
    path = save_workbook(tmp_path / "pmu.xlsx", sheets)
    with pytest.raises(ValueError, match=r"sheet= \(--sheet\) with one of \['North', 'South'\]"):
        read_pmu(path)
    bus.check(read_pmu(path, sheet="south"))


def test_the_size_limits(bus, write, tmp_path, monkeypatch):
    assert files.MAX_TEXT_BYTES > 5 * 60 * 86_400 * 100
    monkeypatch.setattr(files, "MAX_TEXT_BYTES", 2000)
    monkeypatch.setattr(files, "MAX_WORKBOOK_BYTES", 2000)
    with pytest.raises(ValueError, match=r"over the limit .* for a file"):
        read_pmu(write(*bus.lines()))
    with zipfile.ZipFile(tmp_path / "pmu.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/worksheets/sheet1.xml", " " * 3000)
    with pytest.raises(ValueError, match=r"over the limit .* unpacked workbook"):
        read_pmu(tmp_path / "pmu.xlsx")


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"", "no rows of numbers"),
        (b"Time,Angle\n", "no rows of numbers"),
        (b"Time,Angle\n0,1\n", "at least 2 rows"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR", "binary data"),
        (b"PK\x03\x04 cut short", "damaged workbook"),
        (b"\xd0\xcf\x11\xe0 cut short", "not a workbook that can be read"),
    ],
)
def test_files_that_hold_no_recording(tmp_path, content, cause):
    (tmp_path / "pmu.csv").write_bytes(content)
    with pytest.raises(ValueError, match=cause):
        read_pmu(tmp_path / "pmu.csv")


@pytest.mark.parametrize(
    "option",
    [
        {"unit": "gon"},
        {"rate_hz": 0},
        {"nominal_frequency_hz": np.nan},
        {"time_unit": "weeks"},
        {"decimal": ";"},
        {"sheet": 1},
        {"member": "a.csv"},
        {"keep": "all"},
    ],
)
def test_a_bad_option_is_named(bus, write, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}= "):
        read_pmu(write(*bus.lines()), **option)


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=100, database=None)
@given(
    separator=st.sampled_from([",", ";", "  "]),
    edits=st.lists(
        st.tuples(st.integers(0, 400), st.integers(0, 60), st.text(',;."\n\t :-e09a', max_size=4)),
        max_size=4,
    ),
)
def test_a_damaged_file_is_read_or_refused_in_one_line(make_bus, write, separator, edits):
    text = "\n".join(make_bus(rate_hz=3).lines(separator))
    for start, length, insert in edits:
        text = text[:start] + insert + text[start + length :]
    path = write(text)
    try:
        read_pmu(path)
    except ValueError as error:
        assert str(error).startswith(f"{path}: ")
        assert "\n" not in str(error)
