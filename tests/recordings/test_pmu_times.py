"""Forms of time, frame rates, and missing or repeated frames."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync.recordings.pmu import read_pmu

UNIX_S = 1_706_702_400


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%dT%H:%M:%S.%fZ",
        "%Y-%m-%d %H:%M:%S.%f+05:30",
        "%Y-%m-%d %H:%M:%S.%f UTC",
        "%Y/%m/%d %H:%M:%S.%f",
        "%Y%m%dT%H%M%S.%f",
        "%Y%m%d%H%M%S.%f",
        "%d/%m/%Y %H:%M:%S.%f",
        "%d.%m.%y %H:%M:%S,%f",
        "%m/%d/%Y %I:%M:%S.%f %p",
        "%d-%b-%Y %H:%M:%S.%f",
        "%H:%M:%S.%f",
        "%M:%S.%f",
    ],
)
def test_text_stamps_across_midnight(make_bus, write, form):
    bus = make_bus(start="2024-01-31T23:59:58")
    bus.check(read_pmu(write(("Time", bus.stamps(form)), ("Angle", bus.degrees), separator=";")))


@pytest.mark.parametrize("form", ["%Y-%m-%d", "%d/%m/%Y", "%Y%m%d"])
def test_date_and_time_in_two_columns(make_bus, write, form):
    bus = make_bus(start="2024-01-31T23:59:58")
    time = ("Date", bus.stamps(form)), ("Time", bus.stamps("%H:%M:%S.%f"))
    bus.check(read_pmu(write(*time, ("Angle", bus.degrees))))


@pytest.mark.parametrize(("name", "base"), [("FRACSEC", 2**24), ("FracSec", 1e6), ("ms", 1e3)])
def test_seconds_and_their_fraction_in_two_columns(bus, write, name, base):
    time = ("SOC", UNIX_S + bus.time_s.astype(int)), (name, np.rint(bus.time_s % 1 * base))
    bus.check(read_pmu(write(*time, ("Angle", bus.degrees))))


def test_seconds_and_their_fraction_with_thousands_marks(bus, write):
    counts = UNIX_S + bus.time_s.astype(int), np.rint(bus.time_s % 1 * 1e6).astype(int)
    seconds, fraction = ([f"{count:,}" for count in column] for column in counts)
    path = write(("SOC", seconds), ("FRACSEC", fraction), ("Angle", bus.degrees), separator=";")
    bus.check(read_pmu(path))


@pytest.mark.parametrize("digits", [3, 6])
def test_a_colon_before_the_fraction(bus, write, digits):
    stamps = [stamp[: 20 + digits] for stamp in bus.stamps("%Y-%m-%d %H:%M:%S:%f")]
    bus.check(read_pmu(write(("Time", stamps), ("Angle", bus.degrees))))


def test_unix_seconds_under_a_name_in_any_language(bus, write):
    bus.check(read_pmu(write(("Aika", UNIX_S + bus.time_s), ("Angle", bus.degrees))))


def test_the_order_of_day_and_month_is_asked_only_where_it_matters(make_bus, write):
    def path(bus, form="%d/%m/%Y %H:%M:%S.%f"):
        return write(("Time", bus.stamps(form)), ("Angle", bus.degrees))

    noon, midnight = make_bus(start="2024-02-01T12:00"), make_bus(start="2024-02-01T23:59:58")
    noon.check(read_pmu(path(noon)))
    with pytest.raises(ValueError, match=r"day_first= \(--day-first"):
        read_pmu(path(midnight))
    midnight.check(read_pmu(path(midnight), day_first=True))
    midnight.check(read_pmu(path(midnight, "%m/%d/%Y %H:%M:%S.%f"), day_first=False))


@pytest.mark.parametrize(
    ("name", "start_s", "scale"),
    [
        ("Time", 0, 1),
        ("Time (ms)", 0, 1e3),
        ("timestamp", UNIX_S, 1),
        ("timestamp", UNIX_S, 1e3),
        ("epoch", UNIX_S, 1e9),
        ("Time", 45_322.5 * 86_400, 1 / 86_400),
    ],
)
def test_numeric_time(bus, write, name, start_s, scale):
    bus.check(read_pmu(write((name, (start_s + bus.time_s) * scale), ("Angle", bus.degrees))))


def test_unlabelled_milliseconds_need_their_unit(bus, write):
    path = write(("Time", 1e3 * bus.time_s), ("Angle", bus.degrees))
    with pytest.raises(ValueError, match=r"outside 1 to 240.*--time-unit"):
        read_pmu(path)
    bus.check(read_pmu(path, time_unit="ms"))


@pytest.mark.parametrize("rate_hz", [1, 7, 10, 12, 25, 30, 50, 60, 100, 120, 200, 240])
@pytest.mark.parametrize("rounding", [np.rint, np.floor])
def test_stamps_rounded_to_the_millisecond(make_bus, write, rate_hz, rounding):
    bus = make_bus(rate_hz)
    stamps = UNIX_S + rounding(1e3 * (bus.time_s + 1 / rate_hz)) / 1e3
    recording = read_pmu(write(("Time", stamps), ("Angle", bus.degrees)))
    bus.check(recording)
    assert recording.frame_rate_hz == rate_hz
    assert len(recording.stretches()) == 1


@pytest.mark.parametrize("counter", [None, "", "Frame"])
def test_no_time_asks_for_the_rate(bus, write, counter):
    counted = [] if counter is None else [(counter, range(120))]
    path = write(*counted, ("Angle", bus.degrees))
    with pytest.raises(ValueError, match=r"rate_hz= \(--rate\)"):
        read_pmu(path)
    bus.check(read_pmu(path, rate_hz=30))


def test_a_steady_angle_is_not_taken_for_the_time(bus, write):
    path = write(("", bus.angle_rad), ("", 60 + bus.deviation_hz), header=False)
    with pytest.raises(ValueError, match="--rate"):
        read_pmu(path)
    bus.check(read_pmu(path, rate_hz=30))


def test_a_rate_that_the_stamps_contradict(bus, write):
    with pytest.raises(ValueError, match=r"30 frames/s, but rate_hz= \(--rate\) is 60"):
        read_pmu(write(*bus.lines()), rate_hz=60)


def test_whole_second_stamps_need_the_rate_and_every_frame(bus, write):
    stamps = bus.stamps("%Y-%m-%d %H:%M:%S")
    path = write(("Time", stamps), ("Angle", bus.degrees))
    with pytest.raises(ValueError, match=r"too coarse pass rate_hz= \(--rate\)"):
        read_pmu(path)
    bus.check(read_pmu(path, rate_hz=30))
    path = write(("Time", np.delete(stamps, 50)), ("Angle", np.delete(bus.degrees, 50)))
    with pytest.raises(ValueError, match="no frame dropped"):
        read_pmu(path, rate_hz=30)


@pytest.mark.parametrize("lost", [[], [20], [100], [90, 91]])
def test_stamps_of_five_digits_get_coarser_and_still_show_a_lost_frame(make_bus, write, lost):
    bus = make_bus(1, 120)
    hours = np.delete([f"{(35_940 + time) / 3600:.5g}" for time in bus.time_s], lost)
    path = write(("Hours", hours), ("Frequency", np.delete(50 + bus.deviation_hz, lost)))
    if lost:
        with pytest.raises(ValueError, match="no frame dropped"):
            read_pmu(path, rate_hz=1)
    else:
        bus.check(read_pmu(path, rate_hz=1), offset_rad=1)


def test_two_clocks_must_agree(bus, write):
    angle = ("Angle", bus.degrees)
    bus.check(read_pmu(write(("Unix", UNIX_S + bus.time_s), ("Time", bus.time_s), angle)))
    path = write(("Time", 2 * bus.time_s), ("Time", bus.time_s), angle)
    with pytest.raises(ValueError, match="--time-column"):
        read_pmu(path)
    bus.check(read_pmu(path, time_column=2))


def test_repeats_drops_and_a_gap_of_several_turns(make_bus, write):
    bus = make_bus(duration_s=20)
    header, *rows = bus.lines()
    frames = np.delete(np.arange(600), [10, 40, 41, *range(100, 400)])
    recording = read_pmu(write(header, *(rows[frame] for frame in sorted([*frames, 5, 5, 450]))))
    bus.check(recording, frames)
    assert (recording.repeated_frames, recording.dropped_frames) == (3, 3)
    np.testing.assert_allclose(recording.gaps, [[99 / 30, 400 / 30]])


def test_newest_first(bus, write):
    header, *rows = bus.lines()
    bus.check(read_pmu(write(header, *reversed(rows))))


def test_a_stamp_that_is_no_time_names_its_line(bus, write):
    lines = bus.lines()
    lines[7] = "2024-01-31 12:61:00.2,5"
    with pytest.raises(ValueError, match="line 8: '2024-01-31 12:61"):
        read_pmu(write(*lines))


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(
    rate_hz=st.integers(5, 240),
    slip_hz=st.floats(-1, 1),
    first_rad=st.floats(-3, 3),
    holes=st.lists(st.tuples(st.integers(20, 380), st.integers(1, 60)), max_size=4),
    lowest=st.sampled_from([-180, 0]),
)
def test_any_steady_slip_survives_wrapping_rounding_and_holes(
    write, rate_hz, slip_hz, first_rad, holes, lowest
):
    frames = np.setdiff1d(np.arange(400), [f for at, n in holes for f in range(at, at + n)])
    time_s = frames / rate_hz
    angle_rad = first_rad + 2 * np.pi * slip_hz * time_s
    wrapped = (np.degrees(angle_rad) - lowest) % 360 + lowest
    recording = read_pmu(write(("time", time_s.round(3)), ("angle_deg", wrapped)))
    np.testing.assert_allclose(recording.time_s, time_s, rtol=0, atol=1e-9)
    np.testing.assert_allclose(recording.angle_rad, angle_rad, rtol=0, atol=1e-9)
