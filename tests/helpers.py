"""Small things that many tests use."""

import numpy as np
import pytest

from gym_gensync import Attacker
from gym_gensync.network import Network
from gym_gensync.scenario.attacker import attacker_entries

HOLD = np.array([0.0, -1.0], np.float32)
CLOSE = np.array([0.0, 1.0], np.float32)


def placed(env, phase=0.0, slip=0.0, seed=0):
    return env.reset(seed=seed, options={"phase_error_rad": phase, "slip_rad_s": slip})


def widened(env, actions):
    """An action or a batch for an env with more entries, which then follow the governor's."""
    more = len(env.unwrapped.action_names) - 2
    given = np.asarray(actions)
    return np.concatenate([given, *[given[..., :1]] * more], axis=-1) if more else actions


def infos_of(env, actions):
    """Step until the actions or the episode end."""
    infos = []
    for action in actions:
        observation, reward, terminated, truncated, info = env.step(widened(env, action))
        extra = {"observation": observation, "reward": reward}
        infos.append(info | extra | {"terminated": terminated, "truncated": truncated})
        if terminated or truncated:
            break
    return infos


def column(infos, key):
    return np.array([info[key] for info in infos])


def governor(seed, steps, close_chance=0.0):
    """Random actions that seldom or never close."""
    generator = np.random.default_rng(seed)
    closes = np.where(generator.random(steps) < close_chance, 1.0, -1.0)
    return np.column_stack([generator.uniform(-1, 1, steps), closes]).astype(np.float32)


def wrapped(angle):
    return np.angle(np.exp(1j * np.asarray(angle)))


def rates(evaluation, name):
    figures = evaluation.summary["controllers"][name]
    return {key: figures[key]["rate"] for key in ("safe", "unsafe", "open", "meets_paper_rule")}


def assert_same(ours, theirs):
    if isinstance(theirs, dict):
        assert ours.keys() == theirs.keys()
        ours, theirs = [ours[key] for key in theirs], list(theirs.values())
    if isinstance(theirs, list | tuple) or getattr(theirs, "dtype", None) == np.dtype(object):
        for left, right in zip(ours, theirs, strict=True):
            assert_same(left, right)
    else:
        np.testing.assert_array_equal(ours, theirs, strict=True)


def stop_after(episodes):
    """A ``progress`` function that presses Ctrl-C."""

    def progress(done, total):
        if done >= episodes:
            raise KeyboardInterrupt

    return progress


def drifter(share, **budget):
    """An attacker that always moves its spoof at this share of the top rate."""
    inputs = [entry.name for entry in attacker_entries(1)]
    metadata = {"inputs": inputs, "actions": ["captured_1_rate"], "activations": ["none"]}
    metadata["budget"] = {"attack_bound_rad": 0.25 * np.pi, "attack_rate_rad_s": 0.2} | budget
    arrays = {"input_mean": 0, "input_scale": 1, "input_clip": 5, "layer_0_bias": [share]}
    arrays["layer_0_weight"] = np.zeros((1, len(inputs)))
    return Attacker(Network(metadata, {name: np.array(a, float) for name, a in arrays.items()}))


def local_cluster(workers, folder, threads=1):
    """Dask's scheduler and worker processes, listening on this machine only."""
    return pytest.importorskip("distributed").LocalCluster(
        n_workers=workers,
        threads_per_worker=threads,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard_address": "127.0.0.1:0", "dashboard": False},
        worker_dashboard_address="127.0.0.1:0",
        local_directory=str(folder / "dask"),
    )
