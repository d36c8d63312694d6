"""Several PMUs: what each reports, which of them lie, and what controllers are told."""

import json
import pickle

import gymnasium as gym
import numpy as np
import pytest
from helpers import HOLD, widened, wrapped
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_gensync import (
    OBSERVATION_NAMES,
    Nominal,
    Scenario,
    load_scenario,
    make_controller,
    save_scenario,
)
from gym_gensync.task.spaces import pmu_places, pmu_readings

THREE = "GenSyncThreePmu-v0"


def errors_of(steps, slots=1024, env_id="GenSync-v0", **fields):
    """By step, slot and PMU: the true phase error less the reading, and freshness. Then infos."""
    env = gym.make_vec(
        env_id, slots, horizon_s=steps * fields.get("control_period_s", 0.1), **fields
    )
    places = pmu_places(env.observation_names, env.scenario.pmus)
    results = [env.reset(seed=0)]
    results += [env.step(widened(env, np.tile(HOLD, (slots, 1))))[::4] for _ in range(steps)]
    readings = [pmu_readings(observations, places) for observations, _ in results]
    truth = np.array([info["phase_error_rad"] for _, info in results])
    gaps, _, fresh = map(np.array, zip(*readings, strict=True))
    return wrapped(truth[..., None] - gaps), fresh, [info for _, info in results]


def test_further_pmus_are_appended_and_leave_the_first_as_it_was():
    one, three = (gym.make("GenSyncStress-v0", pmus=pmus, spoofed_pmus=pmus) for pmus in (1, 3))
    assert three.observation_names[:8] == OBSERVATION_NAMES
    assert three.observation_names[13:] == (
        *("pmu_3_phase_gap_sin", "pmu_3_phase_gap_cos", "pmu_3_bus_angle_rad"),
        *("pmu_3_slip_estimate_rad_s", "pmu_3_frame_is_fresh"),
    )
    np.testing.assert_array_equal(one.reset(seed=4)[0], three.reset(seed=4)[0][:8])
    for _ in range(60):
        np.testing.assert_array_equal(one.step([1, 0])[0], three.step([1, 0])[0][:8])


@pytest.mark.parametrize("name", ["paper", "autosync", "robust", "oracle", "ppo", "ppo-filtered"])
def test_a_controller_for_one_pmu_goes_by_the_first(name):
    courses = []
    for pmus in (1, 3):
        env = gym.make("GenSync-v0", pmus=pmus, spoofed_pmus=pmus)
        controller, observation, state = make_controller(name, env), env.reset(seed=1)[0], None
        for _ in range(40):
            action, state = controller.predict(observation, state)
            observation = env.step(action)[0]
        courses.append(observation[:8])
    np.testing.assert_array_equal(*courses)


def test_each_pmu_has_its_own_noise_and_dropouts():
    errors, *_ = errors_of(20, pmus=3, spoof="none", noise_std_rad=0.01)
    np.testing.assert_allclose(np.cov(errors.reshape(-1, 3).T), 1e-4 * np.eye(3), atol=4e-6)
    fresh = errors_of(20, pmus=3, dropout_probability=0.3)[1][1:].reshape(-1, 3)
    np.testing.assert_allclose(fresh.mean(axis=0), 0.7, atol=0.015)
    np.testing.assert_allclose(np.corrcoef(fresh.T), np.eye(3), atol=0.03)


def test_offsets_are_fixed_uniform_and_independent():
    errors, *_ = errors_of(5, pmus=3, spoof="none", noise_std_rad=0, pmu_offset_rad=0.035)
    assert np.ptp(errors, axis=0).max() < 1e-6
    assert stats.kstest(errors[0].ravel(), "uniform", (-0.035, 0.07)).pvalue > 0.01
    np.testing.assert_allclose(np.corrcoef(errors[0].T), np.eye(3), atol=0.1)


@pytest.mark.filterwarnings("ignore:spoof has no effect")
@given(st.integers(2, 16), st.data())
def test_exactly_so_many_pmus_lie_and_the_last_info_names_them(pmus, data):
    liars = data.draw(st.integers(0, pmus))
    errors, _, infos = errors_of(2, 40, pmus=pmus, spoofed_pmus=liars, spoof=0.5, noise_std_rad=0)
    named = np.column_stack([infos[-1][f"pmu_{n + 1}_spoofed"] for n in range(pmus)])
    assert (named.sum(axis=1) == liars).all()
    np.testing.assert_allclose(errors, np.broadcast_to(0.5 * named, errors.shape), atol=1e-6)
    assert (infos[-1]["spoof_rad"] == (0.5 if liars else 0)).all()


def test_every_choice_of_liars_is_as_likely():
    errors, *_ = errors_of(1, 3000, pmus=4, spoofed_pmus=2, spoof=0.5)
    _, counts = np.unique(errors[0] > 0.25, axis=0, return_counts=True)
    assert len(counts) == 6
    assert stats.chisquare(counts).pvalue > 0.01


def test_each_pmu_has_its_own_frames_in_transit():
    fields = {"pmus": 3, "pmu_offset_rad": 0.1, "spoof": "ramp"}
    angles = []
    for latency_s in (0, 0.3):
        env = gym.make("GenSync-v0", latency_s=latency_s, **fields)
        places = pmu_places(env.observation_names, 3)[:, 2]
        env.reset(seed=1)
        angles.append(np.array([env.step(HOLD)[0][places] for _ in range(60)]))
    np.testing.assert_allclose(angles[1][3:], angles[0][:-3], atol=1e-6)


def test_every_plant_takes_several_pmus_and_a_decoy(env_id, needed):
    fields = {"pmus": 3, "spoofed_pmus": 1, "spoof": "decoy", "noise_std_rad": 0, **needed}
    exact = {"pmu_offset_rad": 0, "latency_s": 0, "dropout_probability": 0}
    exact |= {"clock_offset_rad": 0, "clock_drift_rad_s": 0}
    exact |= {} if needed or gym.make(env_id).scenario.machine else {"load": "random"}
    errors, _, infos = errors_of(8, 6, env_id, control_period_s=0.001, **fields, **exact)
    named = np.column_stack([infos[-1][f"pmu_{n}_spoofed"] for n in (1, 2, 3)])
    spoofs = np.array([info["spoof_rad"] for info in infos])
    assert np.ptp(spoofs, axis=0).all()
    np.testing.assert_allclose(wrapped(errors - spoofs[..., None] * named), 0, atol=1e-6)


def test_set_spoof_goes_to_the_spoofed_pmus_and_ends_a_decoy():
    env = gym.make(THREE, spoof="decoy", noise_std_rad=0, pmu_offset_rad=0)
    env.reset(seed=0)
    env.set_spoof(0.4)
    observation, *_, info = env.step(HOLD)
    gaps = pmu_readings(observation[None], pmu_places(env.observation_names, 3))[0][0]
    assert sorted(wrapped(info["phase_error_rad"] - gaps)) == pytest.approx([0, 0, 0.4], abs=1e-6)
    honest = gym.make(THREE, spoofed_pmus=0)
    honest.reset(seed=0)
    with pytest.raises(ValueError, match="spoofed_pmus is 0"):
        honest.set_spoof(0.4)


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"pmus": 2, "spoofed_pmus": 3}, "spoofed_pmus is 3, but pmus is only 2"),
        ({"pmus": 17}, "pmus: .* 16, got 17"),
        ({"pmus": 0}, "pmus: .* 1, got 0"),
        ({"pmus": 2.5}, "pmus: .*integer"),
        ({"pmus": True}, "pmus: expected a number"),
        ({"spoofed_pmus": -1}, "spoofed_pmus"),
        ({"pmu_offset_rad": -0.1}, "pmu_offset_rad"),
        ({"told": {"noise_std": 0.1}}, "told: unknown field 'noise_std'.*'noise_std_rad'"),
        ({"told": {"noise_std_rad": -1}}, "told: noise_std_rad"),
        ({"told": {"spoofed_pmus": 2}}, "told: spoofed_pmus is 2, but pmus is only 1"),
        ({"told": {"pmus": 2}}, "told: controllers are always told the true pmus"),
        ({"told": {"nominal_load_pu": None}}, "told: nominal_load_pu needs a value"),
        ({"told": 0.003}, "told: expected a mapping"),
    ],
)
def test_bad_fields_are_refused_with_their_cause(fields, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("GenSync-v0", **fields)


def test_told_changes_the_design_data_and_not_the_episode():
    told = {"noise_std_rad": 0.003, "spoofed_pmus": 1, "follower": {"inertia_pu_s2": 2}}
    plain, misled = (
        gym.make(THREE, noise_std_rad=0.01, spoofed_pmus=2, told=t) for t in ({}, told)
    )
    nominal = Nominal.of(misled.scenario)
    assert (nominal.noise_std_rad, nominal.spoofed_pmus) == (0.003, 1)
    assert nominal.follower.inertia_pu_s2 == 2
    np.testing.assert_array_equal(plain.reset(seed=0)[0], misled.reset(seed=0)[0])
    np.testing.assert_array_equal(plain.step([1, 0])[0], misled.step([1, 0])[0])


def test_told_is_plain_data_like_the_rest_of_a_scenario(tmp_path):
    told = {"load": lambda t: 0.5 + 0.001 * min(t, 3), "leader": {"damping_pu_s": 0.1}}
    scenario = gym.make(THREE, load="steps", shield=True, told=told).scenario
    save_scenario(scenario, tmp_path / "told.toml")
    assert load_scenario(tmp_path / "told.toml") == pickle.loads(pickle.dumps(scenario)) == scenario
    assert len({scenario, scenario.replace(), Scenario()}) == 2
    with pytest.raises(TypeError):
        scenario.told["latency_s"] = 1


@pytest.mark.slow
def test_told_on_the_command_line_changes_only_what_it_names(gensync, empty_folder):
    save_scenario(Scenario(told={"latency_s": 0.1}, load="oscillating"), "base.toml")
    settings = ["--set", "told.noise_std_rad=0.01", "--set", "told.load.amplitude_pu=0"]
    gensync("evaluate", "--scenario", "base.toml", *settings, "--controller", "random",
            "--episodes", 2, "--out", "out")  # fmt: skip
    told = json.loads((empty_folder / "out" / "summary.json").read_text())["scenario"]["told"]
    assert (told["latency_s"], told["noise_std_rad"]) == (0.1, 0.01)
    assert (told["load"]["shape"], told["load"]["amplitude_pu"]) == ("oscillating", [0, 0])
