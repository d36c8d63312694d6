import json

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.ppo import WEIGHTS

from gym_gensync import make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED
from gym_gensync.network import Network

TRAINED_ON = {
    "ppo": "GenSync-v0",
    "ppo-filtered": "GenSync-v0",
    "ppo-shielded": "GenSyncThreePmu-v0",
    "ppo-field": "GenSyncField-v0",
}


@pytest.mark.slow
def test_shipped_policies_act_as_their_originals_without_torch(python):
    printed = python(
        "import sys\n"
        "sys.modules['torch'] = sys.modules['stable_baselines3'] = None\n"
        "import gym_gensync\n"
        "import gymnasium as gym\n"
        f"for name, env_id in {list(TRAINED_ON.items())}:\n"
        "    policy = gym_gensync.make_controller(name, gym.make(env_id))\n"
        "    print(policy.network.distance_from_original())"
    )
    assert [float(distance) < 1e-5 for distance in printed.split()] == [True] * len(TRAINED_ON)


def test_the_comparison_with_the_original_notices_a_changed_weight():
    network = Network.load(WEIGHTS / "ppo.npz")
    network.arrays["layer_0_weight"][0] += 0.01
    assert network.distance_from_original() > 1e-4


@pytest.mark.parametrize("name", TRAINED_ON)
def test_a_shipped_policy_says_how_it_was_trained(name):
    record = Network.load(WEIGHTS / f"{name}.npz").metadata["training"]
    where = "--machines diesel,gas,steam,hydro" if "field" in name else f"--env {TRAINED_ON[name]}"
    assert record["command"].startswith(f"gensync train {where}")
    assert f"--seed {record['settings']['seed']}" in record["command"]
    assert record["curve"][-1]["steps"] >= record["settings"]["steps"]
    assert record["validation_seed"] == VALIDATION_SEED


def newer(arrays, metadata):
    metadata["format_version"] = 2


def other_inputs(arrays, metadata):
    metadata["inputs"][0] = "angle"


def misshapen(arrays, metadata):
    arrays["layer_1_weight"] = arrays["layer_1_weight"][:, :5]


def not_finite(arrays, metadata):
    arrays["layer_0_bias"][0] = np.nan


def incomplete(arrays, metadata):
    del arrays["input_scale"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (newer, "needs a newer gym-gensync"),
        (other_inputs, "differs in angle, phase_gap_sin"),
        (misshapen, "do not fit together"),
        (not_finite, "layer_0_bias is not finite"),
        (incomplete, "has no 'input_scale'"),
    ],
)
def test_a_mismatched_policy_names_its_fault(tmp_path, damage, cause):
    with np.load(WEIGHTS / "ppo.npz") as stored:
        arrays = dict(stored)
    metadata = json.loads(str(arrays.pop("metadata")))
    damage(arrays, metadata)
    np.savez(tmp_path / "policy.npz", metadata=json.dumps(metadata), **arrays)
    with pytest.raises(ValueError, match=cause):
        make_controller(tmp_path / "policy.npz", gym.make("GenSync-v0"))
