"""What the checks against the plain loop add to an evaluation of policies that behave.

Each policy is scored with and without them in turn. It needs the extras ``train`` and ``onnx``.
"""

import statistics
import tempfile
import time
import warnings
from pathlib import Path
from unittest import mock

import numpy as np
import torch
from stable_baselines3 import PPO

import gym_gensync
from gym_gensync.evaluation import checks

REPEATS = 5


def steer(observations):
    gap, slip = np.arctan2(observations[:, 0], observations[:, 1]), observations[:, 4]
    return np.column_stack([-1.5 * gap - 2.5 * slip, (abs(gap) < 0.05) & (abs(slip) < 0.1)])


def policies(folder):
    """The networks are untrained and never close, which makes the checked episodes longest."""
    model = PPO("MlpPolicy", "gym_gensync:GenSync-v0", seed=0)
    module = torch.nn.Sequential(*model.policy.mlp_extractor.policy_net, model.policy.action_net)
    model.save(folder / "model.zip")
    axes = {"input_names": ["x"], "dynamic_axes": {"x": {0: "n"}}, "dynamo": False}
    with warnings.catch_warnings(action="ignore"):
        torch.onnx.export(module, torch.zeros(1, 8), folder / "policy.onnx", **axes)
    files = {"SB3 zip": folder / "model.zip", "ONNX file": folder / "policy.onnx"}
    return {"NumPy function": steer, "torch module": module, "SB3 model": model} | files


def seconds(run, policy):
    began = time.perf_counter()
    assert run({"it": policy}, seed=2**40).summary["controllers"]["it"]["serial"] is None
    return time.perf_counter() - began


def unchecked(player, seed, size, checked_steps):
    return [checks._record(player, seed, size, 0)[0]]


if __name__ == "__main__":
    torch.set_num_threads(1)
    with tempfile.TemporaryDirectory() as scratch:
        for name, policy in policies(Path(scratch)).items():
            for run in (gym_gensync.evaluate, gym_gensync.benchmark):
                pairs = []
                for _ in range(REPEATS):
                    with mock.patch("gym_gensync.evaluation.job.played", unchecked):
                        without = seconds(run, policy)
                    pairs.append((without, seconds(run, policy) - without))
                base, added = map(statistics.median, zip(*pairs, strict=True))
                print(f"{name}, {run.__name__}: {base:.2f} s, and {added:.2f} s more", flush=True)
