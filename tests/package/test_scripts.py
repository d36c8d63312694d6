"""The examples, and the benchmarks that need no other package."""

import importlib.util
import re
import runpy
import shutil
import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest
from gym_gensync.controllers.ppo import WEIGHTS

from gym_gensync import Evaluation
from gym_gensync.network import Network

ROOT = Path(__file__).parents[2]


@pytest.fixture
def script(tmp_path):
    def run(name, *arguments):
        command = [sys.executable, ROOT / name, *arguments]
        done = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run


@pytest.mark.slow
def test_the_loop_closes_in_every_episode(script):
    assert len(re.findall(r"seed \d: (?:un)?safe at", script("examples/loop.py"))) == 5


@pytest.mark.slow
def test_the_comparison_finds_robust_ahead(script):
    assert "robust less autosync: +" in script("examples/compare.py")


@pytest.mark.slow
def test_the_own_controller_closes_clean_episodes(script):
    assert "GenSyncClean-v0 {'Cautious': 1.0" in script("examples/own_controller.py")


@pytest.mark.slow
def test_a_data_sheet_becomes_a_report(script, tmp_path):
    assert "certified: 100% safe with no spoof and 100% with" in script("examples/data_sheet.py")
    assert "(hydro)" in (tmp_path / "results-data-sheet" / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_training_example_ends_in_an_evaluation(script):
    pytest.importorskip("stable_baselines3")
    assert re.search(r"mine: .* safe", script("examples/train.py", "1"))


@pytest.mark.slow
def test_an_own_algorithm_gets_a_curve_beside_ours(script, tmp_path):
    scores = dict(re.findall(r"(\S+): final score (\S+)", script("examples/own_algorithm.py")))
    assert [*scores] == ["cross_entropy", "ppo", "recurrent-ppo", "ppo-lagrangian"]
    assert float(scores["cross_entropy"]) > 20 and (tmp_path / "results-study/curves.png").exists()


@pytest.mark.slow
@pytest.mark.parametrize("task", ["Deadline", "Spoof", "Liar", "Swing", "Blind"])
def test_each_learned_policy_can_be_trained_again(task, monkeypatch, empty_folder):
    pytest.importorskip("torch")
    monkeypatch.syspath_prepend(folder := ROOT / "benchmarks" / "learned")
    monkeypatch.setattr(sys, "argv", [f"{task.lower()}.py", "--share", "0.001", "--out", "new.npz"])
    runpy.run_path(str(folder / sys.argv[0]), run_name="__main__")
    new, shipped = map(Network.load, ("new.npz", WEIGHTS / f"learned-{task.lower()}.npz"))
    assert new.metadata["inputs"] == shipped.metadata["inputs"]
    assert all(new.arrays[name].shape == own.shape for name, own in shipped.arrays.items())


@pytest.mark.slow
def test_both_sides_take_their_turns(script):
    pytest.importorskip("stable_baselines3")
    assert "after the synchronizer's turn" in script("examples/both_sides.py", "1", "1")


@pytest.mark.slow
def test_the_speed_benchmark_prints_ratios(script):
    arguments = ("--sizes", "2", "--field-size", "2", "--seconds", "0.001")
    printed = script("benchmarks/step_speed.py", *arguments)
    assert re.search(r"^Pendulum-v1 +[\d.]+ +1\.00", printed, re.M)
    assert "× CartPole" in printed


def test_a_speed_target_is_judged_by_our_speed_over_the_rivals(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "benchmarks")
    targets = importlib.import_module("speed_targets")
    race = next(race for race in targets.races() if race.name.startswith("Loop with `autosync`"))
    for entrant in (race.ours, race.rival):
        targets.prepare(entrant.task)(3)
    for ours, expected in ((1e-6, "2.00 (2.00–2.00)|0.25|1, met"), (4e-6, "0.25|1, missed")):
        times = {race.ours: ours, race.rival: 2e-6}
        processes = SimpleNamespace(seconds=lambda entrant, times=times: times.get(entrant, 8e-6))
        assert "|".join(targets.result(race, processes, 3, True)).endswith(expected)
        assert len(targets.result(race, processes, 3, False)) == 3
    for share, verdict in ((0.4, "0.5, met"), (0.6, "0.5, missed")):
        monkeypatch.setattr(targets, "variables_of", {"now": 10 * share, "latest": 10}.get)
        monkeypatch.setattr(targets.wall_time, "seconds", lambda _, __, seconds: seconds)
        assert targets.cold_start("`GenSync-v0`", 2)[3:] == ["10.0 s", verdict]


@pytest.mark.slow
def test_the_reading_benchmark_reads_each_form(script):
    assert script("benchmarks/read_speed.py", "--rows", "600", "--forms", "iso").count(" 600 ") == 1


@pytest.mark.slow
def test_the_certificates_benchmark_counts_closures(script):
    arguments = ("--tables", "trials", "broken", "field", "--share", "0.00002", "--workers", "1")
    printed = script("benchmarks/certificate.py", *arguments)
    assert "| certified, three PMUs | 20 | 100.0 | 0 |" in printed
    assert "| hydro | 1 | 100.0 | 0 |" in printed


@pytest.mark.slow
def test_the_challenges_board_has_a_ceiling_and_the_experts_failures(script):
    printed = script("benchmarks/challenge_board.py", "--episodes", "2", "--workers", "1")
    scores = {row.split(" | ")[0]: row.split(" | ") for row in printed.splitlines()}
    assert float(scores["| ceiling"][3]) >= float(scores["| expert"][3])
    assert "| Spoof | spoof = drift |" in printed


@pytest.fixture
def board():
    spec = importlib.util.spec_from_file_location("board", ROOT / "benchmarks" / "leaderboard.py")
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    return module


def test_the_leaderboards_waiting_table_counts_closures_by_their_time(board):
    closures = {
        "contact_time_s": [120, 121, 1000, None],
        "outcome": ["unsafe", "safe", "safe", "open"],
    }
    _, row = board.waiting_table(Evaluation(pd.DataFrame(closures).assign(controller="c"), {}))
    assert row == ["c", "0.0 / 25.0", *["25.0 / 25.0"] * 3, "50.0 / 25.0"]


@pytest.mark.slow
def test_the_leaderboard_rewrites_its_table_and_nothing_else(script, tmp_path):
    page = tmp_path / "page.md"
    page.write_text("before\n<!-- paper -->\nstale\n<!-- end -->\nafter\n")
    script("benchmarks/leaderboard.py", "--boards", "paper", "--page", page, "--workers", "1")
    text = page.read_text("utf-8")
    assert re.fullmatch(r"before\n<!-- paper -->\n(\|.*\n){9}<!-- end -->\nafter\n", text)
    assert "| paper | 0.0 (0.0–97.5) | 100.0 (2.5–100.0) |" in text


def test_each_table_of_the_leaderboard_has_one_page_and_each_mark_a_table(board):
    page, names = ROOT / "docs" / "leaderboard.md", board.table_names(board.USUAL)
    pages = {board.page_of(page, name) for name in names}
    assert pages == {page, *(ROOT / "docs" / "results").glob("*.md")}
    text = "".join(own.read_text("utf-8") for own in pages)
    assert sorted(re.findall(r"^<!-- (?!end )(\S+) -->$", text, re.M)) == sorted(names)


@pytest.mark.parametrize("copies", [0, 2])
def test_a_table_with_no_page_or_two_is_refused(board, tmp_path, copies):
    (tmp_path / "results").mkdir()
    (page := tmp_path / "page.md").touch()
    for number in range(copies):
        (tmp_path / "results" / f"{number}.md").write_text("<!-- paper -->\n<!-- end -->\n")
    with pytest.raises(ValueError, match=f"has them in {copies} of"):
        board.page_of(page, "paper")


@pytest.mark.slow
def test_the_leaderboard_rewrites_a_page_of_results_beside_it(script, tmp_path):
    page = Path(shutil.copy(ROOT / "docs" / "leaderboard.md", tmp_path))
    shutil.copytree(ROOT / "docs" / "results", tmp_path / "results")
    before = {own: own.read_text("utf-8") for own in tmp_path.rglob("*.md")}
    topic = tmp_path / "results" / "paper.md"
    topic.write_text(before[topic].replace("| 138.5 |", "| stale |"), "utf-8")
    assert topic.read_text("utf-8") != before[topic]
    script("benchmarks/leaderboard.py", "--boards", "paper", "--page", page, "--workers", "1")
    assert {own: own.read_text("utf-8") for own in tmp_path.rglob("*.md")} == before
