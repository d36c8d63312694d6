import copy
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import assert_same, governor, widened
from hypothesis import given
from hypothesis import strategies as st
from outside import WITH_OUTSIDE_PARTS

import gym_gensync

SLOTS = 35


@pytest.fixture(params=WITH_OUTSIDE_PARTS)
def env_id(request):
    return request.param


def short(env_id):
    period = 0.001 if "Damping" in env_id else 0.1
    return {"horizon_s": 9 * period, "breaker_delay_s": 1.5 * period}


def compare(ours, theirs, mode, steps=60):
    assert_same(ours.reset(seed=7), theirs.reset(seed=7))
    episodes = 0
    for step in range(steps):
        actions = widened(ours, governor(step, ours.num_envs, 0.08))
        result = ours.step(actions)
        assert_same(result, theirs.step(actions))
        done = result[2] | result[3]
        episodes += done
        if mode == AutoresetMode.DISABLED and done.any():
            assert_same(*(envs.reset(options={"reset_mask": done}) for envs in (ours, theirs)))
    assert episodes.min() >= 3


@pytest.mark.parametrize("mode", AutoresetMode)
def test_it_matches_sync_vector_env(env_id, needed, mode):
    settings = needed | short(env_id)
    ours = gym.make_vec(env_id, SLOTS, autoreset_mode=mode, **settings)
    assert (
        isinstance(ours, gym_gensync.GenSyncVectorEnv) and ours.metadata["autoreset_mode"] is mode
    )
    single = gym.make(env_id, **settings)
    compare(ours, SyncVectorEnv([lambda: copy.deepcopy(single)] * SLOTS, autoreset_mode=mode), mode)


SHIELDED = {"shield": True, "pmus": 3, "latency_s": 0.1, "load": 0.5, "horizon_s": 1}


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize(
    "settings",
    [
        {"max_episode_steps": 6},
        {"after_close": "run", "horizon_s": 1},
        SHIELDED | {"start_slip_rad_s": 0, "start_phase_error_rad": (-0.2, 0.2)},
    ],
)
def test_a_step_limit_running_on_and_the_shield_match_too(mode, settings):
    ours = gym.make_vec("GenSync-v0", 5, autoreset_mode=mode, **settings)
    theirs = SyncVectorEnv([lambda: gym.make("GenSync-v0", **settings)] * 5, autoreset_mode=mode)
    compare(ours, theirs, mode)


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("kind", ["bank", "estimate"])
def test_the_vector_filter_matches_the_single_one(mode, kind):
    settings = {"horizon_s": 1.2, "dropout_probability": 0.2}
    ours = gym_gensync.VectorFilteredObservation(
        gym.make_vec("GenSync-v0", 4, autoreset_mode=mode, **settings), kind
    )
    single = gym_gensync.FilteredObservation(gym.make("GenSync-v0", **settings), kind)
    compare(ours, SyncVectorEnv([lambda: copy.deepcopy(single)] * 4, autoreset_mode=mode), mode)
    assert ours.reset()[0] in ours.observation_space


@pytest.mark.parametrize("kind", [None, "estimate"])
def test_the_sb3_env_matches_dummy_vec_env(env_id, needed, kind):
    vec_env = pytest.importorskip("stable_baselines3.common.vec_env")
    settings = needed | short(env_id)
    single = gym.make(env_id, **settings)
    ours = gym_gensync.GenSyncVecEnv(num_envs=6, scenario=single.unwrapped.scenario)
    if kind:
        kind = "certificate" if single.unwrapped.scenario.machine else kind
        ours = gym_gensync.VecFilteredObservation(ours, kind)
        single = gym_gensync.FilteredObservation(single, kind)
    theirs = vec_env.DummyVecEnv([lambda: copy.deepcopy(single)] * 6)
    for envs in (ours, theirs):
        envs.seed(7)
        envs.set_options([{"slip_rad_s": 0.1}, *[{}] * 5])
    assert_same(ours.reset(), theirs.reset())
    for step in range(60):
        actions = widened(single, governor(step, 6, 0.08))
        assert_same(ours.step(actions), theirs.step(actions))
        assert_same(ours.unwrapped.reset_infos, theirs.reset_infos)


@given(seed=st.integers(0, 2**63), slot=st.integers(0, 69))
def test_slot_i_is_a_single_env_seeded_s_plus_i(seed, slot):
    observations, _ = gym.make_vec("GenSyncStress-v0", 70).reset(seed=seed)
    assert np.array_equal(
        observations[slot], gym.make("GenSyncStress-v0").reset(seed=seed + slot)[0]
    )


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_has_the_same_future_and_results_are_not_reused(clone):
    envs = gym.make_vec("GenSyncStress-v0", 3, max_episode_steps=-1)
    envs.reset(seed=0)
    first = envs.step(governor(0, 3, 0.5))
    kept, twin = copy.deepcopy(first), clone(envs)
    for step in range(20):
        assert_same(envs.step(governor(step, 3, 0.2)), twin.step(governor(step, 3, 0.2)))
    assert_same(first, kept)


def test_unseeded_slots_differ():
    assert len(np.unique(gym.make_vec("GenSync-v0", 8).reset()[0][:, 2])) == 8


@pytest.mark.parametrize("size", [0, -1, 2.5, 10**12])
def test_absurd_sizes_are_refused(size):
    with pytest.raises(ValueError, match="num_envs"):
        gym_gensync.GenSyncVectorEnv(num_envs=size)


def test_mistakes_name_their_cause():
    envs = gym.make_vec("GenSync-v0", 2, autoreset_mode="Disabled")
    with pytest.raises(ResetNeeded, match="no episode"):
        envs.step(np.ones((2, 2)))
    with pytest.raises(ValueError, match="expected 2 seeds"):
        envs.reset(seed=[1])
    with pytest.raises(ValueError, match="whole number from 0"):
        envs.reset(seed=-1)
    envs.reset(seed=0)
    with pytest.raises(ValueError, match="for env 1"):
        envs.step([[1, 1], [np.nan, 0]])
    assert envs.step(np.ones((2, 2)))[4]["time_s"] == pytest.approx(0.05)
    with pytest.raises(ResetNeeded, match="reset_mask"):
        envs.step(np.ones((2, 2)))
