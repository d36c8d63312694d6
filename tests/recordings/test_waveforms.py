"""Which waveforms are live, where they jump, and what they say of a relay's own channels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.advice import attempt
from recordings.comtrade_writer import Analog, record, save
from recordings.test_comtrade import check_wave, true_angle, wave

from gym_gensync import read_pmu

pytestmark = pytest.mark.filterwarnings("error")
TIME_S = np.arange(1200) / 800
NOISE = np.random.default_rng(0).normal(size=1200)


def path_of(folder, *analogs, time_s=TIME_S):
    return save(folder, *record(time_s, analogs, kind="BINARY"))


@pytest.mark.parametrize("dead", [0.1 + 0.01 * NOISE, NOISE, 0 * NOISE, 60.1 + 0.1 * wave(TIME_S)])
@pytest.mark.parametrize("options", [{}, {"unit": "deg"}, {"column": 1, "unit": "hz"}])
def test_a_dead_voltage_beside_a_live_current_is_refused(tmp_path, dead, options):
    path = path_of(tmp_path, Analog("Ua", "V", dead), Analog("Ia", "A", wave(TIME_S)))
    with pytest.raises(ValueError, match=r"'Ua \(V\)' holds no wave: the line is dead") as refusal:
        read_pmu(path, **options)
    assert " pass " not in str(refusal.value)


def test_a_frequency_beside_a_dead_voltage_gets_a_warning(tmp_path):
    others = Analog("Ia", "A", wave(TIME_S)), Analog("f", "Hz", 49.7 + 0 * NOISE)
    with pytest.warns(UserWarning, match="no voltage holds a wave, as on a dead line"):
        read_pmu(path_of(tmp_path, Analog("Ua", "V", NOISE), *others))


@settings(derandomize=True, deadline=None, max_examples=30, database=None)
@given(rate_hz=st.sampled_from([200, 300, 400, 1000]), seed=st.integers(0, 999))
def test_noise_never_passes_for_a_bus(tmp_path_factory, rate_hz, seed):
    noise = Analog("Ua", "V", np.random.default_rng(seed).normal(size=2 * rate_hz))
    path = path_of(tmp_path_factory.getbasetemp(), noise, time_s=np.arange(2 * rate_hz) / rate_hz)
    with pytest.raises(ValueError, match="dead"):
        read_pmu(path)


@pytest.mark.parametrize(
    "values",
    [
        wave(TIME_S) + 3,
        wave(TIME_S) + 0.02 * NOISE,
        np.clip(wave(TIME_S), -0.8, 0.8),
        wave(TIME_S) * (1 + 0.1 * np.sin(2 * np.pi * 2 * TIME_S)),
    ],
    ids=["offset", "noisy", "clipped", "flickers"],
)
def test_a_live_wave_is_not_called_dead(tmp_path, values):
    recording = read_pmu(path_of(tmp_path, Analog("Ua", "V", values)))
    check_wave(recording, within=0.02)
    assert len(recording.time_s) == 74


@pytest.mark.parametrize("after", [1.0, 0.0, -5.0], ids=["envelope", "zero", "offset"])
@pytest.mark.parametrize("end_s", [0.2, 1.203, 1.21, 1.216])
def test_the_wave_is_read_as_far_as_it_goes(tmp_path, after, end_s):
    values = np.where(end_s > TIME_S, wave(TIME_S), after)
    recording = read_pmu(path_of(tmp_path, Analog("STATCOM power line", "V", values)))
    check_wave(recording, within=0.02)
    assert end_s - 0.061 < recording.duration_s < end_s


@pytest.mark.parametrize("start_s", [0.7, 0.704, 0.713])
def test_the_loss_of_one_cycle_is_a_gap(tmp_path, start_s):
    values = wave(TIME_S) * (np.abs(TIME_S - start_s - 0.011) > 0.011)
    recording = read_pmu(path_of(tmp_path, Analog("Ua", "V", values)))
    check_wave(recording, within=0.1)
    assert len(recording.gaps) == 1


@pytest.mark.parametrize("unit", ["kV", "pu", ""])
def test_a_wave_in_an_unknown_unit_is_no_rival_to_a_voltage(tmp_path, unit):
    analogs = Analog("Diff", "I/In", wave(TIME_S, 1)), Analog("Bus", unit, 1.4 * wave(TIME_S))
    check_wave(read_pmu(path_of(tmp_path, *analogs)))


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    degrees=st.floats(3.5, 179) | st.floats(-179, -3.5),
    sample=st.integers(50, 1150),
    sag=st.sampled_from([1.0, 0.7]),
)
def test_any_phase_jump_gets_its_warning(tmp_path_factory, degrees, sample, sag):
    after = np.arange(1200) >= sample
    values = wave(TIME_S, np.radians(degrees) * after) * np.where(after, sag, 1)
    path = path_of(tmp_path_factory.getbasetemp(), Analog("Ua", "V", values))
    recording, (said,) = attempt(read_pmu, path, {})
    line, _, rest = said.partition(": line ")[2].partition(": the angle jumps by ")
    assert abs(int(line) - sample) <= 32
    assert abs((float(rest.split()[0]) - degrees + 180) % 360 - 180) < 0.3 + 0.02 * abs(degrees)
    assert (len(recording.time_s), len(recording.gaps)) == (74, 0)


@pytest.mark.parametrize("own", [0 * TIME_S, 0.01 * NOISE], ids=["still", "noisy"])
def test_an_angle_against_the_relays_own_phase_gets_a_warning(tmp_path, own):
    path = path_of(tmp_path, Analog("VA", "V", wave(TIME_S)), Analog("V1 angle", "deg", own))
    check_wave(read_pmu(path))
    with pytest.warns(UserWarning, match=r"0.000 Hz, but the waveform's frequency is -0.300 Hz"):
        read_pmu(path, column=2)


def test_a_true_angle_or_frequency_beside_the_waves_gets_none(tmp_path):
    analogs = [Analog(n, "V", wave(TIME_S, slip_hz=hz)) for n, hz in (("Gen", 1), ("Bus", -0.3))]
    analogs += [Analog("x", "rad", true_angle(TIME_S)), Analog("y", "Hz", 49.7 + 0 * TIME_S)]
    check_wave(read_pmu(path_of(tmp_path, *analogs), column=3))
    assert "Warning" not in read_pmu(path_of(tmp_path, *analogs), column=4).describe()
