"""Sweeps, and the wiring faults that they are used on."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from helpers import stop_after, wrapped
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import BatchController, evaluate, sweep
from gym_gensync.evaluation.report.files import is_plain_cell
from gym_gensync.scenario.settings import parse_values
from gym_gensync.suite.sweep import _in_one_piece, _label
from gym_gensync.suite.sweep_report import verdicts

FIELD, CLEAN = "GenSyncField-v0", "GenSyncClean-v0"
HONEST = {"machine": "gas", "spoof": "none", "seed": 2**40, "horizon_s": 100}
WIRINGS = {"correct": 0, "reversed": 180, "shifted": 30, "swapped": 120}


class Timer(BatchController):
    """It closes at a given step. One of its options has the name of a scenario's field."""

    def __init__(self, nominal, step=1, pmus=0, note=""):
        super().__init__(nominal)
        self.step = step + pmus

    def act(self, observations, state, starts):
        steps = (state or 0) + 1
        return np.tile([0, steps >= self.step], (len(observations), 1)), steps


def by_seed(result, name, column):
    return result.episodes.pivot(index="seed", columns=name, values=column)


@pytest.mark.slow
def test_the_angle_moves_by_the_slip_times_the_error_in_the_breakers_time():
    result = sweep("relay", {"breaker_delay_s": [0.03, 0.08, 0.18, 0.78]}, episodes=40, **HONEST)
    angles = np.degrees(by_seed(result, "breaker_delay_s", "contact_phase_error_rad"))
    slips_hz = by_seed(result, "breaker_delay_s", "contact_slip_rad_s") / (2 * np.pi)
    for true_s in (0.03, 0.18):
        expected = 360 * slips_hz[0.08] * (true_s - 0.08)
        np.testing.assert_allclose(angles[true_s] - angles[0.08], expected, rtol=0.03)
    results = result.summary["results"]
    assert [own["fails"] for own in results] == [[], [], [], ["unsafe"]]
    medians = [own["contact_angle_rad"]["median"] for own in results]
    assert np.degrees(medians) == pytest.approx(angles.median())


@pytest.mark.slow
def test_each_point_has_the_rows_of_its_own_evaluation_and_says_why_it_fails():
    vary = {"slip_hz": [(0.02, 0.06), (-0.06, -0.04)], "machine.deadband_hz": [0, 0.01]}
    arguments = HONEST | {"machine": "steam", "episodes": 10, "horizon_s": 150}
    result = sweep("relay(slip_hz=(1, 2), target_deg=-3)", vary, **arguments)
    alone = evaluate(
        "relay(slip_hz=(-0.06, -0.04), target_deg=-3)",
        FIELD,
        **arguments | {"machine": {"kind": "steam", "deadband_hz": 0.01}},
    ).episodes.drop(columns="controller")
    pd.testing.assert_frame_equal(result.episodes[list(alone)][-10:].reset_index(drop=True), alone)
    results = result.summary["results"]
    assert [own["slip_hz"] for own in results[1:3]] == ["0.02 to 0.06", "(-0.06 to -0.04)"]
    assert [own["meets_limits"] for own in results] == [True, True, False, False]
    assert "motoring" in results[2]["fails"]
    assert "slip_hz" not in next(iter(result.summary["controllers"].values()))["options"]


def test_enough_episodes_must_close():
    def fails(**more):
        result = sweep("autosync", {"horizon_s": [1, 30]}, CLEAN, episodes=4, **more)
        return [own["fails"] for own in result.summary["results"]]

    assert fails() == [["too few closures"], []]
    assert fails(least_safe_pct=0) == [[], []]


def test_the_verdict_says_if_a_spoof_may_be_why():
    for spoof, is_said in ((0.5, True), ("none", False)):
        summary = sweep(Timer, {"step": [1]}, episodes=2, spoof=spoof).summary
        assert verdicts(summary)[0] == "Timer meets the limits with no value."
        assert ("spoof=none" in verdicts(summary)[-1]) == is_said


def test_a_name_is_the_scenarios_unless_it_says_otherwise():
    vary = {"pmus": {"one": 1, "two": 2}, "controller.pmus": np.array([1, 3])}
    result = sweep(Timer, vary, CLEAN, episodes=1)
    assert result.episodes["contact_time_s"].tolist() == pytest.approx([0.15, 0.35] * 2)
    assert [own["scenario"]["pmus"] for own in result.summary["cases"]] == [1, 1, 2, 2]
    assert result.episodes["pmus"].tolist() == ["one", "one", "two", "two"]


@pytest.mark.slow
def test_an_interrupted_sweep_resumes_but_not_with_other_values(tmp_path):
    def run(last, **more):
        vary = {"step": {"a": 1, "b": last}, "note": ["=1+1", "<b>$x$,"]}
        return sweep(Timer, vary, CLEAN, episodes=2, out=tmp_path, **more)

    with pytest.raises(KeyboardInterrupt):
        run(2, progress=stop_after(6))
    with pytest.raises(FileExistsError, match="other settings"):
        run(3)
    seen = []
    run(2, progress=lambda done, _: seen.append(done))
    assert seen == [6, 8]
    assert pd.read_csv(tmp_path / "episodes.csv")["note"].unique().tolist() == ["(=1+1)", "<b>$x$"]
    assert "<b>$x$" not in (tmp_path / "report.html").read_text("utf-8")


@pytest.mark.slow
def test_the_command_reports_what_a_supervising_relay_stops(gensync):
    printed = gensync(
        *("sweep", "--machine", "gas", "--set", "spoof=none", "--set", "horizon_s=90"),
        *("--vary", f"wiring={','.join(WIRINGS)}", "--vary", "local_relay.supervises=false,true"),
        *("--episodes", 6, "--units", "engineering", "--out", "out"),
    )
    assert "supervises = True meets the limits with wiring = correct." in printed
    page = Path("out/report.html").read_text("utf-8")
    for text in ("What the local relay stopped", "angle, deg", "slip, Hz", "no: unsafe"):
        assert text in printed and text in page
    assert Path("out/curves.png").read_bytes().startswith(b"\x89PNG")
    for own in json.loads(Path("out/summary.json").read_text("utf-8"))["results"]:
        wrong = WIRINGS[own["wiring"]]
        if own["local_relay.supervises"] == "False":
            assert own["unsafe"]["rate"] == bool(wrong) and "refused" not in own
            assert abs(np.degrees(own["contact_angle_rad"]["median"])) == pytest.approx(
                wrong, abs=2
            )
        else:
            assert own["unsafe"]["rate"] == 0
            assert own["refused"]["rate"] == own["refused_and_open"]["rate"] == bool(wrong)
            stopped = own.get("refused_phase_error_rad") or {"median": 0}
            assert np.degrees(stopped["median"]) == pytest.approx(wrong, abs=3)


@pytest.mark.parametrize("wiring", WIRINGS)
def test_a_wiring_fault_turns_every_pmu_and_nothing_else(wiring):
    right, wrong = (gym.make("GenSyncThreePmu-v0", wiring=own) for own in ("correct", wiring))
    for env in (right, wrong):
        env.reset(seed=3)
    (seen, *_, info), (turned, *_, same) = (env.step([0.5, 0]) for env in (right, wrong))
    for sin in (0, 8, 13):
        moved = np.arctan2(*seen[sin : sin + 2]) - np.arctan2(*turned[sin : sin + 2])
        assert wrapped(moved - np.radians(WIRINGS[wiring])) == pytest.approx(0, abs=1e-5)
    assert info == same


@pytest.mark.slow
def test_a_certificate_that_the_wiring_defeats_names_it():
    with pytest.warns(UserWarning, match="the PMUs' wiring is shifted"):
        evaluate("certified", "GenSyncThreePmu-v0", episodes=2, wiring="shifted")


@pytest.mark.parametrize(
    ("vary", "cause"),
    [
        ({}, "one or two settings"),
        (dict.fromkeys("abc", (1,)), "one or two settings"),
        ({"step": 1}, "needs a list of values"),
        ({"step": []}, "needs values"),
        ({"step": [1, 1.0]}, "only once"),
        ({"step": range(10**12)}, "at most 400"),
        ({"step": range(21), "pmus": range(20)}, "at most 400"),
        ({"noise_std_deg": [0.1, -1]}, "noise_std_deg=-1: .*greater than or equal to 0"),
        ({"breaker_dely_s": [1]}, "unknown option.*did you mean 'breaker_delay_s'"),
    ],
)
def test_a_bad_sweep_is_refused_before_any_work(vary, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        sweep(Timer, vary, CLEAN, out=tmp_path / "out", progress=stop_after(0))
    assert not list(tmp_path.glob("out/*"))


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("40,80.5", [40, 80.5]),
        ("gas, case.dyr:1:A", ["gas", "case.dyr:1:A"]),
        ("[0,0.1],[0.02,0.06]", [[0, 0.1], [0.02, 0.06]]),
        ("(0,0.1),(0.02,0.06)", [(0, 0.1), (0.02, 0.06)]),
        ("false,hold", [False, "hold"]),
        ("True,False", [True, False]),
    ],
)
def test_values_are_read_as_they_would_be_typed(text, values):
    assert parse_values([f"a-b={text}"]) == {"a_b": values}


@given(st.text() | st.tuples(st.floats(), st.floats()) | st.lists(st.integers()))
def test_any_value_has_a_label_that_stays_text_in_a_spreadsheet(value):
    assert is_plain_cell(_label(value)) and _label(value)


@given(st.floats(-np.pi, np.pi), st.lists(st.floats(-1, 1), min_size=1))
def test_angles_that_lie_together_are_not_split_at_the_wrap(middle, offsets):
    joined = _in_one_piece(pd.Series(wrapped(middle + np.array(offsets))))
    assert np.ptp(joined) == pytest.approx(np.ptp(offsets), abs=1e-9)
