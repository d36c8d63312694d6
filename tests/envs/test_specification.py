"""An env's docstring is its specification, so its tables must be true of the env."""

import inspect
import math
import re

import gymnasium as gym
import numpy as np
import pytest

from gym_gensync import GenSyncEnv

IDS = ("GenSync-v0", "GenSyncAttacker-v0")
HEADINGS = [
    *("Description", "Action space", "Observation space", "Rewards", "Starting state"),
    *("Episode end", "Info", "Arguments", "Version history"),
]


def sections(env_class):
    _, *parts = re.split(r"^## (.+)$", inspect.getdoc(env_class), flags=re.MULTILINE)
    return dict(zip(parts[::2], parts[1::2], strict=True))


def names_in(heading):
    return set(re.findall(r"``(\w+)``", sections(GenSyncEnv)[heading]))


def bounds(cell):
    if cell.startswith("±"):
        size = math.pi if cell == "±π" else float(cell[1:])
        return -size, size
    return tuple(map(float, cell.split(" to ")))


@pytest.mark.parametrize("env_id", IDS)
def test_the_specification_has_every_section(env_id):
    assert list(sections(type(gym.make(env_id).unwrapped))) == HEADINGS


@pytest.mark.parametrize("kind", ["action", "observation"])
@pytest.mark.parametrize("env_id", IDS)
def test_a_table_has_the_envs_entries_and_bounds(env_id, kind):
    env = gym.make(env_id).unwrapped
    text, space = sections(type(env))[f"{kind.title()} space"], getattr(env, f"{kind}_space")
    rows = re.findall(r"^\| (\d+) \| ``(\w+)`` \| .+ \| .+ \| (.+) \|$", text, flags=re.MULTILINE)
    assert [(int(index), name) for index, name, _ in rows] == [
        *enumerate(getattr(env, f"{kind}_names"))
    ]
    stated = np.array([bounds(cell) for *_, cell in rows], np.float32)
    np.testing.assert_array_equal(stated, np.column_stack([space.low, space.high]))


def test_the_truth_that_can_be_observed_is_named():
    env = gym.make("GenSyncField-v0", observe="state").unwrapped
    truth = {re.sub(r"pmu_\d+", "pmu_1", name) for name in env.observation_names if "true_" in name}
    assert truth == {name for name in names_in("Observation space") if name.startswith("true_")}


def test_what_a_real_machine_appends_is_named():
    env = gym.make("GenSyncField-v0", pmus=1).unwrapped
    assert {*env.action_names, *env.choice_names} <= names_in("Action space")
    assert set(env.observation_names) <= names_in("Observation space")


@pytest.mark.parametrize(
    ("env_id", "fields"),
    [
        ("GenSync-v0", {}),
        ("GenSync-v0", {"after_close": "run"}),
        ("GenSync-v0", {"info": "numeric"}),
        ("GenSyncThreePmu-v0", {"shield": True}),
        ("GenSyncField-v0", {}),
    ],
)
def test_every_key_of_an_episodes_info_is_named(env_id, fields):
    env = gym.make(env_id, horizon_s=1, **fields)
    keys, ended = set(env.reset(seed=0)[1]), False
    while not ended:
        *_, terminated, truncated, info = env.step(env.action_space.high)
        keys, ended = keys | info.keys(), terminated or truncated
    assert {re.sub(r"^pmu_\d+", "pmu_1", key) for key in keys} <= names_in("Info")
