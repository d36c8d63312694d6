"""Small Stable-Baselines3 models, and what they score in the very env that they were trained in."""

import gymnasium as gym
import numpy as np
import pytest

import gym_gensync

sb3 = pytest.importorskip("stable_baselines3")
vec_env = pytest.importorskip("stable_baselines3.common.vec_env")

BRIEF = {"horizon_s": 1.5}
EPISODES = 4


def native(seed=10**9, **fields):
    return gym_gensync.GenSyncVecEnv(num_envs=EPISODES, seed=seed, **BRIEF | fields)


def trained(env, name="PPO", seed=10**9, steps=64, callback=None, **options):
    """A model whose governor action depends strongly on all that it sees."""
    options |= {"n_steps": 8, "batch_size": 8} if name == "PPO" else {"buffer_size": 200}
    model = getattr(sb3, name)(
        "MlpPolicy", env, seed=seed, policy_kwargs={"net_arch": [8]}, **options
    )
    if name == "PPO":
        model.policy.action_net.weight.data[0] *= 50
    return model.learn(steps, callback)


def own_returns(model, env):
    """The returns on the evaluation's first seeds, from a plain loop over an SB3 ``VecEnv``."""
    if normaliser := vec_env.unwrap_vec_normalize(env):
        normaliser.training = normaliser.norm_reward = False
    env.seed(0)
    observations, returns, running = env.reset(), np.zeros(EPISODES), np.ones(EPISODES, bool)
    while running.any():
        observations, rewards, done, _ = env.step(
            model.predict(observations, deterministic=True)[0]
        )
        returns += rewards * running
        running &= ~done
    return pytest.approx(returns, abs=1e-5)


def scored(controller, **arguments):
    return gym_gensync.evaluate(controller, episodes=EPISODES, **BRIEF | arguments)


def returns(controller, **arguments):
    return scored(controller, **arguments).episodes["return"].to_numpy()


def discretised(env, bins=3, **options):
    """``DiscretizeAction`` for a vector env, for which Gymnasium has no wrapper."""
    one = gym.wrappers.DiscretizeAction(gym.make("GenSync-v0"), bins, **options)
    return gym.wrappers.vector.TransformAction(
        env,
        lambda chosen: np.array([*map(one.action, chosen)]),
        single_action_space=one.action_space,
    )
