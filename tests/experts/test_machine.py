"""The expert that learns a steam unit during the episode."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.experts.machine import MachineExpert
from hypothesis import given, settings
from hypothesis import strategies as st

import gym_gensync
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.task.nominal import Nominal

ENV_ID, SEED = "GenSyncChallenge/Machine-v0", 2**40
SLOW = {"kind": "steam", "H": 9, "governor": {"R": 0.08, "T1": 0.8, "T2": 2.5, "T3": 10}}


@pytest.fixture(scope="module")
def episode():
    """An expert, and its observations, actions and last state on a slow unit with no spread."""
    env = gym.make(ENV_ID, machine=SLOW, parameter_spread=0, told={"machine": "steam"})
    expert, state, seen, done = gym_gensync.make_controller(MachineExpert, env), None, [], []
    observation, _ = env.reset(seed=SEED, options={"slip_rad_s": 2.5})
    for _ in range(100):
        action, state = expert.predict(observation, state)
        seen.append(observation)
        done.append(action)
        observation = env.step(action)[0]
    return expert, np.array(seen), np.array(done), state


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "least"),
    [
        ({}, 0.95),
        ({"machine": SLOW, "told": {"machine": "steam"}}, 0.88),
        ({"machine": "diesel", "parameter_spread": 0.2}, 0.98),
    ],
)
def test_it_closes_safely_on_known_and_unknown_units(changes, least):
    result = gym_gensync.evaluate({"x": MachineExpert}, ENV_ID, episodes=150, seed=SEED, **changes)
    rates = result.summary["controllers"]["x"]
    assert rates["safe"]["rate"] >= least
    assert rates["unsafe"]["count"] == 0


def test_it_learns_the_data_that_it_was_not_told(episode):
    gain, valve_lag_s, prompt, _, band_rad_s, _ = np.exp(episode[3][0][0, 1:7])
    assert gain * prompt == pytest.approx(2.5 / 10 / (2 * 9 * 0.08), rel=0.2)
    assert valve_lag_s == pytest.approx(0.8, rel=0.2)
    assert band_rad_s == pytest.approx(2 * np.pi * 0.036, rel=0.2)


@settings(max_examples=10)
@given(step=st.integers(1, 6), other=st.integers(0, 99))
def test_a_row_that_starts_anew_acts_as_a_lone_episode(episode, step, other):
    expert, seen, done, _ = episode
    _, state = expert.predict(seen[[other, other]])
    for index in range(step):
        before, given_state = copy.deepcopy(state), state
        actions, state = expert.predict(seen[[other, index]], state, [False, index == 0])
        np.testing.assert_equal(given_state, before)
        np.testing.assert_array_equal(actions[1], done[index])


@pytest.mark.parametrize(
    ("env_id", "changes", "cause"),
    [
        ("GenSyncThreePmu-v0", {}, "set points"),
        (ENV_ID, {"pmus": 2}, "twice spoofed_pmus"),
        (ENV_ID, {"voltage_limits_pu": (0, 0.01)}, "too narrow"),
    ],
)
def test_it_refuses_what_it_cannot_handle(env_id, changes, cause):
    with pytest.raises(ValueError, match=cause):
        MachineExpert(Nominal.of(PRESETS[env_id]().replace(**changes)))
