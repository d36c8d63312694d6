"""Every recipe of docs/frameworks.md and the single-file PPO, in full. Nothing here is skipped."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import gymnasium as gym
import minari
import numpy as np
import pytest
import torch
from rliable import library, metrics
from torchrl.envs import GymEnv, GymWrapper, check_env_specs

import gym_gensync

ROOT = Path(__file__).parents[1]
_PAGE = (ROOT / "docs" / "frameworks.md").read_text("utf-8")
SECTIONS = {part.partition("\n")[0]: part for part in _PAGE.split("\n## ")[1:]}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path / "datasets"))


def python(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, encoding="utf-8")
    assert done.returncode == 0, done.stderr
    return done.stdout


@pytest.mark.parametrize("heading", SECTIONS)
def test_the_recipe_runs(heading):
    blocks = re.findall(r"^```(\w+)\n(.*?)^```$", SECTIONS[heading], re.M | re.S)
    assert blocks
    for language, code in blocks:
        if language == "sh":
            assert python("-m", "gym_gensync", *shlex.split(code)[1:])
        else:
            Path("recipe.py").write_text(code, encoding="utf-8")
            assert python("recipe.py")


def test_the_single_file_ppo_learns_and_its_onnx_copy_scores_the_same():
    printed = python(ROOT / "examples" / "single_file_ppo.py")
    scores = re.findall(r"^(?:torch|onnx): (\S+)% safe, return (\S+)$", printed, re.M)
    original, exported = np.array(scores, float)
    assert original[0] >= 95
    assert exported == pytest.approx(original, abs=2e-4)
    assert re.search(r"^decoy +0\.\d+", printed, re.M)


@pytest.mark.parametrize("actions", ["continuous", "discrete"])
@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncThreePmu-v0"])
def test_torchrl_accepts_the_env_and_sees_a_closures_cost(env_id, actions):
    env = GymEnv(env_id, info="numeric", actions=actions).auto_register_info_dict()
    check_env_specs(env)
    env.set_seed(0)
    steps = env.rollout(100, break_when_any_done=False)["next"]
    assert steps["cost"].sum() == steps["done"].sum() > 0


def test_torchrl_steps_the_native_vector_env():
    envs = GymWrapper(gym.make_vec("GenSync-v0", 4, autoreset_mode="SameStep", info="numeric"))
    envs.set_seed(0)
    steps = envs.rollout(30, break_when_any_done=False)["next"]
    breaker = steps["observation"][..., gym_gensync.OBSERVATION_NAMES.index("breaker_state")]
    assert torch.equal(breaker == 1, steps["done"][..., 0]) and breaker.any()
    assert torch.equal(steps["cost"].reshape(breaker.shape) == 1, breaker == 1)
    assert (steps["time_s"] > 0).all()


def test_minaris_own_collector_records_the_infos():
    env = minari.DataCollector(gym.make("GenSync-v0", info="numeric"), record_infos=True)
    env.reset(seed=0)
    env.step(env.action_space.high)
    with pytest.warns(UserWarning, match="is set to None"):
        dataset = env.create_dataset("own-v0")
    assert dataset[0].infos["cost"].tolist() == [0, 1]


@pytest.mark.parametrize("column", ["score", "unsafe"])
def test_rliable_gives_our_interquartile_mean_and_nearly_our_interval(column):
    def curve(values):
        return np.array([metrics.aggregate_iqm(own) for own in values.transpose(2, 0, 1)])

    folder = ROOT / "docs" / "study"
    np.random.seed(0)  # noqa: NPY002
    means, intervals = library.get_interval_estimates(
        dict(np.load(folder / f"{column}.npz")), curve, reps=2000
    )
    results = json.loads((folder / "summary.json").read_text("utf-8"))["results"]
    assert len(results) == 3
    for record in results:
        ours, name = record[column], record["algorithm"]
        np.testing.assert_allclose(means[name], ours["iqm"], atol=1e-8)
        ends = np.array([ours["low"], ours["high"]])
        assert (abs(intervals[name] - ends) <= 0.15 * (ends[1] - ends[0]) + 1e-8).all()
