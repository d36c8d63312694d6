"""Files as each format version wrote them. None is ever remade: a new version adds its own."""

import json
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
import release_files

from gym_gensync import evaluate, load_scenario, make_controller, study

STORED = Path(__file__).parents[1] / "stored" / "v1"
SECOND, THIRD = STORED.with_name("0.2.0"), STORED.with_name("0.3.0")


def test_a_scenario_opens_whole():
    scenario = load_scenario(STORED / "scenario.toml")
    assert scenario.spoof.values == (0.0, 0.5, -0.25)
    assert (scenario.follower.inertia_pu_s2, scenario.load.swing_pu) == (1.2, 0.03)
    assert (scenario.after_close, scenario.horizon_s) == ("run", 20)


def test_a_policy_still_acts_as_its_original():
    policy = make_controller(STORED / "policy.npz", gym.make("GenSync-v0"))
    assert policy.network.memory_size > 0
    assert policy.network.distance_from_original() < 1e-5


def keys(tree, path=()):
    if not isinstance(tree, dict):
        return {path}
    return {found for key, part in tree.items() for found in keys(part, (*path, key))}


@pytest.mark.slow
def test_results_keep_their_columns_keys_and_values(tmp_path):
    evaluate(["autosync", "oracle"], scenario=STORED / "scenario.toml", episodes=4, out=tmp_path)
    then, now = (pd.read_csv(folder / "episodes.csv") for folder in (STORED, tmp_path))
    # With after_close="run", the stored column wrongly has the spoof at the end of the step.
    spoof, contact_s = load_scenario(STORED / "scenario.toml").spoof, then["contact_time_s"]
    at_the_end = np.interp(np.ceil(contact_s * 10) / 10, spoof.times_s, spoof.values)
    np.testing.assert_allclose(then["contact_spoof_rad"], at_the_end)
    then["contact_spoof_rad"] = np.interp(contact_s, spoof.times_s, spoof.values)
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5, atol=1e-7)
    then, now = (json.loads((folder / "summary.json").read_text()) for folder in (STORED, tmp_path))
    assert keys(then) <= keys(now)
    assert now["controllers"]["oracle"]["safe"] == pytest.approx(
        then["controllers"]["oracle"]["safe"]
    )


def test_models_and_policies_score_as_they_did():
    pytest.importorskip("stable_baselines3")
    then = pd.read_csv(STORED / "model_scores.csv")
    now = evaluate({name: STORED / name for name in then["controller"]}, episodes=3, horizon_s=5)
    pd.testing.assert_frame_equal(now.episodes[then.columns], then, rtol=0, atol=1e-5)


@pytest.mark.slow
@pytest.mark.parametrize("release", [STORED, THIRD], ids=lambda folder: folder.name)
def test_a_training_run_resumes(gensync, release):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(release / "run", "run")
    then = json.loads(Path("run/run.json").read_text())
    gensync(*then["command"].split()[1:], "--resume", "--steps", 32768)
    first, second = json.loads(Path("run/run.json").read_text())["curve"]
    assert (first, second["steps"]) == (then["curve"][0], 32768)


@pytest.mark.slow
def test_an_interrupted_evaluation_resumes(tmp_path):
    out, done = shutil.copytree(STORED / "interrupted", tmp_path / "out"), []
    same = {"controllers": ["autosync", "random"], "episodes": 20, "horizon_s": 12}
    with pytest.warns(UserWarning, match="episodes from gym-gensync 0.1.0"):
        resumed = evaluate(**same, out=out, progress=lambda episodes, _: done.append(episodes))
    assert done == [20, 40]
    pd.testing.assert_frame_equal(resumed.episodes, evaluate(**same).episodes, atol=1e-5)


@pytest.mark.slow
def test_overwrite_drops_what_another_version_left_unfinished(tmp_path, recwarn):
    out = shutil.copytree(STORED / "interrupted", tmp_path / "out")
    with np.load(shard := out / "unfinished" / "0-0.npz") as kept:
        np.savez(shard, **dict(kept) | {"return": kept["return"] + 5e-5})  # It would pass a replay.
    same = {"controllers": ["autosync", "random"], "episodes": 20, "horizon_s": 12}
    assert evaluate(**same, out=out, overwrite=True).episodes.equals(evaluate(**same).episodes)
    assert not recwarn


def test_a_real_machines_scenario_opens_whole_as_a_file_and_as_a_pickle():
    scenario = load_scenario(SECOND / "scenario.toml")
    assert (scenario.machine.governor.Tw, scenario.grid.machine.governor.KT) == (1.1, 2)
    assert scenario.as_told.noise_std_rad == 2 * scenario.noise_std_rad
    assert pickle.loads((SECOND / "scenario.pickle").read_bytes()) == scenario


@pytest.mark.slow
def test_an_interrupted_evaluation_of_a_real_machine_resumes(tmp_path):
    out, done = shutil.copytree(SECOND / "interrupted", tmp_path / "out"), []
    same = {"controllers": ["certified", "ppo-field", "pulse"], "env_id": "GenSyncField-v0"}
    same |= {"machine": "steam", "parameter_spread": 0.1, "shield": True, "latency_s": 0.2}
    same |= {"episodes": 8, "horizon_s": 30}
    with pytest.raises(FileExistsError, match="with other settings"):
        evaluate(**same | {"horizon_s": 31}, out=out)
    with pytest.warns(UserWarning, match="lack the figures of what follows contact"):
        resumed = evaluate(**same, out=out, progress=lambda episodes, _: done.append(episodes))
    assert done == [0, 8, 16, 24]
    pd.testing.assert_frame_equal(resumed.episodes, evaluate(**same).episodes, atol=1e-5)


def test_a_state_with_another_layout_is_refused_and_not_misread():
    state = pickle.loads((SECOND / "state.pickle").read_bytes())
    with pytest.raises(ValueError, match=r"the state is of .*gym-gensync"):
        gym.make("GenSync-v0").set_state(state)


def assert_same_episodes(now, folder):
    then = pd.read_csv(THIRD / folder / "episodes.csv")
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5, atol=1e-5)


def test_a_scenario_with_a_relay_and_a_clock_opens_whole():
    assert load_scenario(THIRD / "scenario.toml") == release_files.scenario()


@pytest.mark.slow
@pytest.mark.parametrize("name", release_files.RESULTS)
def test_each_commands_results_keep_their_columns_keys_and_values(gensync, name):
    shutil.copy(THIRD / "scenario.toml", ".")
    gensync(*release_files.RESULTS[name].split(), "--out", name)
    assert_same_episodes(pd.read_csv(f"{name}/episodes.csv"), name)
    then, now = (json.loads((own / name / "summary.json").read_bytes()) for own in (THIRD, Path()))
    assert keys(then) <= keys(now)


@pytest.mark.slow
def test_a_runs_policy_and_model_score_as_they_did(empty_folder):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(THIRD / "run", "run")
    evaluate(["run/policy.npz", "run/model.zip"], episodes=3, horizon_s=5, out="models")
    assert_same_episodes(pd.read_csv("models/episodes.csv"), "models")


@pytest.mark.slow
def test_an_attacker_replays(tmp_path):
    evaluate("autosync", spoof=THIRD / "attacker.npz", episodes=3, out=tmp_path)
    assert_same_episodes(pd.read_csv(tmp_path / "episodes.csv"), "attacked")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*episodes from gym-gensync 0.3.0")
def test_an_interrupted_evaluation_of_the_third_release_resumes(tmp_path):
    out, done, same = tmp_path / "out", [], release_files.INTERRUPTED
    shutil.copytree(THIRD / "interrupted", out)
    resumed = evaluate(**same, out=out, progress=lambda episodes, _: done.append(episodes))
    assert done == [20, 40]
    pd.testing.assert_frame_equal(resumed.episodes, evaluate(**same).episodes, atol=1e-5)


def test_a_study_stands_beside_a_new_one():
    again = {"again": release_files.learns_nothing}
    scores = study(again, **release_files.STUDY, beside=THIRD / "study").arrays()
    np.testing.assert_allclose(scores["stored"], scores["again"], rtol=1e-8)
    assert scores["stored"].any()


@pytest.mark.slow
def test_a_sensor_that_was_written_for_a_release_still_runs(python):
    step = """
import gymnasium as gym
env = gym.make("GenSyncClean-v0", slip_meter=True)
env.reset(seed=0)
observation, *_, info = env.step([0, 0, 1])
print(observation[8] - info["slip_rad_s"], observation[9])
"""
    error, is_on = python((THIRD / "toy_sensor.txt").read_text("utf-8") + step).split()
    assert abs(float(error)) < 0.05 and float(is_on) == 1
