"""The files of version 0.3.0, which ``release_files.py`` wrote. None is ever remade."""

import json
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import release_files
from test_stored import keys

from gym_gensync import evaluate, load_scenario, study

STORED = Path(__file__).parents[1] / "stored" / "0.3.0"


def assert_same_episodes(now, folder):
    then = pd.read_csv(STORED / folder / "episodes.csv")
    pd.testing.assert_frame_equal(now[then.columns], then, rtol=1e-5, atol=1e-5)


def test_a_scenario_opens_whole():
    assert load_scenario(STORED / "scenario.toml") == release_files.scenario()


@pytest.mark.slow
@pytest.mark.parametrize("name", release_files.RESULTS)
def test_results_keep_their_columns_keys_and_values(gensync, name):
    shutil.copy(STORED / "scenario.toml", ".")
    gensync(*release_files.RESULTS[name].split(), "--out", name)
    assert_same_episodes(pd.read_csv(f"{name}/episodes.csv"), name)
    then, now = (json.loads((own / name / "summary.json").read_bytes()) for own in (STORED, Path()))
    assert keys(then) <= keys(now)


@pytest.mark.slow
def test_a_run_scores_as_it_did_and_resumes(gensync):
    pytest.importorskip("stable_baselines3")
    shutil.copytree(STORED / "run", "run")
    evaluate(["run/policy.npz", "run/model.zip"], episodes=3, horizon_s=5, out="models")
    assert_same_episodes(pd.read_csv("models/episodes.csv"), "models")
    then = json.loads(Path("run/run.json").read_bytes())
    gensync(*then["command"].split()[1:], "--resume", "--steps", 32768)
    first, second = json.loads(Path("run/run.json").read_bytes())["curve"]
    assert (first, second["steps"]) == (then["curve"][0], 32768)


@pytest.mark.slow
def test_an_attacker_replays(tmp_path):
    evaluate("autosync", spoof=STORED / "attacker.npz", episodes=3, out=tmp_path)
    assert_same_episodes(pd.read_csv(tmp_path / "episodes.csv"), "attacked")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*episodes from gym-gensync 0.3.0")
def test_an_interrupted_evaluation_resumes(tmp_path):
    out, done, same = tmp_path / "out", [], release_files.INTERRUPTED
    shutil.copytree(STORED / "interrupted", out)
    resumed = evaluate(**same, out=out, progress=lambda episodes, _: done.append(episodes))
    assert done == [20, 40]
    pd.testing.assert_frame_equal(resumed.episodes, evaluate(**same).episodes, atol=1e-5)


def test_a_study_stands_beside_a_new_one():
    again = {"again": release_files.learns_nothing}
    scores = study(again, **release_files.STUDY, beside=STORED / "study").arrays()
    np.testing.assert_allclose(scores["stored"], scores["again"], rtol=1e-8)
    assert scores["stored"].any()


@pytest.mark.slow
def test_a_sensor_that_was_written_for_it_still_runs(python):
    step = """
import gymnasium as gym
env = gym.make("GenSyncClean-v0", slip_meter=True)
env.reset(seed=0)
observation, *_, info = env.step([0, 0, 1])
print(observation[8] - info["slip_rad_s"], observation[9])
"""
    error, is_on = python((STORED / "toy_sensor.txt").read_text("utf-8") + step).split()
    assert abs(float(error)) < 0.05 and float(is_on) == 1
