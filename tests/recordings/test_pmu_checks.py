"""What is read is checked against physics and the file's own frequency, in any unit."""

import inspect
import re
from pathlib import Path

import numpy as np
import pytest
import typer

from gym_gensync import read_load, read_pmu, recordings
from gym_gensync.cli import app

pytestmark = pytest.mark.filterwarnings("error")
TIME_S = np.arange(900) / 30


def with_frequency(write, slip_hz, said_hz):
    degrees = 360 * np.cumsum(np.broadcast_to(slip_hz, 900)) / 30
    frequency = np.broadcast_to(60 + said_hz, 900)
    return write(("t", TIME_S), ("Angle (deg)", degrees % 360), ("Frequency", frequency))


@pytest.mark.parametrize(
    ("slip_hz", "said_hz", "line"),
    [
        (1e-5, -0.04, 2),
        (1e-5, 0.008, 2),
        (0.04, -0.04, 2),
        (0.1, 0.2, 2),
        (np.where(TIME_S < 20, 0.1, 0.13), 0.1, 602),
    ],
    ids=["relative", "relative near nominal", "reversed", "wrong rate", "clock drifts"],
)
def test_an_angle_that_contradicts_the_frequency_gets_a_warning(write, slip_hz, said_hz, line):
    with pytest.warns(UserWarning, match=rf"export.csv: line {line}: .* the file's frequency is"):
        recording = read_pmu(with_frequency(write, slip_hz, said_hz))
    assert f"Warning: line {line}:" in recording.describe()


@pytest.mark.parametrize("lag_s", [0, 0.25])
def test_a_frequency_that_lags_and_is_rounded_gets_none(write, lag_s):
    def dip_hz(time_s):
        since_s = np.clip(time_s - 9, 0, None)
        return 0.013 - 1.5 * (np.exp(-since_s / 4) - np.exp(-since_s))

    recording = read_pmu(with_frequency(write, dip_hz(TIME_S), dip_hz(TIME_S - lag_s).round(2)))
    assert "Warning" not in recording.describe()


@pytest.mark.parametrize("frames", [slice(60, 61), slice(60, None)], ids=["spike", "step"])
def test_a_jump_gets_a_warning_with_its_line(bus, write, frames):
    degrees = bus.degrees.copy()
    degrees[frames] += 8
    with pytest.warns(UserWarning, match=r"line 62: the angle jumps by \+8.0 degrees"):
        read_pmu(write(("t", bus.time_s), ("Angle", degrees)))


@pytest.mark.parametrize("shares", [(0.5, 1), (0.2, 0.8, 1), (0.33, 0.67, 1)])
def test_a_jump_that_the_pmus_filter_has_spread(bus, write, shares):
    degrees = bus.degrees + 6 * np.interp(range(120), range(59, 60 + len(shares)), [0, *shares])
    with pytest.warns(UserWarning, match=r"line 6[23]: the angle jumps by \+6.0 .* as the bus$"):
        read_pmu(write(("t", bus.time_s), ("Angle", degrees)))


def test_a_noisy_pmu_does_not_jump(write):
    angle_rad = np.random.default_rng(0).normal(0, 0.01, 900)
    assert len(read_pmu(write(("t", TIME_S), ("Angle (rad)", angle_rad))).time_s) == 900


def test_a_slip_that_no_grid_has(write):
    def path(slip_hz):
        degrees = 360 * slip_hz * np.clip(TIME_S - 10, 0, None) ** 2 / 40
        return write(("t", TIME_S), ("Angle (deg)", degrees % 360))

    with pytest.warns(UserWarning, match=r"line 7\d\d: the angle turns at -3.\d\d Hz"):
        read_pmu(path(-4))
    with pytest.raises(ValueError, match=r"line 6\d\d: .* turns at \+5.\d Hz"):
        read_pmu(path(9))


@pytest.mark.parametrize(
    ("frequency_hz", "doubt"),
    [
        (np.where(TIME_S < 2, 60, 61.5), r"line 62: the frequency jumps by \+1.50 Hz"),
        (56.1 + 0 * TIME_S, "line 2: the frequency is -3.90 Hz from nominal"),
    ],
)
def test_a_frequency_that_no_grid_has(write, frequency_hz, doubt):
    with pytest.warns(UserWarning, match=doubt):
        read_pmu(write(("t", TIME_S), ("Frequency", frequency_hz)))


@pytest.mark.parametrize(
    ("name", "base", "unit"),
    [("Frequency (pu)", 1, None), ("f_p.u.", 1, None), ("df [pu]", 0, None), ("Speed", 1, "pu")],
)
def test_per_unit_needs_the_nominal_frequency(bus, write, name, base, unit):
    path = write(("t", bus.time_s), (name, base + bus.deviation_hz / 50))
    with pytest.raises(ValueError, match=r"per unit .*; pass nominal_frequency_hz="):
        read_pmu(path, unit=unit)
    recording = read_pmu(path, unit=unit, nominal_frequency_hz=50)
    bus.check(recording, offset_rad=1)
    assert recording.nominal_frequency_hz == 50


@pytest.mark.parametrize("name", ["Frequency", "Frequency (Hz)"])
def test_a_frequency_near_one_is_not_taken_for_a_deviation(bus, write, name):
    with pytest.raises(ValueError, match=r"near 1; if it is per unit, pass unit= .* with pu, and"):
        read_pmu(write(("t", bus.time_s), (name, 1 + bus.deviation_hz / 50)))


def test_an_angle_settles_the_nominal_of_a_frequency_per_unit(bus, write):
    columns = ("t", bus.time_s), ("Angle", bus.degrees), ("f (pu)", 1 + bus.deviation_hz / 50)
    assert read_pmu(write(*columns)).nominal_frequency_hz == 50


@pytest.mark.parametrize("mean_mhz", [48, 60, -50, 1])
def test_a_whole_freq_is_mhz_from_nominal(write, mean_mhz):
    mhz = np.rint(mean_mhz + 2 * np.sin(TIME_S)).astype(int)
    sent = np.arange(900) != 99
    columns = ("t", TIME_S), ("FREQ", np.where(sent, mhz, -32768)), ("DFREQ", np.gradient(mhz))
    recording = read_pmu(write(*columns))
    assert (recording.nominal_frequency_hz, recording.dropped_frames) == (60, 1)
    assert recording.angle_rad[-1] == pytest.approx(2e-3 * np.pi * np.trapezoid(mhz, TIME_S), 1e-3)


@pytest.mark.parametrize("name", ["FREQ", "Frequency", "Freq dev", "Freq (mHz)"])
def test_50_mhz_beside_an_angle_is_no_50_hz_grid(write, name):
    mhz = np.rint(50 + 2 * np.sin(TIME_S))
    angle = ("Angle", 0.36 * np.cumsum(mhz) / 30 % 360)
    recording = read_pmu(write(("t", TIME_S), angle, (name, mhz)))
    assert "60 Hz, assumed from the frame rate" in recording.describe()


@pytest.mark.parametrize(("name", "values"), [("FREQ", [50] * 900), ("f", np.arange(900) % 5 + 48)])
def test_whole_numbers_that_fit_both_hz_and_mhz_need_the_unit(write, name, values):
    path = write(("t", TIME_S), (name, values))
    with pytest.raises(ValueError, match="may be Hz or a deviation in mHz; pass unit="):
        read_pmu(path)
    assert read_pmu(path, unit="mhz").angle_rad[-1] == pytest.approx(0.1 * np.pi * TIME_S[-1], 1e-3)


@pytest.mark.parametrize("name", ["DFREQ", "PMU1:dfreq", "ROCOF", "df/dt", "f (Hz/s)"])
def test_a_rate_of_change_is_no_frequency(bus, write, name):
    path = write(("t", bus.time_s), (name, bus.deviation_hz))
    with pytest.raises(ValueError, match="has no voltage angle, phasor or frequency"):
        read_pmu(path)
    with pytest.raises(ValueError, match="is a rate of change"):
        read_pmu(path, column=name, unit="hz")


@pytest.mark.parametrize(("name", "level"), [("f (Hz)", 0), ("Frequency", 376.9), ("f", 16.69)])
def test_other_levels_are_not_taken_for_a_deviation(bus, write, name, level):
    with pytest.raises(ValueError, match="no measurement of a 50 or 60 Hz grid"):
        read_pmu(write(("t", bus.time_s), (name, [level] * 120)))


def test_a_voltage_is_not_offered_as_an_angle(bus, write):
    with pytest.raises(ValueError, match="named as neither an angle nor a frequency"):
        read_pmu(write(("t", bus.time_s), ("Voltage (kV)", 132 + bus.time_s)))


def test_a_chosen_column_beside_others_like_it_is_a_frequency(bus, write):
    columns = [(name, 60 + bus.deviation_hz + error) for name, error in (("a", 1e-3), ("b", 0))]
    bus.check(read_pmu(write(*columns), column=2, rate_hz=30), offset_rad=1)


@pytest.mark.parametrize("rate_hz", [None, 1, 0.5])
@pytest.mark.parametrize("numeric", [False, True])
def test_frames_too_far_apart_get_no_advice_that_cannot_help(make_bus, write, numeric, rate_hz):
    bus = make_bus(0.5, 60)
    time = ("Time (s)", bus.time_s) if numeric else ("Time", bus.stamps())
    with pytest.raises(ValueError, match=r"0.5 frames/s, .* too coarse to follow a bus's angle$"):
        read_pmu(write(time, ("Frequency", [49.96] * 30)), rate_hz=rate_hz)


def test_every_option_that_a_message_names_exists():
    source = "".join(path.read_text() for path in Path(recordings.__path__[0]).rglob("*.py"))
    command = typer.main.get_command(app).commands["run"]
    flags = {flag for option in command.params for flag in (*option.opts, *option.secondary_opts)}
    keywords = {*inspect.signature(read_pmu).parameters, *inspect.signature(read_load).parameters}
    advised = re.findall(r"(\w+)= \((--[^)]*)\)", source)
    assert len(advised) > 15
    for keyword, spellings in advised:
        assert keyword in keywords
        assert set(spellings.split(" or ")) <= flags
