import json
import re
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest

import gym_gensync
from gym_gensync import evaluate
from gym_gensync.evaluation.rollout import ControllerError

FILES = ["comparison.png", "episodes.csv", "report.html", "summary.json"]


class Scripted(gym_gensync.BatchController):
    """Pushes at half authority, and commands the breaker on its thirtieth step."""

    def act(self, observations, state, starts):
        step = 1 if state is None else state + 1
        return np.tile([0.5, step == 30], (len(observations), 1)), step


@pytest.mark.slow
def test_the_command_prints_and_writes_the_same_figures(gensync):
    command = ("evaluate", "--controller", "autosync", "--controller", "oracle", "--seed", 5)
    printed = gensync(*command, "--episodes", 40, "--after-close", "run", "--set", "horizon_s=20")
    assert sorted(path.name for path in Path("results").iterdir()) == FILES
    table = pd.read_csv("results/episodes.csv")
    summary = json.loads(Path("results/summary.json").read_text())
    assert (summary["format_version"], summary["package_version"]) == (1, gym_gensync.__version__)
    assert summary["seeds"] == {"first": 5, "count": 40}
    assert summary["changed_fields"] == ["horizon_s", "after_close"]

    own, oracle = (table[table["controller"] == name] for name in ("autosync", "oracle"))
    assert own["seed"].tolist() == oracle["seed"].tolist() == list(range(5, 45))
    assert own["spoof_size_rad"].tolist() == oracle["spoof_size_rad"].tolist()
    safe = (own["outcome"] == "safe").mean()
    assert summary["controllers"]["autosync"]["safe"]["rate"] == safe
    assert summary["paired_differences"][0]["safe"]["difference"] == pytest.approx(1 - safe)
    assert re.search(rf"autosync +{100 * safe:.1f} \(", printed)
    assert "oracle*" in printed
    for peak in ("peak_current_pu", "peak_torque_pu", "peak_bus_speed_rad_s", "peak_power_pu"):
        assert own[peak].max() > 3 * oracle[peak].max()

    page = Path("results/report.html").read_text(encoding="utf-8")
    assert re.findall(r'(?:src|href)="(.{5})', page) == ["data:"] * 5
    before = Path("results/episodes.csv").read_bytes()
    assert "--overwrite" in gensync(*command, fails=True)
    assert Path("results/episodes.csv").read_bytes() == before


def test_the_measures_are_those_of_a_plain_loop():
    env = gym.make("GenSync-v0")
    env.reset(seed=3)
    steps = [env.step([0.5, step == 29]) for step in range(30)]
    slips, last = np.array([step[4]["slip_rad_s"] for step in steps]), steps[-1][4]
    row = evaluate(Scripted, episodes=2, seed=2).episodes.iloc[1]
    assert row["contact_time_s"] == pytest.approx(2.95)
    assert row["governor_effort_pu_s"] == pytest.approx(0.5 * 2.95)
    assert row["sync_error_rad_s"] == pytest.approx(np.sqrt(np.mean(slips[-20:] ** 2)))
    assert row["contact_phase_error_rad"] == last["phase_error_rad"]
    assert row["return"] == pytest.approx(sum(step[1] for step in steps))


@pytest.mark.slow
def test_names_stay_text_even_when_nothing_closes(tmp_path):
    names = ["=1+1", "<script>alert(1)</script>", r"$\broken$"]
    evaluate(dict.fromkeys(names, "paper"), episodes=1, horizon_s=1, out=tmp_path)
    table = pd.read_csv(tmp_path / "episodes.csv")
    assert table["controller"].tolist() == ["'=1+1", *names[1:]]
    assert table["contact_time_s"].isna().all()
    page = (tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;" in page


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        ("return 1 / 0", "ZeroDivisionError: division by zero (mine.py, line 3)"),
        ("return obs[:, :2] * float('nan'), None", "must be finite"),
        ("return obs[0, :2], None", "expected an action of shape"),
        ("return obs[:, :2]", "must return a pair"),
    ],
)
def test_a_faulty_controller_is_named_and_nothing_is_written(gensync, body, cause):
    Path("mine.py").write_text(f"class Mine:\n    def predict(self, obs, **_):\n        {body}\n")
    error = gensync("evaluate", "--controller", "mine.py:Mine", "--episodes", 3, fails=True)
    assert "'mine.py:Mine' failed at t = 0 s" in error
    assert cause in error
    assert not Path("results").exists()


def test_a_failure_while_writing_leaves_the_earlier_results(tmp_path, monkeypatch):
    def full(*_, **__):
        raise OSError("no space left")

    for name in FILES:
        (tmp_path / name).write_text("earlier")
    monkeypatch.setattr(
        json, "dumps", lambda *a, dumps=json.dumps, **k: (full if "indent" in k else dumps)(*a, **k)
    )
    with pytest.raises(OSError, match="no space"):
        evaluate("autosync", episodes=1, out=tmp_path, overwrite=True)
    assert [(tmp_path / name).read_text() for name in FILES] == ["earlier"] * 4


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"episodes": 0}, "episodes"),
        ({"episodes": 10**12}, "episodes"),
        ({"seed": -1}, "seed"),
        ({"workers": 10**6}, "workers"),
        ({"workers": 2, "scheduler": "unused"}, "either"),
        ({"controllers": ["paper", "paper"]}, "named twice"),
        ({"controllers": ["paper", "nobody"]}, "nobody"),
        ({"env_id": "GenSync-v9"}, "GenSync-v0"),
    ],
)
def test_a_mistake_names_its_cause(arguments, cause):
    with pytest.raises((ValueError, ControllerError), match=cause):
        evaluate(**{"controllers": "paper"} | arguments)


@pytest.mark.slow
@pytest.mark.parametrize("spoof", ["decoy", {"odds": {"drift": 1, "step": 1}}])
def test_a_spoof_with_no_size_is_reported_without_one(tmp_path, spoof):
    fields = {"spoof": spoof, "horizon_s": 10, "episodes": 12, "out": tmp_path}
    episodes = evaluate("certified", "GenSyncThreePmu-v0", **fields).episodes
    assert (episodes["spoof_size_rad"].notna() == (episodes["spoof_kind"] == "step")).all()
    assert (episodes[[f"pmu_{number}_spoofed" for number in (1, 2, 3)]].sum(axis=1) == 1).all()
    assert "certified" in (tmp_path / "report.html").read_text("utf-8")
