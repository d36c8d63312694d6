"""Changing an env while it runs: its spoof at any step, and its scenario at a reset."""

import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import CLOSE, HOLD, assert_same, column, governor, infos_of, placed
from hypothesis import given
from hypothesis import strategies as st
from toy_plant import ToyPlant

import gym_gensync
from gym_gensync import Scenario

SCENARIOS = [
    Scenario(horizon_s=0.9),
    Scenario(horizon_s=0.6, spoof=0.5, noise_std_rad=0.05),
    Scenario(horizon_s=1.5, latency_s=0.3, breaker_delay_s=0.25, load="triangle"),
    Scenario(horizon_s=0.4, control_period_s=0.05, plant="high_order"),
]


@given(seed=st.integers(0, 1000))
def test_a_spoof_set_at_each_step_equals_that_spoof_given_beforehand(seed):
    spoofs = np.random.default_rng(seed).uniform(-1, 1, (12, 35))
    sensors = {"latency_s": 0.2, "dropout_probability": 0.2}
    envs = gym.make_vec("GenSyncClean-v0", 35, **sensors)
    envs.reset(seed=seed)
    steps = []
    for row in spoofs:
        envs.set_spoof(row)
        steps.append(envs.step(np.tile(HOLD, (35, 1))))
    slot = seed % 35
    env = gym.make("GenSync-v0", spoof=(np.arange(13) / 10, [0, *spoofs[:, slot]]), **sensors)
    env.reset(seed=seed + slot)
    expected = column(infos_of(env, [HOLD] * 12), "observation")
    np.testing.assert_allclose([step[0][slot] for step in steps], expected, atol=1e-6)
    np.testing.assert_array_equal([step[4]["spoof_rad"] for step in steps], spoofs)


def test_a_set_spoof_holds_counts_at_contact_and_ends_with_the_episode():
    env = gym.make("GenSync-v0", spoof="repeated", load=0.5)
    placed(env, phase=0.4)
    env.set_spoof(0.4)
    infos = infos_of(env, [HOLD] * 150 + [CLOSE])
    assert set(column(infos, "spoof_rad")) == {0.4}
    assert (infos[-1]["meets_paper_rule"], infos[-1]["outcome"]) == (True, "unsafe")
    assert env.reset(seed=0)[1]["spoof_rad"] == 0


def test_slots_that_are_not_chosen_keep_their_own_spoof():
    envs = gym.make_vec("GenSync-v0", 3, spoof=0.2)
    with pytest.raises(ResetNeeded):
        envs.set_spoof(0.0)
    envs.reset(seed=0)
    envs.scenario = Scenario()
    envs.set_spoof(-0.3, where=np.array([False, True, False]))
    for bad in (np.nan, 1e4, [0.1, 0.2], "far"):
        with pytest.raises(ValueError, match="spoof_rad must be"):
            envs.set_spoof(bad)
    assert envs.step(np.zeros((3, 2)))[4]["spoof_rad"].tolist() == [0.2, -0.3, 0.2]


@pytest.mark.parametrize("new", [*SCENARIOS[1:], Scenario(after_close="run", spoof=np.sin)])
def test_an_assigned_scenario_starts_with_the_next_episode(new):
    env, unchanged = gym.make("GenSync-v0", render_mode="rgb_array"), gym.make("GenSync-v0")
    fresh = gym.make("GenSync-v0", scenario=new, render_mode="rgb_array")
    for each in (env, unchanged, fresh):
        each.reset(seed=4)
    gym.wrappers.RecordEpisodeStatistics(env).set_wrapper_attr("scenario", new)
    assert env.scenario == fresh.scenario
    np.testing.assert_equal(infos_of(env, governor(0, 5)), infos_of(unchanged, governor(0, 5)))
    env.render()
    np.testing.assert_equal(env.reset(), fresh.reset())
    np.testing.assert_equal(infos_of(env, governor(1, 30)), infos_of(fresh, governor(1, 30)))
    assert np.array_equal(env.render(), fresh.render())


@pytest.mark.slow
@given(
    changes=st.dictionaries(st.integers(0, 29), st.sampled_from(SCENARIOS), min_size=1, max_size=8),
    mode=st.sampled_from([AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP]),
)
def test_each_slot_takes_an_assigned_scenario_at_its_own_reset(changes, mode):
    single = gym.make("GenSync-v0", scenario=SCENARIOS[0])
    ours = gym.make_vec("GenSync-v0", 5, scenario=SCENARIOS[0], autoreset_mode=mode)
    theirs = SyncVectorEnv([lambda: copy.deepcopy(single)] * 5, autoreset_mode=mode)
    assert_same(ours.reset(seed=3), theirs.reset(seed=3))
    for step in range(40):
        if step in changes:
            ours.scenario = changes[step]
            theirs.set_attr("scenario", changes[step])
            ours = pickle.loads(pickle.dumps(ours))
        actions = governor(step, 5, 0.1)
        assert_same(ours.step(actions), theirs.step(actions))


def test_sb3_sets_the_scenario_through_its_wrappers():
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    envs = vec_env.VecMonitor(gym_gensync.GenSyncVecEnv("GenSyncClean-v0", 2))
    envs.reset()
    with pytest.raises(AttributeError, match="all slots at once"):
        envs.set_attr("scenario", SCENARIOS[1], indices=0)
    envs.set_attr("scenario", SCENARIOS[1])
    envs.step(np.array([CLOSE, HOLD]))
    assert [info["spoof_rad"] for info in envs.step(np.array([HOLD, HOLD]))[3]] == [0.5, 0.0]


@pytest.mark.parametrize(
    ("new", "cause"),
    [
        ("GenSync-v0", "expected a Scenario"),
        (Scenario(plant=ToyPlant.name), "another action or observation"),
        (Scenario(plant="replay"), "needs recording="),
        (Scenario(after_close="run"), "cannot change after_close"),
    ],
)
def test_a_scenario_that_the_env_cannot_take_changes_nothing(new, cause):
    envs = gym.make_vec("GenSync-v0", 2)
    with pytest.raises(ValueError, match=cause):
        envs.scenario = new
    assert envs.scenario == envs.batch.scenario == Scenario()
