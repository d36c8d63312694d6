"""Degrees, hertz and percent, going in and coming out."""

import math
import re
import warnings
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import LocalRelay, RandomSpoof, Scenario, evaluate, load_scenario
from gym_gensync.evaluation.lineup import make_job
from gym_gensync.evaluation.report.episode_plot import episode_figure
from gym_gensync.evaluation.trace import trace_episode
from gym_gensync.rendering import synchroscope
from gym_gensync.scenario.files import resolve_scenario, scenario_fields
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.units import ENGINEERING, SI

FIELD = "GenSyncField-v0"
SITE = resolve_scenario(FIELD, None, local_relay=True, clock_drift_rad_s=0.001)
ENDINGS = {"_rad": ("_deg", 180 / math.pi), "_rad_s": ("_hz", 1 / math.tau), "_pu": ("_pct", 100)}


@pytest.mark.parametrize("record", [SITE, RandomSpoof(), LocalRelay(), SITE.machine, SITE.grid])
@given(share=st.floats(0.5, 1))
def test_every_angle_speed_and_voltage_can_be_given_in_engineers_units(record, share):
    tried = 0
    for name, value in record:
        ending = next((own for own in ENDINGS if name.endswith(own)), None)
        if ending and value and (ending != "_pu" or "voltage" in name):
            other, factor = ENDINGS[ending]
            changed = record.replace(
                **{name.removesuffix(ending) + other: np.multiply(value, share * factor).tolist()}
            )
            assert getattr(changed, name) == pytest.approx(np.multiply(value, share))
            tried += 1
    assert tried


def test_the_standards_limits_are_the_ids_own_by_every_way_in(tmp_path, gensync):
    limits = {"phase_limit_deg": 10, "slip_limit_hz": 0.067, "voltage_limits_pct": [0, 5]}
    assert evaluate("relay", FIELD, episodes=1, **limits).summary["changed_fields"] == []
    (file := tmp_path / "site.toml").write_text(
        f"base = '{FIELD}'\nphase_limit_deg = 5\ntold = {{ noise_std_deg = 0.1 }}\n"
        "[machine]\nspeed_rate_pct_s = 0.3\nwindings = { stator_resistance_pct = 1 }\n"
    )
    site = load_scenario(file)
    assert site.phase_limit_rad == math.radians(5)
    assert dict(site.told) == {"noise_std_rad": math.radians(0.1)}
    assert (
        site.machine.speed_rate_pu_s == 0.003 and site.machine.windings.stator_resistance_pu == 0.01
    )
    env = gym.make("GenSync-v0", clock_drift_deg_s=0.18, start_slip_hz=np.array([-1, 0]))
    again = gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.scenario
    assert again.clock_drift_rad_s == pytest.approx(math.pi / 1000)
    assert again.start_slip_rad_s == (-math.tau, 0)
    printed = gensync("fields", "size_", "--set", "spoof.size_deg=30", "--units", "engineering")
    assert re.search(r"spoof.size_deg +\[30, 30\]", printed)


@pytest.mark.parametrize("spoof", [30, ([0, 1], [0, 30]), lambda time_s: min(30 * time_s, 30)])
def test_a_spoof_can_be_given_in_degrees(spoof):
    found = resolve_scenario("GenSync-v0", None, spoof_deg=spoof, horizon_s=3).spoof
    assert found.at(2) == pytest.approx(math.pi / 6)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"phase_limit_deg": 5, "phase_limit_rad": 0.1}, "the same field"),
        ({"spoof_deg": 5, "spoof": 0.1}, "the same field"),
        ({"spoof_deg": "ramp"}, "A shape has size_deg"),
        ({"phase_limit_deg": 200}, r"\(from phase_limit_deg=200\)"),
        ({"phase_limit_deg": True}, "expected a number"),
        ({"phase_limt_deg": 5}, "did you mean 'phase_limit_deg'"),
        ({"horizon_deg": 5}, "unknown argument"),
    ],
)
def test_a_bad_value_is_refused_under_the_name_that_was_given(fields, cause):
    for build in (Scenario, Scenario().replace):
        with pytest.raises(ValueError, match=cause):
            build(**fields)


@pytest.mark.parametrize(
    ("fields", "meant"),
    [
        ({"phase_limit_rad": 3}, "phase_limit_deg=3"),
        ({"phase_limit_deg": 0.17}, "phase_limit_rad=0.17"),
        ({"voltage_limits_pu": (0, 5)}, "voltage_limits_pct=(0, 5)"),
        ({"voltage_limits_pct": (0, 0.05)}, "voltage_limits_pu=(0, 0.05)"),
        ({"slip_limit_rad_s": 0.067}, "slip_limit_hz=0.067"),
        ({"start_phase_error_rad": (-180, 180)}, "start_phase_error_deg=(-180, 180)"),
        ({"pmu_offset_rad": 1}, "pmu_offset_deg=1"),
        ({"spoof": 30}, "spoof_deg=30"),
        ({"spoof": {"shape": "step", "size_rad": 45}}, "size_deg=45"),
        ({"local_relay": {"error_rad": 1}}, "error_deg=1"),
    ],
)
def test_a_value_that_is_plainly_in_the_wrong_unit_gets_one_warning(fields, meant):
    with pytest.warns(UserWarning, match="wrong unit") as caught:
        resolve_scenario(FIELD, None, **fields).replace(horizon_s=5)
    assert [str(own.message).rpartition("write ")[2] for own in caught] == [meant]


def test_no_id_and_no_standards_limit_gets_that_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for build in PRESETS.values():
            build().replace(**dict(build()))
        SITE.replace(phase_limit_rad=math.pi, pmu_offset_rad=math.pi / 4, spoof=3 * math.pi)
        for angle, slip, voltage in ((20, 0.3, 10), (10, 0.1, 3), (3, 0.02, 1), (180, 5, 100)):
            SITE.replace(phase_limit_deg=angle, slip_limit_hz=slip, voltage_limits_pct=(0, voltage))


def test_what_is_shown_in_engineers_units_can_be_given_back():
    shown = ENGINEERING.converted(fields := scenario_fields(SITE))
    assert not [name for name in shown if "_rad" in name] and SI.converted(fields) == fields
    again = scenario_fields(Scenario(**shown))
    for name in ("phase_limit_rad", "start_slip_rad_s", "voltage_limits_pu", "local_relay"):
        assert again[name] == pytest.approx(fields[name])


@pytest.mark.slow
def test_results_are_printed_and_drawn_in_engineers_units(gensync):
    common = ("--machine", "gas", "--controller", "relay", "--set", "spoof=none")
    printed = gensync("evaluate", *common, "--episodes", 1, "--units", "engineering")
    row = evaluate("relay", FIELD, episodes=1, machine="gas", spoof="none").episodes.iloc[0]
    angle, slip = math.degrees(row["contact_phase_error_rad"]), row["contact_slip_rad_s"] / math.tau
    assert f"{abs(angle):.1f} / {abs(angle):.1f}   {slip:.3f} / {slip:.3f}" in printed
    page = re.sub(r'src="[^"]*"', "", Path("results/report.html").read_text("utf-8"))
    assert not re.search(r"(\b|_)rad\b", printed + page) and "10.0 deg" in page
    assert "contact_phase_error_rad" in Path("results/episodes.csv").read_text("utf-8")
    assert "units must be 'si' or 'engineering'" in gensync("run", "--units", "deg", fails=True)

    site = resolve_scenario(FIELD, None, horizon_s=3, spoof=0.5)
    trace = trace_episode(make_job("relay", site), 0, 0)
    panels = (episode_figure(trace, site, units=own).axes[:4] for own in (SI, ENGINEERING))
    factors = {"deg": 180 / math.pi, "Hz": 1 / math.tau, "%": 100}
    for base, other in zip(*panels, strict=True):
        factor = factors[other.get_ylabel().split("\n")[0].split()[-1]]
        for one, two in zip(base.lines, other.lines, strict=True):
            np.testing.assert_allclose(two.get_ydata(), factor * one.get_ydata(), rtol=1e-6)
        for one, two in zip(base.patches, other.patches, strict=True):
            assert two.get_height() == pytest.approx(factor * one.get_height())


def test_every_figure_of_the_synchroscope_is_in_the_unit_that_it_names(monkeypatch):
    written = []
    monkeypatch.setattr(
        synchroscope._Pen, "text", lambda _, at, text, *a, **k: written.append(text)
    )
    now = np.array([[0.0], [0.25 * math.tau], [math.radians(17)]])
    moment = synchroscope.Moment(*now, math.radians(-40), math.radians(-57), 0.0, False)
    synchroscope.Synchroscope.of(Scenario(), 15, ENGINEERING).draw(moment)
    assert {"+0.25", "+17", "-40 deg", "-57 deg", "spoof, deg", "1.6"} <= {*written}
