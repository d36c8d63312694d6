"""What an evaluation, the suite and the command report of real machines."""

import json
from pathlib import Path

import pandas as pd
import pytest

from gym_gensync import benchmark, evaluate

FIELD = "GenSyncField-v0"


@pytest.mark.slow
def test_the_report_has_the_voltage_error_and_the_share_that_motors(tmp_path):
    result = evaluate(["autosync", "certified"], FIELD, episodes=60, horizon_s=7, out=tmp_path)
    closures = result.episodes.query("controller == 'autosync' and outcome != 'open'")
    figures, motoring = (
        result.summary["controllers"]["autosync"],
        closures["contact_slip_rad_s"] < 0,
    )
    assert 0 < motoring.sum() < len(closures) < 60
    assert figures["negative_slip"]["rate"] == motoring.mean()
    median = closures["contact_voltage_error_pu"].median()
    assert figures["contact_voltage_error_pu"]["median"] == pytest.approx(median)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"{median:+.2%}" in page and "negative slip" in page
    assert "governor_effort_pu_s" not in result.episodes and "reverse_power_trip" not in figures
    assert result.episodes["peak_current_pu"].isna().equals(result.episodes["outcome"] == "open")


@pytest.mark.slow
def test_with_no_closure_those_figures_are_empty(tmp_path):
    evaluate("pulse", FIELD, episodes=3, horizon_s=0.5, out=tmp_path)
    figures = json.loads((tmp_path / "summary.json").read_text("utf-8"))["controllers"]["pulse"]
    assert figures["negative_slip"] is figures["contact_voltage_error_pu"] is None


@pytest.mark.slow
def test_the_command_takes_a_machine_and_its_parameters(gensync):
    arguments = ("evaluate", "--machine", "hydro", "--episodes", 2)
    printed = gensync(*arguments, "--set", "machine.governor.Tw=1")
    assert all(name in printed for name in ("(hydro)", "pulse", "ppo-field", "negative slip"))
    machine = json.loads(Path("results/summary.json").read_text("utf-8"))["scenario"]["machine"]
    assert (machine["kind"], machine["governor"]["Tw"]) == ("hydro", 1)
    assert "contradicts --machine" in gensync(*arguments, "--set", "machine=gas", fails=True)
    assert "set points" in gensync(*arguments, "--controller", "robust", "--out", "b", fails=True)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*cannot allow for this load's jumps")
def test_the_suite_ranks_each_machine_by_itself(tmp_path):
    result = benchmark(["pulse", "certified"], machine=["steam", "gas"], episodes=30, out=tmp_path)
    records = [(r["machine"], r["pmus"], r["controller"]) for r in result.summary["results"]]
    assert records == [(k, 3, name) for k in ("gas", "steam") for name in ("certified", "pulse")]
    ours = pd.read_csv(tmp_path / "episodes.csv")
    ours = ours.query("machine == 'steam' and case == 'drift' and controller == 'pulse'")
    theirs = evaluate("pulse", FIELD, machine="steam", spoof="drift", episodes=30).episodes
    assert list(ours["contact_time_s"]) == pytest.approx(list(theirs["contact_time_s"]))
    assert "steam, 3 PMUs" in (tmp_path / "report.html").read_text("utf-8")
