"""COMTRADE records of phasors and of waveforms."""

import gzip
import zipfile

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.comtrade_writer import Analog, combined, record, save

from gym_gensync import read_load, read_pmu

pytestmark = pytest.mark.filterwarnings("error")
KINDS = ["ASCII", "BINARY", "BINARY32", "FLOAT32"]


def phasors(bus, **options):
    """A PMU's record, in which the current comes first and only the units tell it apart."""
    level = 1 + 0 * bus.time_s
    analogs = [
        Analog("North:Line", "A", 400 * level, "Pm"),
        Analog("North:Line", "deg", -bus.degrees, "Pa"),
        Analog("North:Bus", "kV", 132 * level, "Pm"),
        Analog("North:Bus", "deg", options.pop("degrees", bus.degrees), "Pa"),
        Analog("North:df/dt", "Hz/s", 0.004 * level, "df"),
    ]
    return record(bus.time_s, analogs, **{"rates": [(30, 120)]} | options)


def check(bus, recording, frames=slice(None)):
    np.testing.assert_allclose(recording.time_s, bus.time_s[frames], atol=1e-9)
    np.testing.assert_allclose(recording.angle_rad, bus.angle_rad[frames], atol=1e-4)
    assert recording.nominal_frequency_hz == 50


def true_angle(time_s, slip_hz=-0.3):
    return 1 + 2 * np.pi * slip_hz * time_s


def wave(time_s, shift=0.0, line_hz=50, slip_hz=-0.3):
    return np.cos(2 * np.pi * line_hz * time_s + true_angle(time_s, slip_hz) + shift)


def three_phases(time_s, live=1.0):
    analogs = []
    for quantity, unit, lag in (("I", "A", 0.6), ("V", "kV", 0.0)):
        for turn, phase in enumerate("ABC"):
            values = 100 * live * wave(time_s, -lag - 2 * np.pi * turn / 3)
            analogs.append(Analog(f"{quantity}{phase}", unit, values))
    return [*analogs, Analog("VN", "kV", 0.1 * wave(time_s, 2.0))]


def check_wave(recording, shift=0.0, line_hz=50, slip_hz=-0.3, within=2e-4):
    expected = true_angle(recording.time_s + 1 / line_hz, slip_hz) + shift
    np.testing.assert_allclose(recording.angle_rad, expected, atol=within)
    assert recording.nominal_frequency_hz == line_hz
    assert recording.frame_rate_hz == pytest.approx(line_hz)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("rates", [None, [(30, 120)]])
def test_phasors_in_each_data_type_with_missing_values(bus, tmp_path, kind, rates):
    sent = np.arange(120) != 40
    parts = phasors(bus, kind=kind, rates=rates, degrees=np.where(sent, bus.degrees, np.nan))
    check(bus, read_pmu(save(tmp_path, *parts)), sent)
    (tmp_path / "record.cff").write_bytes(combined(*parts, kind))
    check(bus, read_pmu(tmp_path / "record.cff"), sent)


@pytest.mark.parametrize("year", [1991, 1999, 2013])
@pytest.mark.parametrize("spelling", [b"", b"  99999", b" "])
def test_each_revision_and_spelling_of_a_missing_value(bus, tmp_path, year, spelling):
    sent = np.arange(120) != 40
    cfg, data = phasors(bus, year=year, degrees=np.where(sent, bus.degrees, np.nan))
    check(bus, read_pmu(save(tmp_path, cfg, data.replace(b"99999", spelling) + b"\x1a")), sent)


def test_either_file_of_the_pair_in_any_case_or_archive(bus, tmp_path):
    cfg, data = phasors(bus)
    save(tmp_path, cfg, data, ("FAULT.CFG", "fault.dat"))
    for name, content in (("r.cfg", cfg.encode()), ("r.dat", data), ("r.hdr", b"Notes")):
        (tmp_path / f"{name}.gz").write_bytes(gzip.compress(content))
        with zipfile.ZipFile(tmp_path / "r.zip", "a") as archive:
            archive.writestr(f"event/{name}", content)
    for name in ("FAULT.CFG", "fault.dat", "r.cfg.gz", "r.dat.gz", "r.zip"):
        check(bus, read_pmu(tmp_path / name))


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
@pytest.mark.parametrize("lone", ["cfg", "dat"])
def test_half_of_a_pair_names_the_other(bus, tmp_path, kind, lone):
    save(tmp_path, *phasors(bus, kind=kind))
    other = {"cfg": "dat", "dat": "cfg"}[lone]
    (tmp_path / f"record.{other}").unlink()
    with pytest.raises(ValueError, match=f"COMTRADE .* record.{other} is (not )?beside it"):
        read_pmu(tmp_path / f"record.{lone}", rate_hz=30, column=4, unit="deg")


def test_the_marks_of_a_combined_file(bus, tmp_path):
    content, path = combined(*phasors(bus), "ASCII"), tmp_path / "record.cff"
    path.write_bytes(content.replace(b"--- file type:", b"-- file type "))
    check(bus, read_pmu(path))
    path.write_bytes(content.replace(b"file type", b"section"))
    with pytest.raises(ValueError, match=r"COMTRADE file .* '--- file type: CFG ---'"):
        read_pmu(path)


def test_a_plain_table_may_be_called_dat(tmp_path):
    (tmp_path / "meter.dat").write_text("".join(f"{k},{900 + k % 3},230\n" for k in range(20)))
    assert len(read_load(tmp_path / "meter.dat", rate_hz=1, column=2).times_s) == 20


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_data_that_is_cut_short_is_read_as_far_as_it_goes(bus, tmp_path, kind):
    cfg, data = phasors(bus, kind=kind)
    end = data.index(b"\n101,") + 25 if kind == "ASCII" else 100 * 18 + 5
    with pytest.warns(UserWarning, match="states 120 samples and the data holds 100"):
        check(bus, read_pmu(save(tmp_path, cfg, data[:end])), slice(100))


def test_the_status_word_in_status_channels(bus, tmp_path):
    frames = np.arange(120)
    bits = [
        ("North_PMUTR", "SB", frames == 10),
        ("North_SYNC", "SD", frames == 20),
        ("North_DTVLD", "SF", frames == 30),
        ("Breaker", "", frames > 60),
    ]
    path = save(tmp_path, *phasors(bus, kind="BINARY", bits=bits))
    check(bus, read_pmu(path), ~np.isin(frames, [20, 30]))


def test_real_and_imaginary_parts_and_a_power(bus, tmp_path):
    parts = [Analog("Bus", "V", f(bus.angle_rad), p) for f, p in ((np.cos, "Pr"), (np.sin, "Pi"))]
    path = save(tmp_path, *record(bus.time_s, [*parts, Analog("P", "MW", bus.time_s)]))
    check(bus, read_pmu(path))
    np.testing.assert_allclose(read_load(path).values_pu, np.linspace(0.48, 0.52, 120), atol=1e-6)


def test_the_stated_line_frequency_must_agree_with_a_given_one(bus, tmp_path):
    with pytest.raises(ValueError, match="configuration states 50 Hz"):
        read_pmu(save(tmp_path, *phasors(bus)), nominal_frequency_hz=60)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("5,5A,0D", "5,5000000000A,0D", "does not count the channels"),
        ("30,120", "30,2000000000", "over the limit of 100,000,000 values"),
        ("30,120", "30,0", "at least 2 samples"),
        ("30,120", "thirty,120", "faulty COMTRADE configuration .* at line 10"),
        ("ASCII", "EBCDIC", "unknown data type"),
        ("ASCII", "BINARY", "is no later than the one before"),
    ],
)
def test_a_faulty_configuration_is_refused(bus, tmp_path, old, new, cause):
    cfg, data = phasors(bus)
    with pytest.raises(ValueError, match=cause):
        read_pmu(save(tmp_path, cfg.replace(old, new), data))


def test_a_sample_with_a_cell_too_few_is_refused(bus, tmp_path):
    cfg, data = phasors(bus)
    with pytest.raises(ValueError, match="sample 4 does not have 7 cells"):
        read_pmu(save(tmp_path, cfg, data.replace(b"\n4,100000,", b"\n4,")))


@pytest.mark.parametrize(("column", "shift"), [(None, 0), ("VB", -2 * np.pi / 3), (1, -0.6)])
def test_waveforms_give_phase_a_of_the_voltage_unless_told(tmp_path, column, shift):
    time_s = np.arange(2000) / 1000
    parts = record(time_s, three_phases(time_s), kind="BINARY", rates=[(1000, 2000)])
    recording = read_pmu(save(tmp_path, *parts), column=column)
    check_wave(recording, shift)
    assert len(recording.time_s) == 99


def test_the_phase_field_skew_harmonics_and_channels_that_are_no_waves(tmp_path):
    time_s = np.arange(3200) / 3200
    fifth = 0.1 * np.cos(2 * np.pi * 5 * 49.7 * time_s)
    analogs = [
        Analog("CH1", "kV", wave(time_s, -2.1), "B"),
        Analog("CH2", "kV", wave(time_s + 2e-4) + fifth + 0.3, "A", skew_us=200),
        Analog("CH3", "kV", wave(time_s, 2.1), "C"),
        Analog("CH4", "A", wave(time_s, 0.5), "A"),
        Analog("CH5", "V", 125 + time_s),
        Analog("Freq", "Hz", 49.7 + 0 * time_s),
    ]
    path = save(tmp_path, *record(time_s, analogs, rates=[(3200, 3200)]))
    check_wave(read_pmu(path), within=1e-3)


def test_several_sampling_rates_of_which_one_is_too_slow(tmp_path):
    time_s = np.cumsum([0, *[1 / 4000] * 1999, *[1 / 1000] * 500, *[1 / 10] * 20])
    rates = [(4000, 2000), (1000, 2500), (10, 2520)]
    recording = read_pmu(save(tmp_path, *record(time_s, three_phases(time_s), rates=rates)))
    check_wave(recording, within=2e-3)
    assert 0.9 < recording.duration_s < 1


def test_a_trip_and_a_reclosure_in_a_waveform(tmp_path):
    time_s = np.arange(2000) / 1000
    live = (time_s < 0.807) | (time_s > 1.113)
    recording = read_pmu(save(tmp_path, *record(time_s, three_phases(time_s, live))))
    np.testing.assert_allclose(recording.gaps + 0.02, [[0.8, 1.12]], atol=0.021)
    check_wave(recording, within=0.01)


def test_a_waveform_of_noise_is_refused(tmp_path):
    noise = Analog("VA", "V", np.random.default_rng(0).normal(size=2000))
    with pytest.raises(ValueError, match="no channel with a wave near 50 Hz"):
        read_pmu(save(tmp_path, *record(np.arange(2000) / 1000, [noise])))


@pytest.mark.parametrize(("line_hz", "cause"), [(60, "turns at -10.3 Hz"), ("", "no line freq")])
def test_a_wrong_or_absent_line_frequency_needs_the_option(tmp_path, line_hz, cause):
    time_s = np.arange(2000) / 1000
    path = save(tmp_path, *record(time_s, three_phases(time_s), line_hz=line_hz))
    with pytest.raises(ValueError, match=cause):
        read_pmu(path)
    check_wave(read_pmu(path, nominal_frequency_hz=50))


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(
    line_hz=st.sampled_from([50, 60]),
    rate_hz=st.sampled_from([240, 600, 960, 1000, 1200, 4096, 7680]),
    slip_hz=st.floats(-1, 1),
)
def test_any_sampled_sinusoid_gives_its_angle(tmp_path_factory, line_hz, rate_hz, slip_hz):
    time_s = np.arange(rate_hz // 2) / rate_hz
    analog = Analog("VA", "kV", wave(time_s, 0, line_hz, slip_hz))
    parts = record(time_s, [analog], line_hz=line_hz, kind="BINARY", rates=[(rate_hz, len(time_s))])
    recording = read_pmu(save(tmp_path_factory.getbasetemp(), *parts))
    check_wave(recording, 0, line_hz, slip_hz, within=2e-3)
