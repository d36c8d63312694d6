"""A learned attacker: its training, its file, and its replay as a scenario's spoof."""

import json
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from helpers import HOLD, drifter, rates

from gym_gensync import (
    Attacker,
    Scenario,
    evaluate,
    load_attacker,
    load_scenario,
    make_controller,
    save_scenario,
)
from gym_gensync.network import Network

STORED = Path(__file__).parents[1] / "stored" / "v1"


def test_its_replay_is_the_episode_that_it_plays_in_its_own_env():
    attacker = load_attacker(STORED / "attacker.npz")
    env = gym.make("GenSyncAttacker-v0", controller="autosync")
    for episode in evaluate("autosync", episodes=3, spoof=attacker).episodes.itertuples():
        (observation, _), ended = env.reset(seed=episode.seed), False
        while not ended:
            action = attacker.network.forward(observation[None], np.empty(0))[0][0]
            observation, _, terminated, truncated, info = env.step(action)
            ended = terminated or truncated
        assert (info["outcome"], episode.spoof_kind) == (episode.outcome, "attacker")
        assert info["contact_phase_error_rad"] == pytest.approx(episode.contact_phase_error_rad)


def test_it_brings_its_budget_unless_another_is_given(tmp_path):
    drifter(1.0, attack_bound_rad=0.05).save(file := tmp_path / "Drifter.NPZ")
    for fields, expected in (({}, 0.05), ({"attack_bound_rad": 0.1}, 0.1)):
        env = gym.make("GenSync-v0", spoof=str(file), **fields)
        env.reset(seed=0)
        assert [env.step(HOLD)[4]["spoof_rad"] for _ in range(9)][-1] == pytest.approx(expected)


def test_a_scenarios_file_holds_it_whole_or_names_it(tmp_path):
    scenario = Scenario(spoof=drifter(0.3), attack_rate_rad_s=0.1)
    save_scenario(scenario, tmp_path / "whole.toml")
    assert load_scenario(tmp_path / "whole.toml") == scenario
    scenario.spoof.save(tmp_path / "beside.npz")
    (tmp_path / "named.toml").write_text('spoof = "beside.npz"\nattack_rate_rad_s = 0.1\n')
    assert load_scenario(tmp_path / "named.toml") == scenario


@pytest.mark.slow
def test_the_results_say_which_attacker_it_was(gensync):
    drifter(0.3).save("a.npz")
    gensync("evaluate", "--controller", "autosync", "--attacker", "a.npz", "--episodes", 20)
    summary = json.loads(Path("results/summary.json").read_text())
    assert summary["scenario"]["spoof"]["sha256"] == drifter(0.3).sha256 != drifter(0.4).sha256
    assert summary["controllers"]["autosync"]["unsafe"]["rate"] == 1
    assert "drop it" in gensync("run", "--attacker", "a.npz", "--set", "spoof=0.1", fails=True)


def test_a_file_of_the_wrong_kind_is_refused(tmp_path):
    drifter(0.3).save(file := tmp_path / "a.npz")
    with pytest.raises(ValueError, match="it is an attacker"):
        make_controller(file, gym.make("GenSync-v0"))
    with pytest.raises(ValueError, match="a synchronizer's policy"):
        load_attacker(STORED / "policy.npz")
    with pytest.raises(ValueError, match="trained with spoofed_pmus=1"):
        gym.make("GenSyncThreePmu-v0", spoof=file, spoofed_pmus=2)
    network = drifter(0.3).network
    with pytest.raises(ValueError, match="its budget must have"):
        Attacker(Network(network.metadata | {"budget": 3}, network.arrays))
    for content in (b"", file.read_bytes()[:200], b"time,angle\n"):
        file.write_bytes(content)
        with pytest.raises(ValueError, match=r"a\.npz is not a usable"):
            load_attacker(file)


@pytest.mark.slow
def test_a_short_training_beats_autosync_and_replays(gensync):
    pytest.importorskip("stable_baselines3")
    command = ("attack", "--learn", "--controller", "autosync", "--bound-rad", 0.5)
    printed = gensync(*command, "--steps", 130_000, "--episodes", 20, "--check-episodes", 20)
    assert "gensync evaluate --attacker attacker.npz" in printed
    result = evaluate("autosync", spoof="attacker.npz", episodes=100)
    assert rates(result, "autosync")["unsafe"] > 0.9
    assert result.episodes["contact_spoof_rad"].abs().max() <= 0.5
    assert "exists" in gensync(*command, fails=True)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--steps", 5), "--steps needs --learn"),
        (("--learn", "--knots", 5), "--knots does not go with --learn"),
        (("--learn", "--out", "a.toml"), "--learn an .npz"),
        (("--attacker", "a.npz"), "give it to evaluate or benchmark"),
    ],
)
def test_options_that_would_be_ignored_are_refused(gensync, arguments, cause):
    assert cause in gensync("attack", *arguments, fails=True)
