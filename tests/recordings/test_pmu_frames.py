"""Frames that are not measurements: marked, flagged, dead or held."""

import pickle
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync import Scenario
from gym_gensync.recordings.pmu import read_pmu
from gym_gensync.scenario.files import differing_fields, load_scenario, save_scenario

pytestmark = pytest.mark.filterwarnings("error")
FRAMES = np.arange(120)
LOST = np.isin(FRAMES, [20, 50, 51, 52])


def spoilt(bus, lost=LOST):
    """The angle with an error in the lost frames that nothing but a flag could show."""
    return ("t", bus.time_s), ("Angle (deg)", bus.degrees + 0.5 * lost)


def hold(values, held):
    return np.asarray(values)[np.maximum.accumulate(np.where(held, 0, np.arange(len(held))))]


@pytest.mark.parametrize(
    ("name", "good", "bad"),
    [
        ("Faltante", "", "*"),
        ("Faltante", "", "d"),
        ("is_missing", "False", "True"),
        ("Interpolated", 0, 1),
        ("Valid", 1, 0),
        ("DataValid", "TRUE", "FALSE"),
        ("Quality", "Good", "Bad"),
        ("Status", "OK", "Data invalid"),
        ("x", "", "*"),
        ("STAT", 0, 0x8000),
        ("STAT", 0, 0x4000),
        ("STAT", 0, 0x2000),
        ("STAT", 0, 0x1000),
        ("STAT", 0x0841, -32768),
        ("STAT", "0.0", "32768.0"),
        ("Status word", "0x0800", "0xC000"),
        ("PMU1:Status", "0040", "E000"),
        ("PMU1:Status", "0000", "8200"),
        ("PMU1:Status", "00 00", "20 30"),
        ("Status", 0, 4000),
        ("Status", "0" * 16, "1" + "0" * 15),
    ],
)
def test_a_flagged_frame_is_dropped_and_counted(bus, write, name, good, bad):
    recording = read_pmu(write(*spoilt(bus), (name, [bad if lost else good for lost in LOST])))
    bus.check(recording, ~LOST)
    assert recording.dropped_frames == 4
    assert "Left out: 4 frames" in recording.describe()
    assert "first at line 22" in recording.describe()


@pytest.mark.parametrize(
    ("name", "cells"),
    [
        ("STAT", [0x0800, 0x0400, 0x01CF]),
        ("Breaker status", [0, 1, 1]),
        ("Missing", [0, "", "no"]),
        ("Frames missing", range(120)),
        ("Comment", ["", "tap change", ""]),
    ],
)
def test_other_flags_drop_nothing(bus, write, name, cells):
    bus.check(read_pmu(write(*spoilt(bus, 0), (name, np.resize(list(cells), 120)))))


@pytest.mark.parametrize(
    "names",
    [
        "North STAT,North Mag,North Angle,South STAT,South Mag,South Angle",
        "STAT,Mag,Angle,STAT,Mag,Angle",
        "Angle,Mag,Status,Angle,Mag,Status",
        "Mag,Angle,Status,Mag,Angle,Status",
    ],
)
@pytest.mark.parametrize("station", [0, 1])
def test_each_station_has_its_own_flag_and_magnitude(bus, write, names, station):
    lost = [LOST, LOST[::-1]]
    zero = [FRAMES == 7, FRAMES == 9]
    columns, chosen = [("t", bus.time_s)], []
    for index, name in enumerate(names.split(",")):
        own = index // 3
        values = 0x8000 * lost[own] if "stat" in name.lower() else 230 * ~zero[own]
        columns.append((name, bus.degrees if "Angle" in name else values))
        chosen += [index + 2] * ("Angle" in name)
    bus.check(read_pmu(write(*columns), column=chosen[station]), ~(lost[station] | zero[station]))


def test_a_neighbours_flag_and_a_current_of_zero_drop_nothing(bus, write):
    north = ("North STAT", 0x8000 * LOST), ("North Mag", 1.0 * ~LOST), ("North Angle", bus.degrees)
    south = ("South Current Mag", 9 * ~LOST), ("South Angle", bus.degrees)
    bus.check(read_pmu(write(("t", bus.time_s), *north, *south), column="South Angle"))


def test_a_lost_clock_spoils_an_angle_but_no_frequency(bus, write):
    status = ("STAT", [0x2000] * 120)
    with pytest.raises(ValueError, match=r"no measurements left .* 120 frames flagged as out of"):
        read_pmu(write(*spoilt(bus, 0), status))
    bus.check(read_pmu(write(*spoilt(bus, 0), status), keep="unsynchronized"))
    frequency = ("t", bus.time_s), ("f", 60 + bus.deviation_hz)
    bus.check(read_pmu(write(*frequency, status)), offset_rad=1)


def test_flagged_rows_still_take_up_their_frame_under_coarse_stamps(bus, write):
    stamps = ("Time", bus.stamps("%Y-%m-%d %H:%M:%S"))
    path = write(stamps, spoilt(bus)[1], ("STAT", 0x8000 * LOST))
    bus.check(read_pmu(path, rate_hz=30), ~LOST)


def test_marked_copies_of_the_first_frame_leave_that_frame(bus, write):
    early = FRAMES < 5
    angle = ("Angle (deg)", np.where(early, bus.degrees[5], bus.degrees))
    recording = read_pmu(write(("t", bus.time_s), angle, ("Missing", 1 * early)))
    np.testing.assert_allclose(recording.angle_rad, bus.angle_rad[5:])
    np.testing.assert_allclose(recording.time_s, bus.time_s[:-5], atol=1e-12)


@pytest.mark.parametrize("name", ["VoltageMag", "V (kV)", "Voltage", "VA_mod_(V)", "Amplitude"])
@pytest.mark.parametrize("filler", [0, -9999])
def test_a_magnitude_of_zero_is_no_measurement(bus, write, name, filler):
    magnitude = (name, np.where(LOST, filler, 132.0))
    recording = read_pmu(write(("t", bus.time_s), magnitude, ("Angle", ~LOST * bus.degrees)))
    bus.check(recording, ~LOST)
    assert (recording.dropped_frames, len(recording.gaps)) == (4, 0)


def tripped(bus, dead):
    """A few volts and any angle where the line is dead."""
    rng = np.random.default_rng(0)
    volts = np.where(dead, rng.uniform(1, 30, dead.size), 132e3)
    return volts, np.where(dead, rng.uniform(-180, 180, dead.size), bus.degrees)


@pytest.mark.parametrize("as_parts", [False, True])
@pytest.mark.parametrize(("first", "last"), [(40, 44), (40, 79), (10, 119)])
def test_a_line_that_trips_ends_its_stretch(bus, write, as_parts, first, last):
    dead = (first <= FRAMES) & (last >= FRAMES)
    volts, degrees = tripped(bus, dead)
    phasor = volts * np.exp(1j * np.radians(degrees))
    parts = ("Real", phasor.real), ("Imag", phasor.imag)
    columns = parts if as_parts else (("Mag", volts), ("Angle (deg)", degrees))
    recording = read_pmu(write(("t", bus.time_s), *columns))
    bus.check(recording, ~dead)
    expected = [[0, first - 1], [last + 1, 119]][: 1 + (last < 119)]
    np.testing.assert_allclose(30 * recording.stretches(), expected)
    assert recording.dropped_frames == 0


def test_a_dead_lines_frequency_has_no_say_in_the_nominal(bus, write):
    dead = FRAMES >= 40
    volts, degrees = tripped(bus, dead)
    frequency = ("f", np.where(dead, 48 + degrees / 90, 60 + bus.deviation_hz))
    recording = read_pmu(write(("t", bus.time_s), ("Mag", volts), ("Angle", degrees), frequency))
    bus.check(recording, ~dead)
    assert recording.nominal_frequency_hz == 60


def test_a_short_trip_stays_a_gap_in_copies_and_in_scenario_files(make_bus, write, tmp_path):
    bus = make_bus(duration_s=8)
    volts, degrees = tripped(bus, np.isin(np.arange(240), [100, 101]))
    recording = read_pmu(write(("t", bus.time_s), ("Mag", volts), ("Angle", degrees)))
    assert len(pickle.loads(pickle.dumps(recording)).gaps) == 1
    scenario = Scenario(plant="replay", recording=recording)
    assert scenario.window_s == pytest.approx((239 - 102) / 30)
    save_scenario(scenario, tmp_path / "scenario.toml")
    assert not differing_fields(load_scenario(tmp_path / "scenario.toml"), scenario)


def test_the_sag_beside_a_collapse_goes_with_it_and_a_lone_sag_stays(bus, write):
    volts = np.full(120, 1.0)
    volts[[20, 21, 58, 59, 60, 61, 62, 90]] = [0.7, 0.7, 0.85, 0.6, 0.1, 0.1, 0.8, 50]
    recording = read_pmu(write(*spoilt(bus, 0), ("Mag", volts)))
    bus.check(recording, (FRAMES < 58) | (FRAMES > 62))


def test_noise_shows_a_dead_line_where_there_is_no_magnitude(make_bus, write):
    bus = make_bus(duration_s=20)
    dead = (bus.time_s >= 8) & (bus.time_s < 12)
    with pytest.warns(UserWarning, match=r"line 2\d\d: .* is noise"):
        recording = read_pmu(write(("t", bus.time_s), ("Angle", tripped(bus, dead)[1])))
    ((start_s, end_s),) = recording.gaps
    assert 7.5 < start_s < 8 <= 12 <= end_s < 12.5
    bus.check(recording, (bus.time_s < start_s + 0.01) | (bus.time_s > end_s - 0.01))


@pytest.mark.parametrize("rate_hz", [1, 10, 120])
@pytest.mark.parametrize("columns", [2, 3])
def test_a_dead_line_is_refused(make_bus, write, rate_hz, columns):
    bus = make_bus(rate_hz, 2000 / rate_hz)
    volts, degrees = tripped(bus, np.ones(2000, dtype=bool))
    with pytest.raises(ValueError, match=r"from line 2 to the end.* noise, as on a dead line"):
        read_pmu(write(*(("t", bus.time_s), ("Angle", degrees), ("Mag", volts))[:columns]))


@pytest.mark.parametrize(
    ("name", "level", "scatter", "sign"),
    [("Mag", 30, 3, r"magnitude by \d+%"), ("Freq", 60, 2, r"frequency by \d.\d Hz")],
)
def test_a_line_that_only_picks_up_its_neighbour_is_called_dead(
    bus, write, name, level, scatter, sign
):
    noise = np.random.default_rng(0).normal(size=120)
    with pytest.warns(UserWarning) as said:
        read_pmu(write(*spoilt(bus, 0), (name, level + scatter * noise)))
    assert re.search(f"the line seems dead, .* {sign}", str(said[0].message))
    live = read_pmu(write(*spoilt(bus, 0), (name, level + bus.deviation_hz + scatter / 30 * noise)))
    assert "dead" not in live.describe()


def test_a_steady_angle_at_a_twentieth_per_unit_is_a_dead_line(bus, write):
    with pytest.raises(ValueError, match=r"no measurements left .* voltage has collapsed"):
        read_pmu(write(*spoilt(bus, 0), ("Mag (pu)", [0.05] * 120)))


@pytest.mark.parametrize(
    "held",
    [LOST, (FRAMES > 30) & (FRAMES < 80), FRAMES > 100, FRAMES % 2 == 1, FRAMES % 30 > 26],
    ids=["short", "long", "to the end", "every other", "each second"],
)
@pytest.mark.parametrize("columns", [2, 3])
def test_unmarked_copies_are_held_frames(bus, write, held, columns):
    values = ("Angle", hold(bus.degrees, held)), ("f", hold(60 + bus.deviation_hz, held))
    path = write(*(("t", bus.time_s), *values)[:columns])
    recording = read_pmu(path, unit="deg")
    bus.check(recording, ~held)
    assert f"Left out: {held.sum()} frames held" in recording.describe()


def test_held_frames_can_be_kept(bus, write):
    path = write(("t", bus.time_s), ("Angle", hold(bus.degrees, LOST)))
    with pytest.warns(UserWarning, match="jumps"):
        recording = read_pmu(path, keep="held, noise")
    assert len(recording.time_s) == 120
    assert "Kept on request: held, noise" in recording.describe()


@pytest.mark.parametrize("name", ["Angle (deg)", "Frequency"])
def test_noise_that_stops_is_held_even_at_nominal_frequency(bus, write, name):
    held = (FRAMES > 40) & (FRAMES < 50)
    values = (60 + 0.003 * np.random.default_rng(1).normal(size=120)).round(6)
    assert read_pmu(write(("t", bus.time_s), (name, hold(values, held)))).dropped_frames == 9


def test_a_frame_that_never_changes_off_nominal_is_refused(bus, write):
    with pytest.raises(ValueError, match=r"no measurements left .* 119 frames held"):
        read_pmu(write(("t", bus.time_s), ("Angle (deg)", [12.5] * 120), ("f", [59.96] * 120)))


TIME_S = np.arange(900) / 30
SINCE_S = np.clip(TIME_S - 5, 0, None)


@pytest.mark.parametrize(
    ("name", "values"),
    [
        ("Angle (deg)", 0 * TIME_S + 12),
        ("Angle (deg)", (179.5 + 0.2 * TIME_S - 0.01 * TIME_S**2 + 180).round(1) % 360 - 180),
        ("Angle (deg)", np.float32(3 * np.sin(TIME_S / 5)).round(2).astype(float)),
        ("Angle (deg)", np.degrees((0.01 * np.sin(TIME_S / 5)).round(4)).round(4)),
        ("Angle (deg)", (30 * (1 - np.exp(-SINCE_S)) ** 2).round(5)),
        ("Angle (deg)", 6 * np.clip(SINCE_S, 0, 9) + 6 * np.clip(TIME_S - 20, 0, None)),
        ("Frequency", (60 - np.clip(SINCE_S, 0, 1) / 7).round(6)),
        ("Frequency", (60 + 0.02 * np.sin(TIME_S)).round(2)),
    ],
    ids=["still", "rounded", "float32", "16 bits", "settles", "pauses", "levels off", "coarse"],
)
def test_values_that_repeat_for_good_reason_are_kept(write, name, values):
    sent = np.arange(900) // 50 != 9
    recording = read_pmu(write(("t", TIME_S[sent]), (name, values[sent])))
    assert len(recording.time_s) == sent.sum()


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    rate_hz=st.sampled_from([10, 25, 30, 60, 120]),
    slip_hz=st.floats(0.03, 0.8) | st.floats(-0.8, -0.03),
    faults=st.lists(
        st.tuples(st.sampled_from(["flag", "zero", "held", "dead"]), st.integers(1, 40)),
        max_size=4,
    ),
)
def test_what_is_read_is_exactly_what_was_measured(write, rate_hz, slip_hz, faults):
    rng, time_s = np.random.default_rng(2), np.arange(400) / rate_hz
    angle_rad = 2 * np.pi * slip_hz * time_s + 1e-4 * rng.normal(size=400)
    rows = np.column_stack([0 * time_s, 230 + rng.normal(size=400), np.degrees(angle_rad) % 360])
    measured = np.ones(400, dtype=bool)
    for place, (kind, count) in enumerate(faults):
        lost = slice(40 + 80 * place, 40 + 80 * place + count)
        noise = rng.uniform(0, [0, 2, 360], (count, 3))
        fillers = {"flag": [0x8000, 230, 5], "zero": 0, "held": rows[lost.start - 1], "dead": noise}
        rows[lost], measured[lost] = fillers[kind], False
    columns = zip(("STAT", "Mag", "Angle (deg)"), rows.T, strict=True)
    recording = read_pmu(write(("t", time_s), *columns))
    np.testing.assert_allclose(recording.time_s, time_s[measured], atol=1e-9)
    np.testing.assert_allclose(recording.angle_rad, angle_rad[measured], atol=1e-9)
