import json
import shlex
from pathlib import Path

import numpy as np
import pytest
from helpers import rates
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import evaluate, load_scenario
from gym_gensync.suite.search import AttackSettings, spoof_curve


@given(st.lists(st.floats(-2, 2), min_size=1, max_size=9), st.floats(0.01, 3), st.floats(0.01, 5))
def test_every_candidate_keeps_to_the_bound_and_the_rate(shares, bound, rate):
    settings = AttackSettings(bound_rad=bound, rate_rad_s=rate, knots=len(shares))
    times, values = spoof_curve(np.array(shares), settings).rows().T
    assert (times[0], values[0]) == (settings.onset_s, 0)
    assert np.abs(values).max() <= bound
    assert np.abs(np.diff(values) / np.diff(times)).max() <= rate * (1 + 1e-9)


def test_the_attack_found_replays_and_does_harm(gensync):
    command = ("attack", "--controller", "autosync", "--bound-rad", 0.3, "--check-episodes", 20)
    assert "replay it" in gensync(*command, "--episodes", 8, "--generations", 2)
    assert max(map(abs, load_scenario("attack.toml").spoof.values)) <= 0.3
    assert (
        rates(evaluate("autosync", scenario="attack.toml", episodes=100), "autosync")["unsafe"]
        > 0.9
    )
    assert "exists" in gensync(*command, fails=True)
    assert "rate_rad_s" in gensync("attack", "--rate-rad-s", -1, "--out", "other.toml", fails=True)


def test_a_search_needs_a_pmu_to_hold(gensync):
    assert "would hold no PMU" in gensync("attack", "--set", "spoofed_pmus=0", fails=True)


@pytest.mark.slow
def test_the_printed_command_replays_the_scenario_that_a_learned_attacker_met(gensync):
    pytest.importorskip("stable_baselines3")
    scenario = "--env GenSyncTwoPmu-v0 --set horizon_s=1 --set spoof=0.1 --bound-rad 0.3"
    small = "--controller autosync --episodes 1 --check-episodes 1 --learn --steps 1"
    hint = gensync("attack", *f"{scenario} {small}".split()).partition("with gensync ")[2]
    gensync(*shlex.split(hint), "--episodes", 1)
    summary = json.loads(Path("results/summary.json").read_text())
    played = [summary["scenario"][name] for name in ("pmus", "horizon_s", "attack_bound_rad")]
    assert (played, [*summary["controllers"]]) == ([2, 1, 0.3], ["autosync"])
