"""Evaluating every unit of a dynamics file."""

import json
import re

import pandas as pd
import pytest
from dyr_samples import unit

from gym_gensync import benchmark, evaluate, evaluate_fleet
from gym_gensync.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:case.dyr")
HEAVY = unit(2, generator="GENCLS 1 45 0")
REFUSED = unit(3, "WEHGOV", "1").replace(" 1 ", " <b> ").replace("<b> /", "1 /")
BRIEF = {"spoof": "none", "horizon_s": 20}


@pytest.fixture
def case(tmp_path):
    (tmp_path / "case.dyr").write_text(unit(1) + HEAVY + REFUSED)
    return tmp_path / "case.dyr"


def test_the_command_runs_every_unit_and_puts_the_worst_first(case, tmp_path, capsys):
    words = f"evaluate --machine {case} --controller autosync --episodes 30 --out {tmp_path}/out"
    words += " --set spoof=none --set horizon_s=20 --set machine.governor.R=0.06"
    assert main(words.split()) == 0
    printed = capsys.readouterr().out
    assert "2 of 3 units" in printed and printed.index("\n2:1") < printed.index("\n1:1")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    worst, best = summary["results"]
    assert worst["unit"] == "2:1" and worst["safe"]["rate"] < 0.7 < best["safe"]["rate"]
    assert {own["scenario"]["machine"]["governor"]["R"] for own in summary["cases"]} == {0.06}
    assert "WEHGOV" in summary["about"]["refusals"]["3:<B>"] and summary["about"]["changes"]["2:1"]
    page = (tmp_path / "out/report.html").read_text("utf-8")
    assert "3:&lt;B&gt;" in page and "GENCLS has none" in page and "settled power" in page
    assert pd.read_csv(tmp_path / "out/episodes.csv")["unit"].value_counts().tolist() == [30, 30]


def test_a_units_rows_are_those_of_that_unit_alone(case):
    whole = evaluate_fleet("median", case, episodes=10, scenario=BRIEF).episodes
    alone = evaluate(
        "median", "GenSyncField-v0", machine=f"{case}:1:1", episodes=10, **BRIEF
    ).episodes
    pd.testing.assert_frame_equal(whole[whole["unit"] == "1:1"].drop(columns="unit"), alone)


def test_a_fleet_that_never_closes_still_has_a_report(case, tmp_path):
    result = evaluate_fleet(
        "median", case, episodes=2, scenario={"horizon_s": 0.5}, out=tmp_path / "o"
    )
    assert [own["motoring"] for own in result.summary["results"]] == [None, None]


def test_one_unit_can_be_changed_and_benchmarked(case, capsys):
    assert main(["fields", "machine.H", "--machine", f"{case}:1:1", "--set", "machine.Td0=6"]) == 0
    assert "5.2" in capsys.readouterr().out
    (record,) = benchmark("median", machine=f"{case}:1:1", episodes=2).summary["results"]
    assert record["machine"].endswith("case.dyr:1:1")


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ("--set machine.kind=gas", "contradicts --machine"),
        ("--set machine.inertia=3", "no unit can run.*unknown argument 'inertia'"),
        ("--env GenSync-v0", "needs a scenario with a real machine"),
    ],
)
def test_a_request_that_no_unit_can_meet_is_refused(case, more, cause, capsys):
    assert main(f"evaluate --machine {case} --out {case}.out {more}".split()) == 1
    assert re.search(cause, capsys.readouterr().err)
