"""The challenge: its tasks, its score, what must lose, and its command."""

import json
import math
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from gym_gensync.controllers.autosync import AutoSynchronizer
from gym_gensync.controllers.ppo import WEIGHTS
from helpers import stop_after
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import (
    BatchController,
    Nominal,
    OscillatingLoad,
    RandomLoad,
    challenge,
    make_controller,
)
from gym_gensync.evaluation.rollout import FRESH_SEEDS, VALIDATION_SEED
from gym_gensync.scenario.files import resolve_scenario
from gym_gensync.suite.challenge import SHIFTS, conditions
from gym_gensync.suite.challenge_score import score_of

CLOCKS = {"clock_offset_rad": math.pi, "clock_drift_rad_s": 0.0005, "local_relay": True}
ISLAND = {"grid": "island", "load": OscillatingLoad(amplitude_pu=(0.01, 0.03))}
OTHER_UNIT = {"kind": "steam", "H": 4.26, "Td0": 6}
OTHER_UNIT["governor"] = {"R": 0.08, "T1": 2, "T2": 3, "T3": 15, "Dt": 0.4}
# Version 1: the id that each task departs from, what it changes, and its shift.
TASKS = {
    "Deadline": ("GenSyncClean-v0", {"horizon_s": 6}, {"parameter_spread": 0.2}),
    "Spoof": ("GenSyncStress-v0", {"horizon_s": 40}, {"noise_std_rad": 0.009}),
    "Liar": (
        "GenSyncTwoPmu-v0",
        {"horizon_s": 40},
        {"load": RandomLoad(swing_pu=0.06, rate_pu_s=0.03)},
    ),
    "Swing": ("GenSyncField-v0", ISLAND | {"horizon_s": 60}, {"noise_std_rad": 0.0015}),
    "Machine": (
        "GenSyncField-v0",
        {"machine": "steam", "parameter_spread": 0.5, "horizon_s": 20},
        {"machine": OTHER_UNIT, "parameter_spread": 0.2},
    ),
    "Blind": (
        "GenSyncClean-v0",
        CLOCKS | {"spoofed_pmus": 0, "horizon_s": 30},
        {"local_relay": {"poll_s": 4}},
    ),
}
pytestmark = pytest.mark.filterwarnings("ignore:.*(cannot run|can never close|certificate allowed)")


def by_name(result):
    return {record["controller"]: record for record in result.summary["results"]}


def outcomes_of(safe, unsafe, total):
    return np.repeat(["safe", "unsafe", "open"], [safe, unsafe, total - safe - unsafe])


@pytest.mark.parametrize("task", TASKS)
def test_a_version_of_a_task_never_changes(task):
    base, fields, shift = TASKS[task]
    standard, shifted = conditions(task).values()
    assert standard == gym.make(f"GenSyncChallenge/{task}-v0").scenario
    assert standard == resolve_scenario(base, unsafe_penalty=10, **fields)
    assert shifted.replace(told={}) == standard.replace(**shift) != standard
    assert list(SHIFTS) == list(TASKS)


@pytest.mark.parametrize("task", TASKS)
def test_nothing_tells_a_controller_of_the_shift(task):
    scenarios = conditions(task).values()
    one, other = (dict(vars(Nominal.of(scenario))) for scenario in scenarios)
    np.testing.assert_equal(
        *(getattr(told.pop("bus_model"), "__dict__", 0) for told in (one, other))
    )
    assert one == other
    one, other = (gym.make("GenSync-v0", scenario=scenario) for scenario in scenarios)
    assert (one.observation_space, one.action_space) == (
        other.observation_space,
        other.action_space,
    )


@pytest.fixture(scope="module")
def whole():
    return challenge(["expert", "autosync", "robust"], episodes=40, seed=VALIDATION_SEED)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["expert", "autosync"])
@pytest.mark.parametrize("task", TASKS)
def test_a_loop_by_hand_gives_the_rows_and_its_sparse_return_the_score(whole, task, name):
    for case in (case for case in whole.summary["cases"] if case["task"] == task):
        given = {} if case["name"] == "standard" else {"scenario": case["scenario"]}
        env = gym.make(f"GenSyncChallenge/{task}-v0", **given, reward="sparse")
        controller = make_controller(name, env)
        rows = whole.episodes.query("controller == @name and task == @task")
        rows = rows[rows["condition"] == case["name"]]
        worth = rows["outcome"].map({"safe": 1, "unsafe": -10, "open": 0})
        for row, expected in zip(rows[:3].itertuples(), worth, strict=False):
            (observation, _), state, ended, total = env.reset(seed=row.seed), None, False, 0.0
            while not ended:
                action, state = controller.predict(observation, state)
                observation, reward, terminated, truncated, info = env.step(action)
                ended, total = terminated or truncated, total + reward
            assert (info["outcome"], total) == (row.outcome, expected)
            for key in ("contact_time_s", "contact_phase_error_rad"):
                assert info.get(key, math.nan) == pytest.approx(getattr(row, key), nan_ok=True)
        figures = by_name(whole)[name]["tasks"][task]["conditions"][case["name"]]
        assert figures["score"] == pytest.approx(max(100 * worth.mean(), 0))


@pytest.mark.slow
def test_scores_are_means_and_a_task_that_cannot_be_run_counts_as_zero(whole):
    assert next(iter(by_name(whole))) == "expert"
    for record in whole.summary["results"]:
        assert record["score"] == pytest.approx(
            sum(own["score"] for own in record["tasks"].values()) / 6
        )
        assert record["low"] <= record["score"] <= record["high"]
        rows = whole.episodes[whole.episodes["controller"] == record["controller"]]
        assert record["unsafe"]["rate"] == pytest.approx((rows["outcome"] == "unsafe").mean())
    tasks = by_name(whole)["robust"]["tasks"]
    assert [task for task in tasks if tasks[task]["reason"]] == ["Swing", "Machine"]
    assert tasks["Swing"]["score"] == 0 and "set points" in tasks["Swing"]["reason"]
    assert len(whole.episodes) == 40 * (12 + 12 + 8)


class NeverCloses(AutoSynchronizer):
    def act(self, observations, state, starts):
        actions, state = super().act(observations, state, starts)
        actions[:, 1] = -1
        return actions, state


class ClosesAtOnce(BatchController):
    def act(self, observations, state, starts):
        return np.tile([0.0, 1.0], (len(observations), 1)), None


def idles_until(share):
    """It does nothing for this share of the time, and is then the shipped ``autosync``."""

    class Idler(AutoSynchronizer):
        def act(self, observations, state, starts):
            steps, inner = state or (0, None)
            actions, inner = super().act(observations, inner, starts)
            is_late = steps * self.nominal.control_period_s >= share * self.nominal.horizon_s
            return actions * is_late, (steps + 1, inner)

    return Idler


@pytest.mark.slow
def test_never_closing_closing_at_once_and_idling_until_late_all_lose(whole):
    losers = {"never": NeverCloses, "at once": ClosesAtOnce, "late": idles_until(0.8)}
    records = by_name(challenge(losers, episodes=40, seed=VALIDATION_SEED))
    assert all(own["reason"] is None for name in losers for own in records[name]["tasks"].values())
    assert records["never"]["score"] == records["never"]["unsafe"]["rate"] == 0
    assert records["at once"]["score"] == 0 and records["at once"]["unsafe"]["rate"] > 0.9
    assert records["late"]["score"] < 3 and records["late"]["tasks"]["Deadline"]["score"] == 0
    assert max(own["high"] for own in records.values()) < by_name(whole)["expert"]["low"]


def table_of_public_seeds(task, episodes):
    """It knows each public episode by its first observation, and replays the oracle's actions."""
    table = {}
    for scenario in conditions(task).values():
        env = gym.make("GenSync-v0", scenario=scenario)
        for seed in range(episodes):
            observation, _ = env.reset(seed=seed)
            oracle, ended, actions = make_controller("oracle", env), False, []
            table[observation.tobytes()] = actions
            while not ended:
                actions.append(oracle.predict(observation)[0])
                observation, _, *flags, _ = env.step(actions[-1])
                ended = any(flags)

    class Table:
        def predict(self, observations, state=None, episode_start=None, deterministic=True):
            plans = state or [iter(table.get(row.tobytes(), ())) for row in observations]
            return np.array([next(plan, [0, -1]) for plan in plans]), plans

    return Table


@pytest.mark.slow
def test_a_table_of_the_public_seeds_loses_on_fresh_ones():
    table = table_of_public_seeds("Spoof", 20)
    assert by_name(challenge({"table": table}, "Spoof", 20))["table"]["score"] == 100
    first, second = (challenge({"table": table}, "Spoof", 20, "fresh") for _ in range(2))
    assert by_name(first)["table"]["score"] == by_name(second)["table"]["score"] == 0
    assert first.summary["seeds"]["first"] != second.summary["seeds"]["first"]


def test_fresh_seeds_are_recorded_and_give_the_same_rows_again():
    fresh = challenge("autosync", "Deadline", 5, "fresh")
    first = fresh.summary["seeds"]["first"]
    assert first in FRESH_SEEDS and fresh.summary["seeds"]["fresh"]
    assert (
        fresh.summary["title"] == f"Challenge 1 (Deadline only), fresh seeds {first} to {first + 4}"
    )
    again = challenge("autosync", "GenSyncChallenge/Deadline-v0", 5, first)
    pd.testing.assert_frame_equal(fresh.episodes, again.episodes)


@pytest.mark.slow
def test_an_interrupted_run_keeps_its_fresh_seeds_and_another_request_does_not(tmp_path):
    def interrupted(controller, **more):
        with pytest.raises(KeyboardInterrupt):
            challenge(
                controller, "Deadline", 5, "fresh", out=tmp_path, progress=stop_after(5), **more
            )
        return json.loads((tmp_path / "unfinished" / "evaluation.json").read_text())["seeds"]

    earlier = interrupted("paper")
    with pytest.raises(FileExistsError, match="other settings"):
        challenge("autosync", "Deadline", 5, "fresh", out=tmp_path)
    assert (seeds := interrupted("autosync", overwrite=True)) != earlier
    done = []
    result = challenge(
        "autosync", "Deadline", 5, "fresh", out=tmp_path, progress=lambda n, _: done.append(n)
    )
    assert (result.summary["seeds"], done) == (seeds, [5, 10])


@given(st.lists(st.tuples(st.integers(0, 45), st.integers(0, 5)), min_size=1, max_size=4))
def test_a_score_is_the_mean_of_floored_conditions_and_lies_in_its_interval(counts):
    figures = score_of([outcomes_of(*own, 50) for own in counts], len(counts) + 1)
    expected = sum(max(2 * safe - 20 * unsafe, 0) for safe, unsafe in counts) / (len(counts) + 1)
    assert figures["score"] == pytest.approx(expected)
    assert 0 <= figures["low"] <= figures["score"] <= figures["high"] <= 100


@pytest.mark.slow
@pytest.mark.parametrize("shared", [False, True])
@pytest.mark.parametrize(
    "rates",
    [
        [(0.9, 0.002)],
        [(0.7, 0.02), (0.6, 0.03)],
        [(0.5, 0.05), (0.2, 0.1), (0.99, 0.0), (0.3, 0.03)],
    ],
)
def test_the_interval_covers_the_true_score(rates, shared):
    generator, trials = np.random.default_rng(0), 400
    truth = np.mean([max(100 * safe - 1000 * unsafe, 0) for safe, unsafe in rates])
    covered, widths = 0, []
    for _ in range(trials):
        draws = generator.random((1 if shared else len(rates), 500)) * np.ones((len(rates), 1))
        outcomes = [
            np.where(row < unsafe, "unsafe", np.where(row > 1 - safe, "safe", "open"))
            for row, (safe, unsafe) in zip(draws, rates, strict=True)
        ]
        figures = score_of(outcomes, len(rates))
        covered += figures["low"] <= truth <= figures["high"]
        widths.append([figures["high"] - figures["low"], figures["score"]])
    widths, scores = np.transpose(widths)
    assert covered / trials >= 0.94
    assert widths.mean() < 1.7 * 2 * 1.96 * scores.std()


FAILS_LATE = """
from gym_gensync.controllers.autosync import AutoSynchronizer

class Mine(AutoSynchronizer):
    def act(self, observations, state, starts):
        if self.nominal.pmus == 2 and abs(observations[:, 2]).min() < 1:
            raise KeyError("<b>lost")
        return super().act(observations, state, starts)
"""


@pytest.mark.slow
def test_the_command_takes_a_policy_for_each_task_and_gives_reasons(gensync):
    Path("mine.py").write_text(FAILS_LATE)
    for task, weights in (("Deadline", "ppo"), ("Spoof", "ppo-filtered")):
        shutil.copy(WEIGHTS / f"{weights}.npz", f"{task}.npz")
    names = ["{task}.npz", "mine.py:Mine", "ppo", "ppo-filtered"]
    command = ["challenge", "--episodes", 6, "--seed", 3, *(f"--controller={own}" for own in names)]
    command += [f"--task={task}" for task in ("Liar", "Spoof", "Deadline")]
    printed = gensync(*command, "--out", "one")
    assert "Challenge 1 (Deadline, Spoof, Liar only), seeds 3 to 8" in printed
    gensync(*command, "--out", "two", "--workers", 2)
    assert Path("one/episodes.csv").read_bytes() == Path("two/episodes.csv").read_bytes()

    rows = pd.read_csv("one/episodes.csv").set_index(["controller", "task"])["return"].sort_index()
    assert rows["{task}.npz", "Deadline"].tolist() == rows["ppo", "Deadline"].tolist()
    assert rows["{task}.npz", "Spoof"].tolist() == rows["ppo-filtered", "Spoof"].tolist()
    summary = json.loads(Path("one/summary.json").read_text())
    files = summary["controllers"]["{task}.npz"]["groups"]
    assert [own["given_as"] for own in files] == ["Deadline.npz", "Spoof.npz"]
    missing, raised = summary["not_run"]
    assert "Liar.npz" in missing["reason"] and "KeyError" in raised["reason"]
    assert ("mine.py:Mine", "Liar") not in rows.index and ("mine.py:Mine", "Spoof") in rows.index
    page = Path("one/report.html").read_text("utf-8")
    assert "&lt;b&gt;lost" in page and "data:image/png" in page


@pytest.mark.slow
def test_a_controller_that_runs_no_task_still_gets_its_files(tmp_path):
    with pytest.warns(UserWarning, match="'pulse' cannot run Deadline: .*set points"):
        result = challenge("pulse", "Deadline", 2, out=tmp_path)
    (record,) = result.summary["results"]
    assert (record["score"], record["high"], record["unsafe"]) == (0, 0, None)
    assert pd.read_csv(tmp_path / "episodes.csv").empty


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"tasks": "liar"}, "did you mean 'Liar'"),
        ({"tasks": []}, "at least one task"),
        ({"tasks": 3}, "unknown task '3'"),
        ({"seed": "new"}, "a whole number or 'fresh'"),
        ({"episodes": 10**8}, "episodes must be"),
        ({"controllers": "autosink"}, "did you mean 'autosync'"),
        ({"controllers": "missing/{task}.npz"}, r"missing/Deadline\.npz"),
        ({"controllers": "robust(treshold=1)"}, "did you mean 'threshold'"),
    ],
)
def test_a_mistake_is_refused_before_any_work(arguments, cause, tmp_path):
    usual = {"controllers": "autosync", "tasks": ["Deadline", "Spoof"]}
    with pytest.raises((ValueError, RuntimeError), match=cause):
        challenge(**usual | arguments, out=tmp_path, progress=stop_after(0))
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
@pytest.mark.parametrize("command", ["evaluate", "benchmark", "challenge --task Liar"])
def test_every_command_that_scores_takes_fresh_seeds(gensync, command):
    words = [*command.split(), "--controller", "autosync", "--episodes", 1, "--out", "out"]
    assert "'fresh', got 'new'" in gensync(*words, "--seed", "new", fails=True)
    assert "fresh seeds" in gensync(*words, "--seed", "fresh")
    assert set(pd.read_csv("out/episodes.csv")["seed"]) == {
        json.loads(Path("out/summary.json").read_text())["seeds"]["first"]
    }
