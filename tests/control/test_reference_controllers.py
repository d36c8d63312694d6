import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import rates, widened
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import Nominal, RandomSpoof, Scenario, evaluate, make_controller
from gym_gensync.analysis.simulation import paper_scenario, simulate

DETERMINISTIC = ["paper", "autosync", "robust", "ppo", "ppo-filtered", "oracle"]


@given(st.floats(-0.5 * math.pi, 0.5 * math.pi), st.floats(0.005, 0.03))
def test_the_papers_law_settles_at_minus_k_d_over_damping(spoof, gain):
    scenario = paper_scenario(load=0.5, spoof=spoof, integral_gain=gain, horizon_s=350)
    slip = simulate(scenario.replace(control_period_s=1.0), "paper(close=False)").last["slip_rad_s"]
    assert slip == pytest.approx(-gain * spoof / 0.0531, abs=1e-4)


@pytest.mark.parametrize("spoof", [0.125 * math.pi, 0.25 * math.pi])
def test_paper_closes_by_its_own_rule_but_out_of_phase(spoof):
    (episode,) = evaluate("paper", "GenSyncPaper-v0", episodes=1, spoof=spoof).episodes.itertuples()
    assert episode.meets_paper_rule
    assert episode.outcome == "unsafe"
    assert episode.contact_phase_error_rad == pytest.approx(spoof, abs=0.02)


def test_paper_closes_from_rest_on_the_detailed_machines():
    last = simulate(paper_scenario(plant="high_order", spoof=0), "paper").last
    assert last["outcome"] == "safe"
    assert 100 < last["contact_time_s"] < 400


@pytest.mark.slow
def test_clean_episodes_are_closed_safely():
    names = ["autosync", "robust", "ppo", "ppo-filtered", "oracle"]
    result = evaluate([*names, "random"], "GenSyncClean-v0", episodes=1000)
    assert min(rates(result, name)["safe"] for name in names) >= 0.99
    assert rates(result, "random")["safe"] < 0.01


def test_autosync_closes_the_detailed_machine_safely():
    result = evaluate("autosync", "GenSyncHighOrder-v0", episodes=500, spoof=0)
    assert rates(result, "autosync")["safe"] >= 0.99


@pytest.mark.slow
def test_the_headline_targets():
    result = evaluate(["autosync", "robust", "ppo", "ppo-filtered"], episodes=2000)
    assert rates(result, "robust")["safe"] >= 0.985
    assert rates(result, "robust")["unsafe"] <= 0.01
    assert result.summary["controllers"]["robust"]["contact_time_s"]["median"] < 15
    assert rates(result, "ppo-filtered")["safe"] >= 0.95
    assert rates(result, "ppo")["safe"] >= rates(result, "autosync")["safe"] + 0.2


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["smooth", "oscillating", "repeated"])
def test_robust_withstands_shapes_that_it_was_not_tuned_on(kind):
    result = evaluate(["autosync", "robust"], episodes=300, spoof=kind)
    assert rates(result, "robust")["unsafe"] < 0.5 * rates(result, "autosync")["unsafe"]


def test_robust_withstands_larger_and_later_spoofs_than_the_scenarios():
    spoof = RandomSpoof(odds={"step": 1, "ramp": 1}, size_rad=(-2, 2), onset_s=(8, 12))
    result = evaluate(["autosync", "robust"], episodes=200, spoof=spoof, start_slip_rad_s=-14)
    assert rates(result, "autosync")["unsafe"] > 0.5
    assert rates(result, "robust")["unsafe"] < 0.15


def test_robust_declines_when_it_cannot_be_sure_enough():
    names = ["robust(threshold=1)", "robust(initial_spoof_std_rad=0.45)"]
    result = evaluate(names, "GenSyncOffset-v0", episodes=20, horizon_s=30)
    assert [rates(result, name)["open"] for name in names] == [1, 1]


def test_what_a_controller_is_told_does_not_depend_on_the_spoof():
    one, other = (vars(Nominal.of(Scenario(spoof=spoof))) for spoof in ("none", 0.7))
    models = [vars(told.pop("bus_model")) for told in (one, other)]
    np.testing.assert_equal(*models)
    assert one == other


@pytest.mark.parametrize("name", DETERMINISTIC)
def test_a_users_own_loop_gives_the_evaluations_episodes(name):
    env = gym.make("GenSync-v0", horizon_s=40)
    controller, state = make_controller(name, env), None
    for episode in evaluate(name, episodes=3, seed=7, horizon_s=40).episodes.to_dict("records"):
        observation, _ = env.reset(seed=episode["seed"])
        start, ended, total = True, False, 0.0
        while not ended:
            action, state = controller.predict(observation, state, np.array([start]))
            assert action in env.action_space
            observation, reward, terminated, truncated, info = env.step(action)
            start, ended, total = False, terminated or truncated, total + reward
        assert info["outcome"] == episode["outcome"]
        assert total == pytest.approx(episode["return"], abs=1e-4)


@pytest.mark.parametrize("name", [*DETERMINISTIC, "random"])
def test_every_controller_runs_on_every_env(name, make):
    env = make()
    if env.scenario.machine and name in ("paper", "robust", "ppo", "ppo-filtered"):
        pytest.skip("it says why it cannot run on a real machine")
    controller, state = make_controller(name, env), None
    observation, _ = env.reset(seed=0)
    for _ in range(5):
        action, state = controller.predict(observation, state)
        assert action in env.action_space
        observation, *_ = env.step(widened(env, [action[0], -1]))


@pytest.mark.parametrize(("adaptive", "latest_s"), [(False, 131), (True, 300)])
def test_doubting_the_first_frame_closes_the_papers_experiment_safely(adaptive, latest_s):
    doubting = f"robust(initial_spoof_std_rad=0.45, adaptive={adaptive})"
    (episode,) = evaluate(doubting, "GenSyncPaper-v0", episodes=1).episodes.itertuples()
    assert episode.outcome == "safe"
    assert 129 < episode.contact_time_s < latest_s
