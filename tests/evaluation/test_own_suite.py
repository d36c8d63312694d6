"""A third suite, written as a user would."""

import pandas as pd
import pytest
from helpers import stop_after

from gym_gensync import Scenario, Suite, evaluate, run_suite
from gym_gensync.suite.search import AttackSettings

CASES = {
    (pmus, delay_s): {"base": "GenSyncClean-v0", "pmus": pmus, "breaker_delay_s": delay_s}
    for pmus in (1, 3)
    for delay_s in (0.05, 0.5)
}


def slowest(episodes, summary):
    times = episodes.groupby("controller")["contact_time_s"].max()
    return [{"controller": name, "slowest_s": time} for name, time in times.sort_values().items()]


def suite(**changes):
    usual = {"name": "<i>$Breakers^$", "version": 2, "cases": CASES, "scoring": slowest}
    return Suite(**usual | {"columns": ("pmus", "delay_s"), "episodes": 6} | changes)


@pytest.mark.slow
def test_it_runs_resumes_and_reports_as_ours_do(tmp_path):
    names = ["autosync", "oracle"]
    with pytest.raises(KeyboardInterrupt):
        run_suite(suite(), names, out=tmp_path, progress=stop_after(20))
    with pytest.raises(FileExistsError, match="suite_version"):
        run_suite(suite(version=3), names, out=tmp_path)
    result = run_suite(suite(), names, out=tmp_path)
    ours = result.episodes.query("controller == 'autosync' and pmus == 3 and delay_s == 0.5")
    theirs = evaluate("autosync", scenario=CASES[3, 0.5], episodes=6).episodes
    pd.testing.assert_frame_equal(
        ours[theirs.columns].reset_index(drop=True), theirs, check_dtype=False
    )
    assert result.summary["results"] == slowest(pd.concat([result.episodes]), None)
    assert result.summary["title"] == "<i>$Breakers^$ 2, seeds 0 to 5"
    page = (tmp_path / "report.html").read_text("utf-8")
    assert "&lt;i&gt;$Breakers" in page and "<th>slowest_s</th>" in page and "oracle*" in page
    assert len(pd.read_csv(tmp_path / "episodes.csv")) == 2 * 4 * 6


def test_a_path_holds_a_groups_labels_and_never_the_last(empty_folder):
    for pmus, base in ((1, "autosync.AutoSynchronizer"), (3, "median.MedianSynchronizer")):
        module, name = base.split(".")
        text = f"from gym_gensync.controllers.{module} import {name} as Mine"
        (empty_folder / f"for_{pmus}.py").write_text(text)
    result = run_suite(suite(), "for_{pmus}.py:Mine", episodes=1)
    groups = result.summary["controllers"]["for_{pmus}.py:Mine"]["groups"]
    assert [own["given_as"] for own in groups] == ["for_1.py:Mine", "for_3.py:Mine"]
    with pytest.raises(RuntimeError, match=r"for_\{delay_s\}\.py"):
        run_suite(suite(), "for_{delay_s}.py:Mine")


def test_a_controller_that_cannot_run_stops_a_suite_unless_it_is_excused():
    with pytest.raises(RuntimeError, match="'ppo-shielded' failed to load"):
        run_suite(suite(), "ppo-shielded")
    with pytest.warns(UserWarning, match="cannot run 1"):
        result = run_suite(suite(excuses=True, cases={(1, 0): Scenario()}), ["pulse", "autosync"])
    assert [own["controller"] for own in result.summary["not_run"]] == ["pulse"]
    assert set(result.episodes["controller"]) == {"autosync"}


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"cases": {}}, "at least one case"),
        ({"cases": {"one": Scenario()}}, "one label for each of the columns pmus, delay_s"),
        *(
            ({"cases": {(1, label): Scenario()}}, "a label is")
            for label in ("=1+1", "a;b", "a\nb", "", None, float("nan"))
        ),
        ({"cases": {(1, 1): {"noise": 1}}}, r"the case \(1, 1\): .*noise"),
        ({"cases": {(1, "search"): Scenario()}, "search": AttackSettings()}, "another case"),
        ({"columns": ("a", "a")}, "different plain names"),
        ({"columns": ("=a", "b")}, "different plain names"),
        ({"columns": ("a", "seed")}, "'seed'"),
        ({"columns": ("name", "b")}, "'name'"),
        ({"columns": ("a", "outcome")}, "episodes have a column 'outcome'"),
        ({"version": "1"}, "version must be"),
        ({"scoring": "mean"}, "must be functions"),
    ],
)
def test_a_mistake_is_named(changes, cause):
    with pytest.raises(ValueError, match=cause):
        run_suite(suite(**changes), "autosync", episodes=1)
