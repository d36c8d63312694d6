"""The recipes that learn with a coach, and their parts."""

import json
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import GenSyncVecEnv, Scenario, evaluate

pytest.importorskip("stable_baselines3")
import torch
from sb3_contrib.common.recurrent.policies import RecurrentActorCriticPolicy

from gym_gensync.learning import coaching, training
from gym_gensync.learning.recurrent import WholeSequencePolicy
from gym_gensync.learning.settings import TrainingSettings

CLOSE = np.tile(np.float32([0, 1]), (64, 1))
IN_STEP = {"spoof": "none", "start_slip_rad_s": 0, "start_phase_error_rad": 0}


def coached(progress, price=0.5, **fields):
    env = coaching.CoachedEnv(64, Scenario(reward="sparse", **fields), 0)
    env.progress, env.price = progress, price
    env.seed(0)
    env.reset()
    return env


def test_an_unsafe_command_costs_the_price_but_ends_nothing_at_first():
    _, rewards, dones, _ = coached(0.0).step(CLOSE)
    assert not dones.any() and (rewards == -0.5).all()


@pytest.mark.parametrize("actions", ["continuous", "discrete"])
def test_the_coach_obeys_few_safe_commands_at_first_and_all_at_last(actions):
    for progress, least, most in ((0.0, 2, 20), (coaching.ALONE, 64, 64)):
        env = coached(progress, actions=actions, **IN_STEP)
        close = CLOSE if actions == "continuous" else np.full(64, env.choice_names.index("close"))
        _, rewards, dones, _ = env.step(close)
        assert least <= dones.sum() <= most
        np.testing.assert_array_equal(rewards, dones * (1 + coaching.PRIZE))


def test_an_overruled_command_still_counts_as_an_unsafe_closure():
    env = coached(0.0, horizon_s=0.2)
    env.step(CLOSE)
    _, _, dones, infos = env.step(0 * CLOSE)
    assert dones.all() and {info["outcome"] for info in infos} == {"unsafe"}
    assert not any(info.get("TimeLimit.truncated") for info in infos)


@given(st.floats(0, 2), st.floats(0, 2), st.floats(0, 100))
def test_the_price_only_grows_and_ends_at_the_penalty(one, other, penalty):
    prices = [coaching.scheduled_price(at, penalty) for at in (0, *sorted([one, other]), 9)]
    assert prices == sorted(prices)
    assert (prices[0], prices[-1]) == pytest.approx((coaching.FIRST_PRICE, 1 + penalty))


@pytest.mark.parametrize(("fields", "rises"), [({}, True), (IN_STEP, False)])
def test_the_multiplier_follows_the_unsafe_rate_and_pays_for_its_steps(fields, rises):
    model = SimpleNamespace(n_steps=2, n_envs=64, num_timesteps=0)
    model.predict = lambda *_, **__: (CLOSE, None)
    multiplier = coaching.Multiplier(GenSyncVecEnv(num_envs=64, **fields), 0.01)
    price = multiplier.adjusted(5.0, model, 10_000)
    assert price != 5 and (price > 5) == rises and model.num_timesteps == 128


@given(st.lists(st.booleans(), min_size=3, max_size=3), st.integers(1, 5))
def test_the_quick_lstm_gives_what_the_librarys_does(first, steps):
    torch.manual_seed(0)
    starts = torch.zeros(3, steps)
    starts[:, 0] = torch.tensor(first)
    states = torch.randn(1, 3, 4), torch.randn(1, 3, 4)
    given = torch.randn(3 * steps, 2), states, starts.flatten(), torch.nn.LSTM(2, 4)
    ours, theirs = (
        own._process_sequence(*given) for own in (WholeSequencePolicy, RecurrentActorCriticPolicy)
    )
    torch.testing.assert_close(ours, theirs)


def test_the_gathered_minibatches_give_back_the_rollouts_own_odds():
    from gym_gensync.learning.recipes import RECIPES, scaled_model
    from gym_gensync.learning.recurrent import GatheringBuffer

    env = GenSyncVecEnv(num_envs=8, horizon_s=0.5)
    model = scaled_model(RECIPES["recurrent-ppo"], env, [1.0] * 8, 0)
    model.rollout_buffer, model.train = GatheringBuffer.of(model.rollout_buffer), lambda: None
    model.learn(2 * 8 * 16)
    batches = list(model.rollout_buffer.get(32))
    assert sum(own.mask.sum() for own in batches) == 8 * 16
    for own in batches:
        _, odds, _ = model.policy.evaluate_actions(
            own.observations, own.actions, own.lstm_states, own.episode_starts
        )
        torch.testing.assert_close(odds[own.mask > 0], own.old_log_prob[own.mask > 0])


@pytest.mark.parametrize(
    ("penalty", "limit", "best"), [(1, None, "rash"), (10, None, "bold"), (10, 0.001, "careful")]
)
def test_a_checkpoint_is_chosen_by_its_score_and_not_its_return(penalty, limit, best):
    points = {
        "rash": {"safe": 0.83, "unsafe": 0.1, "return": 2.5},
        "bold": {"safe": 0.7, "unsafe": 0.005, "return": 2.0},
        "careful": {"safe": 0.6, "unsafe": 0.0, "return": 3.0},
    }
    record = {
        "settings": {"recipe": 2, "cost_limit": limit},
        "scenario": {"unsafe_penalty": penalty},
    }
    assert max(points, key=lambda name: training._rank(points[name], record)) == best


def test_a_run_that_never_closes_says_so_and_what_to_try(tmp_path):
    settings = TrainingSettings(steps=1, checkpoints=1, validation_episodes=4)
    with pytest.warns(training.NeverClosedWarning, match="never closes safely.*more --steps"):
        training.train(Scenario(horizon_s=1), settings, tmp_path)


@pytest.mark.slow
def test_ppo_learns_to_close_on_a_small_budget(gensync):
    assert "Best:" in gensync("train", "--steps", 400_000, "--checkpoints", 2, "--out", "run")
    scored = evaluate("run/policy.npz", "GenSyncClean-v0", episodes=200)
    assert scored.episodes["is_success"].mean() > 0.9


@pytest.mark.slow
def test_the_lagrangian_price_survives_a_resume(gensync):
    command = ("train", "--algorithm", "ppo-lagrangian", "--cost-limit", 0.05, "--out", "run")
    command += ("--set", "horizon_s=1", "--checkpoints", 1, "--validation-episodes", 2)
    assert "Failed:" in gensync(*command, "--steps", 16384)
    record = json.loads(Path("run/run.json").read_text())
    record["curve"][-1]["price"] = 500.0
    Path("run/run.json").write_text(json.dumps(record))
    gensync(*command, "--steps", 20000, "--resume")
    # Two updates can move it by a factor of e each.
    assert json.loads(Path("run/run.json").read_text())["curve"][-1]["price"] > 60
    assert "another cost_limit" in gensync(*command, "--cost-limit", 0.1, "--resume", fails=True)


def test_the_multiplier_only_adds_to_the_usual_price():
    from gym_gensync import Scenario
    from gym_gensync.learning.course import Course
    from gym_gensync.learning.recipes import RECIPES, scaled_model
    from gym_gensync.learning.settings import TrainingSettings

    settings, recipe = TrainingSettings(algorithm="ppo-lagrangian"), RECIPES["ppo-lagrangian"]
    never_closing = Scenario(horizon_s=0.2, unsafe_penalty=10, breaker_delay_s=0)
    record = {"curve": [{"price": 11.0}], "curriculum_steps": 10_000}
    course = Course(recipe, [never_closing], settings, record)
    model = scaled_model(recipe, course.env, [1.0] * 8, 0)
    model.num_timesteps = 10_000
    course.follow(model)
    assert model.num_timesteps > 10_000 and course.price == pytest.approx(11)
