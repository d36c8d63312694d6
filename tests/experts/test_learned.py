"""``learned`` does well on each task, says how it was made, and needs no torch."""

import numpy as np
import pytest
from gym_gensync.controllers.learners.spoof import EDGES_RAD
from gym_gensync.controllers.trained import learned
from hypothesis import given
from hypothesis import strategies as st
from manual import ROOT

import gym_gensync
from gym_gensync import Nominal, Scenario
from gym_gensync.suite.challenge import SHIFTS, conditions

LEAST_SAFE = {"Deadline": 0.55, "Spoof": 0.8, "Liar": 0.75, "Swing": 0.95, "Machine": 0.85}


def built(task):
    return learned(Nominal.of(conditions(task)["standard"]))


@pytest.mark.slow
@pytest.mark.parametrize("task", SHIFTS)
def test_it_closes_safely_on_validation_seeds(task):
    env_id = f"GenSyncChallenge/{task}-v0"
    outcomes = gym_gensync.evaluate("learned", env_id, episodes=150, seed=2**40).episodes["outcome"]
    assert (outcomes == "safe").mean() >= LEAST_SAFE.get(task, 0.95)
    assert (outcomes == "unsafe").mean() <= 0.03


@pytest.mark.parametrize("task", SHIFTS)
def test_its_command_is_in_the_manual_and_it_never_met_the_shift(task):
    record = built(task).network.metadata["training"]
    assert record["command"] in (ROOT / "docs" / "challenge.md").read_text("utf-8")
    standard, shifted = conditions(task).values()
    met = [standard.replace(**own) for own in record.get("changes", [record.get("scenario")])]
    assert any(own != standard for own in met)
    for own in met:
        assert own.noise_std_rad <= 2 * standard.noise_std_rad
        assert own.parameter_spread <= standard.parameter_spread + 0.1 + 1e-9
        assert getattr(own.load, "swing_pu", 0) <= 2 * getattr(standard.load, "swing_pu", 0)
        assert not own.local_relay or own.local_relay.poll_s <= 3
        assert own.machine == standard.machine
        assert any(getattr(own, name) != getattr(shifted, name) for name in SHIFTS[task])


@pytest.mark.slow
def test_it_runs_without_torch(python):
    code = """
import sys
sys.modules["torch"] = None
import gym_gensync
print(gym_gensync.challenge("learned", episodes=2).episodes["task"].nunique())
"""
    assert python(code).strip() == "6"


@pytest.mark.parametrize("task", SHIFTS)
def test_an_episode_forgets_the_one_before_it_in_its_slot(task):
    import gymnasium as gym

    envs, controller = gym.make_vec(f"GenSyncChallenge/{task}-v0", 2), built(task)

    def play(seed, state, steps):
        (observations, _), given = envs.reset(seed=seed), []
        for step in range(steps):
            actions, state = controller.predict(observations, state, [step == 0] * 2)
            observations, *_ = envs.step(actions * [1, 0, 1][: actions.shape[1]])
            given.append(actions)
        return given, state

    np.testing.assert_array_equal(play(1, play(7, None, 25)[1], 45)[0], play(1, None, 45)[0])


@given(st.floats(-0.08, 0.08), st.floats(-0.08, 0.08))
def test_the_spoofs_belief_is_summed_over_the_safe_window(aim, middle):
    from scipy.special import ndtr

    below = ndtr((np.r_[EDGES_RAD, np.inf] - middle) / 0.1)[None]
    expected = ndtr((aim + 0.1728 - middle) / 0.1) - ndtr((aim - 0.1728 - middle) / 0.1)
    assert SPOOF._chances(below, np.array([[aim]])) == pytest.approx(expected, abs=0.003)


SPOOF = built("Spoof")


@pytest.mark.parametrize(
    ("task", "cause"), [("Lier", "Liar"), ("Blind", "local_relay"), ("Machine", "set points")]
)
def test_a_task_that_is_unknown_or_does_not_fit_is_refused(task, cause):
    with pytest.raises(ValueError, match=cause):
        learned(Nominal.of(Scenario()), task=task)
