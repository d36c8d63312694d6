import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays
from manual import ROOT

import gym_gensync
from gym_gensync import evaluate, study
from gym_gensync.learning.study_results import (
    FILES,
    interquartile_mean,
    read_study,
    summarised,
    tables,
)

SMALL = {"tasks": "Deadline", "seeds": 2, "steps": 200, "checkpoints": 2, "episodes": 12}
OWN_FILE = """
import numpy as np

def learn(env_id, steps, seed):
    for taken in range(100, steps + 1, 100):
        window = np.random.uniform(0.05, 0.4)
        def policy(seen, window=window):
            gap, slip = np.arctan2(seen[:, 0], seen[:, 1]), seen[:, 4]
            return np.column_stack([-gap - 3 * slip, (abs(gap) < window) & (abs(slip) < 0.4)])
        yield taken, policy
"""


def improving(env_id, steps, seed):
    yield steps // 2, "random"
    yield steps, "autosync"


def contents(folder):
    return {file.name: file.read_bytes() for file in Path(folder).iterdir()}


def test_a_curve_is_what_evaluate_gives_on_validation_seeds():
    result = study(improving, **SMALL)
    rates = evaluate("autosync", "GenSyncChallenge/Deadline-v0", episodes=12, seed=2**40)
    safe = rates.episodes["is_success"].mean()
    assert safe > 0 and result.curves.columns.tolist() == [
        *("algorithm", "task", "seed", "steps", "steps_taken", "safe", "unsafe", "score")
    ]
    np.testing.assert_allclose(result.arrays()["improving"], [[[0, 100 * safe]]] * 2)
    np.testing.assert_allclose(result.arrays("unsafe")["improving"], [[[1, 0]]] * 2)


def test_each_run_has_a_seed_of_its_own_far_from_those_that_are_scored():
    def noting(env_id, steps, seed):
        calls.append((env_id, steps, seed))
        yield from improving(env_id, steps, seed)

    calls = []
    study(noting, **SMALL | {"tasks": ["GenSyncChallenge/Deadline-v0", "GenSyncClean-v0"]})
    assert sorted(calls) == [
        (env_id, 200, seed)
        for env_id in ("GenSyncChallenge/Deadline-v0", "GenSyncClean-v0")
        for seed in (10**9, 10**9 + 10**6)
    ]


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*after a checkpoint")
def test_an_interrupted_study_resumes_to_the_same_files(empty_folder):
    pytest.importorskip("stable_baselines3")

    def interrupt(done, total):
        if done == 3:
            raise KeyboardInterrupt

    Path("mine.py").write_text(OWN_FILE)
    asked, resumed = SMALL | {"algorithms": ["mine.py:learn", "ppo"], "steps": 16400}, []
    study(**asked, out="whole", workers=2)
    with pytest.raises(KeyboardInterrupt):
        study(**asked, out="broken", progress=interrupt)
    with pytest.raises((ValueError, FileExistsError), match="seeds"):
        study(**asked | {"seeds": 3}, out="broken")
    study(**asked, out="broken", progress=lambda done, total: resumed.append(done))
    assert min(resumed) >= 3 and contents("broken") == contents("whole")
    assert contents("whole").keys() == set(FILES)


@pytest.mark.slow
def test_a_cluster_gives_the_same_curves(empty_folder):
    distributed = pytest.importorskip("distributed")
    Path("mine.py").write_text(OWN_FILE)
    options = {"processes": False, "host": "127.0.0.1", "protocol": "tcp", "n_workers": 1}
    with distributed.LocalCluster(
        **options, threads_per_worker=2, dashboard_address="127.0.0.1:0"
    ) as cluster:
        far = study("mine.py:learn", **SMALL, scheduler=cluster.scheduler_address)
    pd.testing.assert_frame_equal(far.curves, study("mine.py:learn", **SMALL).curves)


def test_another_study_is_drawn_beside_it_and_names_stay_text(empty_folder):
    odd = "=1+<b>$x$</b>"
    first = study({odd: improving, "file": improving}, **SMALL, out="first")
    assert "<b>" not in Path("first/report.html").read_text("utf-8")
    assert "\n=1" not in Path("first/curves.csv").read_text("utf-8")
    both = study({"mine": improving}, **SMALL, beside="first", out="both")
    with np.load("both/score.npz") as stored:
        assert [*stored] == ["mine", odd, "file"]
        np.testing.assert_allclose(stored[odd], first.arrays()[odd], rtol=1e-8)
    assert json.loads(Path("both/summary.json").read_text("utf-8")) == both.summary
    for changes, cause in (({"seeds": 3}, "seeds=2"), ({"tasks": "Liar"}, "did not run Liar")):
        with pytest.raises(ValueError, match=cause):
            study(improving, **SMALL | changes, beside="first")
    with pytest.raises(ValueError, match="has 'file' already"):
        study({"file": improving}, **SMALL, beside="first")
    with pytest.raises(FileExistsError):
        study(improving, **SMALL, out="first")


@pytest.mark.parametrize(
    ("yielded", "cause"),
    [
        ([(100, "autosync")], "stopped after 100 of its 200 steps"),
        (["autosync"], r"must yield \(steps so far, policy\)"),
        ([(150, "autosync"), (100, "autosync")], "the steps so far"),
        ([(200, "oracle")], "reads the truth"),
    ],
)
def test_a_faulty_algorithm_is_named_with_its_fault(yielded, cause):
    with pytest.raises(RuntimeError, match=f"'mine' on .*Deadline-v0, with seed 0, .*{cause}"):
        study({"mine": lambda *_: iter(yielded)}, **SMALL)


def test_a_policy_that_saw_more_steps_than_its_checkpoint_is_flagged():
    with pytest.warns(UserWarning, match="up to 400 steps after a checkpoint"):
        study({"greedy": lambda *_: iter([(500, "autosync")])}, **SMALL)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--algorithm", "a2c"), "FILE.py:function"),
        (("--algorithm", "none.py:learn"), "none.py"),
        (("--task", "Lier"), "Liar"),
        (("--seeds", 0), "seeds"),
        (("--steps", 5), "checkpoints"),
        (("--filter", "moton"), "filter"),
        (("--cost-limit", 0.1), "only ppo-lagrangian"),
        (("--beside", "nowhere"), "no finished study"),
    ],
)
def test_a_mistake_is_refused_before_any_run(gensync, arguments, cause):
    pytest.importorskip("stable_baselines3")
    assert cause in gensync("study", *arguments, fails=True)
    assert not Path("study").exists()


@given(arrays(float, array_shapes(min_dims=3, max_dims=3, max_side=4), elements=st.floats(0, 100)))
def test_the_interquartile_mean_is_that_of_the_middle_half(values):
    found, ordered = interquartile_mean(values), np.sort(values.reshape(-1, values.shape[2]), 0)
    cut = len(ordered) // 4
    np.testing.assert_allclose(found["iqm"], ordered[cut : len(ordered) - cut].mean(0), atol=1e-8)
    if len(values) == 1:
        assert found["low"] is found["high"] is None
    else:
        ends = np.array([ordered[0] - 1e-8, found["low"], found["high"], ordered[-1] + 1e-8])
        assert (np.diff(ends, axis=0) >= 0).all()


def test_the_bootstrap_resamples_seeds_and_not_tasks():
    found = interquartile_mean(np.tile([[0.0], [10], [50], [100]], (5, 1, 1)))
    assert found["low"] == found["iqm"] == found["high"] == [30]


def test_the_page_quotes_the_study_that_is_kept_with_it():
    stored = read_study(ROOT / "docs" / "study")
    again = summarised(stored.curves, stored.summary | {"results": None})
    assert again.summary == stored.summary
    assert {own.shape for own in again.arrays().values()} == {(5, 6, 10)}
    page = re.sub(" +", " ", (ROOT / "docs" / "study.md").read_text("utf-8"))
    assert all(f"| {' | '.join(row)} |" in page for rows in tables(again).values() for row in rows)
    assert isinstance(again, gym_gensync.Study)
