"""The rows under one name all come from one controller, however the run was broken up."""

import functools
import os
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from gym_gensync.controllers.ppo import WEIGHTS
from gym_gensync.controllers.robust import RobustSynchronizer
from helpers import local_cluster, stop_after

from gym_gensync import BatchController, Scenario, evaluate, make_controller
from gym_gensync.evaluation import job
from gym_gensync.evaluation.report import files
from gym_gensync.network import Network

pytestmark = pytest.mark.usefixtures("empty_folder", "small_shards")

BRIEF = {"episodes": 12, "horizon_s": 0.5}
# Its push comes from outside its own file, where no digest sees it.
MINE = """
import numpy as np, tuning
from gym_gensync import BatchController

class Mine(BatchController):
    def act(self, observations, state, starts):
        return np.column_stack([tuning.PUSH * observations[:, 0], 0 * starts]), None
"""


@pytest.fixture
def small_shards(monkeypatch):
    """Shards of four episodes, and no pictures, which take longer than the episodes."""
    monkeypatch.setattr(job, "SHARD_EPISODES", 4)
    for name in ("comparison_figure", "contact_figure", "spoof_figure"):
        monkeypatch.setattr(files.plots, name, lambda *_: None)
    monkeypatch.setattr(files, "episode_figure", lambda *_: None)
    monkeypatch.setattr(files, "png", lambda figure: b"")


def tune(push, folder="."):
    Path(folder).mkdir(exist_ok=True)
    Path(folder, "tuning.py").write_text(f"PUSH = {push}\n")
    if not Path(folder, "mine.py").exists():
        Path(folder, "mine.py").write_text(MINE)


def rows(controller, **arguments):
    return evaluate({"mine": controller}, **BRIEF | arguments).episodes


def interrupted(controller, **arguments):
    with pytest.raises(KeyboardInterrupt):
        rows(controller, out="out", progress=stop_after(4), **arguments)


class Pushing(BatchController):
    def __init__(self, nominal=None, weights=(0.5,)):
        super().__init__(nominal)
        self._weights = np.array(weights)

    def act(self, observations, state, starts):
        return np.tile([self._weights[0], 0], (len(observations), 1)), None


def policy(bias):
    network = Network.load(WEIGHTS / "ppo.npz")
    network.arrays["layer_0_bias"][0] += bias
    network.save(Path("policy.npz"), overwrite=True)
    return "policy.npz"


CHANGES = {
    "option": lambda n: f"robust(threshold={0.9 + n / 100})",
    "partial": lambda n: functools.partial(RobustSynchronizer, threshold=0.9 + n / 100),
    "object": lambda n: make_controller("robust", Scenario(), initial_spoof_std_rad=n),
    "other name": lambda n: ["robust", "autosync"][n],
    "unused weight": lambda n: Pushing(weights=(0.5, n)),
    "policy": lambda n: policy(1e-6 * n),
    "closure": lambda n: (
        lambda: type("Late", (Pushing,), {"act": lambda s, o, *_: (0 * o[:, :2] + n / 4, None)})()
    ),
    "helper": lambda n: tune(1 - n / 100) or "mine.py:Mine",
}


@pytest.mark.parametrize("change", CHANGES)
def test_kept_shards_of_another_controller_are_never_used(change):
    interrupted(CHANGES[change](0))
    kept, done = sorted(Path("out/unfinished").iterdir()), []
    with pytest.raises(FileExistsError, match=r"unfinished.*--overwrite to start afresh"):
        rows(CHANGES[change](1), out="out")
    assert sorted(Path("out/unfinished").iterdir()) == kept
    afresh = rows(
        CHANGES[change](1), out="out", overwrite=True, progress=lambda n, _: done.append(n)
    )
    assert done == [0, 4, 8, 12]
    pd.testing.assert_frame_equal(afresh, rows(CHANGES[change](1)))


@pytest.mark.parametrize("change", [*CHANGES, "random"])
def test_kept_shards_of_the_same_controller_are_used(change, monkeypatch):
    monkeypatch.setattr("gym_gensync.evaluation.parallel.schedule.REPLAYED_EPISODES", 2)
    same, done = CHANGES.get(change, lambda n: change), []
    interrupted(same(0))
    resumed = rows(same(0), out="out", progress=lambda n, _: done.append(n))
    assert done == [4, 8, 12]
    pd.testing.assert_frame_equal(resumed, rows(same(0)))


def test_the_summary_identifies_weights_and_options():
    named = {
        "a": "robust(threshold=0.9)",
        "b": "ppo",
        "c": str(WEIGHTS / "ppo.npz"),
        "d": policy(1e-6),
    }
    a, b, c, d = evaluate(named, **BRIEF).summary["controllers"].values()
    assert a["options"] == {"threshold": 0.9, "initial_spoof_std_rad": 0, "adaptive": True}
    assert (a["given_as"], a["weights_sha256"]) == (named["a"], None)
    assert b["weights_sha256"] == c["weights_sha256"] != d["weights_sha256"]


def test_the_summary_leaves_out_a_secret():
    controller = Pushing()
    controller.api_key, controller.most_tokens, controller.gain = "hunter2", 5, np.float32("inf")
    (described,) = evaluate(controller, **BRIEF).summary["controllers"].values()
    assert described["options"] == {"most_tokens": 5, "gain": "inf"}


def test_a_file_that_is_replaced_during_the_run_stops_it():
    with pytest.raises(RuntimeError, match="not the one that the run began with"):
        rows(policy(0), progress=lambda done, _: done and policy(0.1))


def test_a_controller_that_never_repeats_itself_cannot_resume():
    def unseeded():
        return type(
            "Late",
            (Pushing,),
            {"act": lambda s, o, *_: (np.random.default_rng().random((len(o), 2)), None)},
        )()

    interrupted(unseeded)
    with pytest.raises(FileExistsError, match="never acts the same twice"):
        rows(unseeded, out="out")


def test_two_controllers_each_get_the_helper_beside_them():
    tune(0.25, "first"), tune(0.5, "second")
    result = evaluate(["first/mine.py:Mine", "second/mine.py:Mine"], episodes=12, horizon_s=0.1)
    first, second = result.episodes["governor_effort_pu_s"].to_numpy().reshape(2, 12)
    assert second == pytest.approx(2 * first)


@pytest.mark.slow
def test_local_workers_that_read_newer_code_than_this_process_are_refused():
    tune(1.0)
    with pytest.raises(
        RuntimeError, match=r"on a worker, 'mine' acted otherwise.*new Python process"
    ):
        rows("mine.py:Mine", workers=2, out="out", progress=lambda *_: tune(0.99))
    assert not Path("out").exists()


@pytest.mark.slow
def test_so_is_a_dask_worker(tmp_path):
    tune(1.0)
    mine = f"{tmp_path}/mine.py:Mine"
    with local_cluster(1, tmp_path) as cluster:
        pd.testing.assert_frame_equal(rows(mine, scheduler=cluster.scheduler_address), rows(mine))
        with pytest.raises(RuntimeError, match=r"acted otherwise.*restart them"):
            rows(mine, scheduler=cluster.scheduler_address, progress=lambda *_: tune(0.99))


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(12))
def test_any_history_ends_in_the_rows_of_a_straight_run_or_a_refusal(seed, monkeypatch):
    """Interruptions, edits, damage, full disks and numbers of workers, in a seeded order."""
    draw, push, replace = np.random.default_rng(seed), 1.0, os.replace
    lineup, renames_left = {"mine": "mine.py:Mine", "lots": "random"}, np.inf

    def failing_replace(source, target):
        nonlocal renames_left
        renames_left -= 1
        if renames_left == 0:
            raise (OSError("no space left"), KeyboardInterrupt())[seed % 2]
        replace(source, target)

    monkeypatch.setattr(os, "replace", failing_replace)
    monkeypatch.setenv("PYTHONDONTWRITEBYTECODE", "1")
    tune(push)
    results, with_workers = {}, draw.integers(8)
    for turn in range(9):
        last, shards = turn == 8, list(Path("out/unfinished").glob("*.npz"))
        edited = draw.random() < 0.3
        if edited:
            tune(push := push - 0.125)
        if shards and draw.random() < 0.3:
            shards[0].write_bytes(shards[0].read_bytes()[: draw.integers(500)])
        straight = evaluate(lineup, **BRIEF).episodes
        overwrite, stop = last or draw.random() < 0.6, np.inf if last else draw.integers(0, 50)
        renames_left = draw.integers(1, 16) if draw.random() < 0.4 and not last else np.inf
        workers = 2 + seed % 2 if turn == with_workers else 1
        try:
            result = evaluate(
                lineup,
                **BRIEF,
                out="out",
                overwrite=overwrite,
                workers=workers,
                progress=stop_after(stop),
            )
        except FileExistsError:
            assert not overwrite
        except (KeyboardInterrupt, OSError):
            assert not last
        else:
            pd.testing.assert_frame_equal(result.episodes, straight)
            stored = pd.read_csv("out/episodes.csv")
            pd.testing.assert_series_equal(stored["return"], straight["return"], atol=1e-8)
            results = {file.name: file.read_bytes() for file in Path("out").iterdir()}
        renames_left = np.inf
        assert {file.name: file.read_bytes() for file in Path("out").glob("[!u]*")} == results
    assert len(results) == 4
