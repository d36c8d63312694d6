"""A filter takes the env's own numbers, under the scenario that they come from."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium import wrappers
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import assert_same, governor, infos_of

import gym_gensync
from gym_gensync import FilteredObservation, Scenario, VectorFilteredObservation
from gym_gensync.filters.base import Filter


@pytest.mark.parametrize("kind", ["bank", "estimate"])
@pytest.mark.parametrize(
    "wrap",
    [
        wrappers.NormalizeObservation,
        lambda env: wrappers.RescaleObservation(env, np.float32(-1), np.float32(1)),
        lambda env: wrappers.TransformObservation(env, lambda seen: seen / 5, None),
        lambda env: wrappers.TransformObservation(env, lambda seen: np.clip(seen, -1, 1), None),
    ],
)
def test_other_units_are_refused(wrap, kind):
    with pytest.raises(ValueError, match="physical units"):
        FilteredObservation(wrap(gym.make("GenSync-v0")), kind).reset(seed=0)
    envs = SyncVectorEnv([lambda: wrap(gym.make("GenSync-v0"))] * 2)
    with pytest.raises(ValueError, match="physical units"):
        VectorFilteredObservation(envs, kind).reset(seed=0)


def test_sb3s_normaliser_may_come_first_only_for_the_reward():
    normalise = pytest.importorskip("stable_baselines3.common.vec_env").VecNormalize
    envs = [gym_gensync.GenSyncVecEnv(num_envs=64, seed=0) for _ in range(3)]
    with pytest.raises(ValueError, match="physical units"):
        gym_gensync.VecFilteredObservation(normalise(envs[0])).reset()
    first, plain = map(
        gym_gensync.VecFilteredObservation, (normalise(envs[1], norm_obs=False), envs[2])
    )
    np.testing.assert_array_equal(first.reset(), plain.reset())


@pytest.mark.parametrize("name", ["robust", "ppo", "ppo-filtered"])
def test_a_controller_with_a_filter_refuses_them_too(name):
    env = wrappers.NormalizeObservation(gym.make("GenSync-v0"))
    controller = gym_gensync.make_controller(name, env)
    action, state = controller.predict(env.reset(seed=0)[0])
    with pytest.raises(ValueError, match="physical units"):
        for _ in range(10):
            action, state = controller.predict(env.step(action)[0], state)


def test_a_little_noise_is_let_through():
    noise = np.random.default_rng(0)
    env = wrappers.TransformObservation(
        gym.make("GenSync-v0"),
        lambda seen: seen + noise.normal(0, 0.02, 8).astype(np.float32),
        None,
    )
    env = FilteredObservation(env)
    env.reset(seed=0)
    assert len(infos_of(env, governor(0, 200))) == 200


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_a_filter_follows_an_assigned_scenario_slot_by_slot(mode):
    changes = {
        3: Scenario(noise_std_rad=0.05),
        5: Scenario(control_period_s=0.2),
        20: Scenario(spoof=1),
    }
    single = FilteredObservation(gym.make("GenSync-v0"))
    ours = VectorFilteredObservation(gym.make_vec("GenSync-v0", 6, autoreset_mode=mode))
    theirs = SyncVectorEnv([lambda: copy.deepcopy(single)] * 6, autoreset_mode=mode)
    assert_same(ours.reset(seed=0), theirs.reset(seed=0))
    for step in range(40):
        if step in changes:
            ours.unwrapped.scenario = changes[step]
            theirs.set_attr("scenario", changes[step])
        assert_same(*(envs.step(governor(step, 6, 0.15)) for envs in (ours, theirs)))

    single.unwrapped.scenario = changes[5]
    fresh = FilteredObservation(gym.make("GenSync-v0", scenario=changes[5]))
    np.testing.assert_equal(single.reset(seed=1), fresh.reset(seed=1))
    np.testing.assert_equal(infos_of(single, governor(0, 9)), infos_of(fresh, governor(0, 9)))


def test_a_filter_of_ones_own_need_not_call_the_base_constructor():
    class Speed(Filter):
        entries = {"speed": (-1.0, 1.0, 1.0)}  # noqa: RUF012

        def __init__(self, gain):
            self.gain = gain

        def _advance(self, observations, state, starts, following, added):
            added[:, 0] = self.gain * observations[:, 2]

    observations, _ = gym.make_vec("GenSync-v0", 2).reset(seed=0)
    extended, _ = (own := Speed(2.0)).update(observations, None, np.ones(2, bool))
    assert extended[:, 8].tolist() == [-1, -1]
    assert own.names == (*gym_gensync.OBSERVATION_NAMES, "speed")
