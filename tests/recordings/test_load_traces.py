"""Reading and scaling load traces."""

import pickle
from datetime import datetime, timedelta
from itertools import pairwise, starmap

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gym_gensync.recordings.load import read_load

TIMES_S = [0, 10, 30, 40]
# The time average is (10 × 1500 + 20 × 1500 + 10 × 750) / 40 = 1312.5, and 500 is furthest from it.
WATTS = [1000, 2000, 1000, 500]
EXPECTED_PU = 0.5 + 0.02 * (np.array(WATTS) - 1312.5) / 812.5
STAMPS = [f"30/11/2011 00:00:{2 + second:02}" for second in TIMES_S]


def check(trace):
    times_s, values_pu = trace
    np.testing.assert_array_equal(times_s, TIMES_S)
    np.testing.assert_allclose(values_pu, EXPECTED_PU)


def test_power_is_chosen_by_name_and_scaled_about_its_time_average(write):
    others = ("Voltage", [230, 231, 229, 230]), ("Reactive power", [1, 5, 2, 7])
    check(read_load(write(("Time", TIMES_S), *others, ("Active power (W)", WATTS))))


def test_of_two_columns_that_nearly_agree_the_first_is_used_and_said(write):
    slow = [1010, 1990, 1005, 500]
    trace = read_load(write(("", STAMPS), ("", WATTS), ("", slow), header=False, separator=";"))
    check(trace)
    assert "column 2, the first of 2" in pickle.loads(pickle.dumps(trace)).describe()


def test_columns_that_differ_need_the_option(write):
    path = write(("Time", STAMPS), ("Pump kW", WATTS[::-1]), ("Mill kW", WATTS))
    with pytest.raises(ValueError, match=r"column= \(--column\)"):
        read_load(path)
    check(read_load(path, column="mill kw"))


def test_rows_with_one_stamp_are_averaged(write):
    check(read_load(write(("t", [0, 10, 10, 30, 40]), ("P", [1000, 1900, 2100, 1000, 500]))))


def test_meters_in_rows(write):
    watts = np.column_stack([WATTS[::-1], WATTS]).ravel()
    path = write(("Time", np.repeat(STAMPS, 2)), ("Meter", "AB" * 4), ("Load", watts))
    with pytest.raises(ValueError, match="--station"):
        read_load(path)
    check(read_load(path, station="b"))


def test_no_time_asks_for_the_rate(write):
    path = write(("Load", WATTS))
    with pytest.raises(ValueError, match=r"rate_hz= \(--rate\)"):
        read_load(path)
    np.testing.assert_array_equal(read_load(path, rate_hz=0.5).times_s, [0, 2, 4, 6])


@pytest.mark.parametrize(("group", "decimal"), [(",", "."), (".", ",")])
def test_thousands_marks_need_proof_or_the_option(write, group, decimal):
    cells = [f"{watts:,}".replace(",", group) for watts in WATTS]
    path = write(("t", TIMES_S), ("P", cells), separator=";")
    with pytest.raises(ValueError, match=r"decimals or thousands; pass decimal= \(--decimal\)"):
        read_load(path)
    check(read_load(path, decimal=decimal))
    check(read_load(write(("t", TIMES_S), ("P", [f"{c}{decimal}0" for c in cells]), separator=";")))


def test_a_unit_in_the_cells_is_named(write):
    with pytest.raises(ValueError, match="line 2: '1000 W'"):
        read_load(write(("t", TIMES_S), ("P", [f"{watts} W" for watts in WATTS])))


def test_a_day_that_ends_at_24_00(write):
    stamps = ["13.03.2024 23:45", "13.03.2024 24:00", "14.03.2024 0:15"]
    trace = read_load(write(("Zeit", stamps), ("Leistung", [1, 2, 4])))
    np.testing.assert_array_equal(trace.times_s, [0, 900, 1800])


@pytest.mark.parametrize(
    "form",
    [
        "{0:%d.%m.%Y %H:%M} - {1:%d.%m.%Y %H:%M} (CET/CEST)",
        "{0:%d/%m/%Y %H:%M:%S} (CET) - {1:%d/%m/%Y %H:%M:%S} (CET)",
        "{0:%Y-%m-%dT%H:%MZ}/{1:%Y-%m-%dT%H:%MZ}",
        "{0:%Y-%m-%d %H:%M}-{1:%H:%M}",
        "{0:%H:%M} - {1:%H:%M}",
        "{0:%H:%M}-{1:%H:%M}",
        "{0:%Y-%m-%dT%H:%M}-05:00",
    ],
)
def test_an_interval_counts_from_its_start(write, form):
    edges = [datetime(2024, 3, 14, 22, 30) + timedelta(minutes=15 * k) for k in range(13)]
    stamps = list(starmap(form.format, pairwise(edges)))
    trace = read_load(write(("Area", ["BZN|XX"] * 12), ("MTU", stamps), ("Load [MW]", range(12))))
    np.testing.assert_array_equal(trace.times_s, 900 * np.arange(12))


def test_the_end_of_summer_time_needs_offsets(write):
    clocks = [f"2024-10-27 {h:02}:{m:02}" for h in (0, 1, 2, 2, 3, 4) for m in (0, 15, 30, 45)]
    with pytest.raises(ValueError, match="line 14: the time goes back by 2700 s"):
        read_load(write(("Time", clocks), ("P", range(24))))
    zoned = [clock + ("+02:00" if row < 12 else "+01:00") for row, clock in enumerate(clocks)]
    trace = read_load(write(("Time", zoned), ("P", range(24))))
    np.testing.assert_array_equal(trace.times_s, 900 * np.arange(24))


def test_a_part_is_cut_before_it_is_scaled(write):
    path = write(("t", TIMES_S), ("P", WATTS))
    times_s, values_pu = read_load(path, start_s=15, duration_s=10, mean_pu=0.7, swing_pu=0.1)
    np.testing.assert_allclose(times_s, [0, 10])
    np.testing.assert_allclose(values_pu, [0.8, 0.6])


def test_a_part_that_never_changes(write):
    with pytest.raises(ValueError, match=r"is 0 throughout.*--start-s"):
        read_load(write(("t", TIMES_S), ("P", [0, 0, 0, 9])), duration_s=20)


@pytest.mark.parametrize(
    "option",
    [{"start_s": 40}, {"start_s": -1}, {"duration_s": 0}, {"swing_pu": -1}, {"mean_pu": np.inf}],
)
def test_a_bad_option_is_named(write, option):
    with pytest.raises(ValueError, match=f"{next(iter(option))}= "):
        read_load(write(("t", TIMES_S), ("P", WATTS)), **option)


@settings(derandomize=True, deadline=None, max_examples=40, database=None)
@given(st.lists(st.tuples(st.integers(1, 900), st.integers(-(10**6), 10**6)), min_size=2))
def test_any_trace_keeps_its_mean_and_just_reaches_its_swing(write, rows):
    steps_s, watts = zip(*rows, strict=True)
    assume(len(set(watts)) > 1)
    times_s, values_pu = read_load(write(("Time (s)", np.cumsum(steps_s)), ("Power", watts)))
    assert np.trapezoid(values_pu, times_s) / times_s[-1] == pytest.approx(0.5)
    assert np.abs(values_pu - 0.5).max() == pytest.approx(0.02)
    assert np.corrcoef(values_pu, watts)[0, 1] == pytest.approx(1)
