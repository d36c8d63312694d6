"""A COMTRADE record's stamps against its stated rates."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.comtrade_writer import Analog, record, save
from recordings.test_comtrade import check, check_wave, phasors, true_angle, wave

from gym_gensync import read_pmu

pytestmark = pytest.mark.filterwarnings("error")
TIME_S = np.arange(2400) / 1200


def read(folder, time_s, rates, stamps_s=None, slip_hz=-0.3, **options):
    analog = Analog("VA", "kV", wave(time_s, slip_hz=slip_hz))
    stamps_s = time_s if stamps_s is None else stamps_s
    return read_pmu(save(folder, *record(stamps_s, [analog], rates=rates, **options)))


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    slip_mhz=st.integers(-450, 450),
    samples=st.sampled_from([4, 8, 16, 20, 32]),
    kind=st.sampled_from(["ASCII", "BINARY"]),
)
def test_a_relay_that_tracks_the_grid_keeps_its_slip(tmp_path_factory, slip_mhz, samples, kind):
    slip_hz, count = slip_mhz / 1000, 50 * samples
    time_s = np.arange(count) / (samples * (50 + slip_hz))
    folder, rates = tmp_path_factory.getbasetemp(), [(50 * samples, count)]
    recording = read(folder, time_s, rates, slip_hz=slip_hz, kind=kind)
    check_wave(recording, slip_hz=slip_hz, within=2e-3)
    assert ("Stamps differ from the stated rate" in recording.describe()) == bool(slip_mhz)


@pytest.mark.parametrize("pause_s", [3.0, 0.1, 0.002])
@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_a_pause_between_segments_is_a_gap(tmp_path, pause_s, kind):
    time_s = TIME_S + pause_s * (TIME_S >= 1)
    recording = read(tmp_path, time_s, [(1200, 1200), (1200, 2400)], kind=kind)
    np.testing.assert_allclose(recording.gaps + 0.02, [[1, 1 + pause_s]], atol=0.041)
    check_wave(recording, within=0.01)


def test_a_pause_in_a_record_of_phasors(make_bus, tmp_path):
    bus = make_bus(duration_s=5)
    sent = (bus.time_s < 2) | (bus.time_s > 2.2)
    bus.time_s, bus.degrees, bus.angle_rad = (
        bus.time_s[sent],
        bus.degrees[sent],
        bus.angle_rad[sent],
    )
    recording = read_pmu(save(tmp_path, *phasors(bus, rates=[(30, 60), (30, sent.sum())])))
    check(bus, recording)
    np.testing.assert_allclose(30 * recording.gaps, [[59, 67]])


def test_a_slower_segment_may_start_early(tmp_path):
    time_s = np.append(np.arange(4000) / 4000, 1 + np.arange(600) / 600)
    recording = read(tmp_path, time_s, [(4000, 4000), (600, 4600)])
    check_wave(recording, within=5e-3)
    assert not recording.gaps.size


@pytest.mark.parametrize("rate_hz", [10, 25, 60])
def test_phasors_at_another_rate_than_is_stated_follow_their_stamps(make_bus, tmp_path, rate_hz):
    bus = make_bus(rate_hz, 120 / rate_hz)
    with pytest.warns(UserWarning, match=f"stamps advance {30 / rate_hz:g} times as fast"):
        check(bus, read_pmu(save(tmp_path, *phasors(bus))))


@pytest.mark.parametrize(
    "stamps_s", [0 * TIME_S, TIME_S.round(3), np.floor(1e4 * TIME_S) / 1e4, TIME_S + 9]
)
def test_stamps_that_are_absent_rounded_or_offset_agree_with_the_rate(tmp_path, stamps_s):
    recording = read(tmp_path, TIME_S, [(1200, 2400)], stamps_s)
    check_wave(recording)
    assert "Stamps differ" not in recording.describe()


def test_binary_stamps_start_over(tmp_path):
    stamps_s = (TIME_S + 4294) % (2**32 / 1e6)
    check_wave(read(tmp_path, TIME_S, [(1200, 2400)], stamps_s, kind="BINARY"))


@pytest.mark.parametrize(
    "stamps_s",
    [833e-6 * np.arange(2400), TIME_S / 1e3, 1.2 * TIME_S, 2 * TIME_S, TIME_S % 1],
    ids=["a rounded period added up", "milliseconds", "60 Hz", "twice", "each second anew"],
)
@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_wrong_stamps_get_a_warning_and_the_rate_is_kept(tmp_path, stamps_s, kind):
    with pytest.warns(UserWarning, match="times as fast as its stated rate gives"):
        check_wave(read(tmp_path, TIME_S, [(1200, 2400)], stamps_s, kind=kind))


@pytest.mark.parametrize("stated_hz", [30, 1000, 4800])
def test_a_wrong_rate_gets_a_warning_and_the_stamps_are_used(tmp_path, stated_hz):
    with pytest.warns(UserWarning, match="times as fast as its stated rate gives"):
        check_wave(read(tmp_path, TIME_S, [(stated_hz, 2400)]), within=1e-3)


def test_the_1991_mark_for_a_missing_sample(tmp_path):
    values = np.where(np.arange(2400) == 1203, np.nan, wave(TIME_S))
    cfg, data = record(TIME_S, [Analog("VA", "kV", values)], rates=[(1200, 2400)], year=1991)
    recording = read_pmu(save(tmp_path, cfg, data.replace(b",99999\r", b",999999\r")))
    np.testing.assert_allclose(recording.angle_rad, true_angle(recording.time_s + 0.02), atol=2e-4)
    assert recording.dropped_frames == 2
