"""Your own learning algorithm, as a curve beside ours. This one needs nothing but NumPy.

python examples/own_algorithm.py
"""

from functools import partial
from pathlib import Path

import gymnasium as gym
import numpy as np

import gym_gensync

OURS = Path(__file__).parents[1] / "docs" / "study"
CANDIDATES, TRIES = 50, 100


def policy(observations, gains):
    """It steers for the phase at which it would stop, and closes inside a window."""
    braking, stiffness, damping, phase_window, slip_window = np.exp(gains).T
    gap, slip = np.arctan2(observations[:, 0], observations[:, 1]), observations[:, 4]
    stop = np.angle(np.exp(1j * (gap + braking * slip * abs(slip))))
    close = (abs(gap) < phase_window) & (abs(slip) < slip_window)
    return np.column_stack([-stiffness * stop - damping * slip, close]).clip(-1, 1)


def cross_entropy(env_id, steps, seed):
    """Try many gains at once, and draw the next ones from around the best."""
    envs, lots = (
        gym.make_vec(env_id, CANDIDATES * TRIES, reward="sparse"),
        np.random.default_rng(seed),
    )
    envs.reset(seed=seed)
    mean, spread, taken = np.log([0.5, 2, 2, 0.1, 0.2]), 0.5, 0
    while taken < steps:
        drawn = lots.normal(mean, spread, (CANDIDATES, 5))
        (observations, _), returns, running = envs.reset(), 0, np.ones(envs.num_envs, bool)
        while running.any():
            actions = policy(observations, drawn.repeat(TRIES, axis=0))
            observations, rewards, terminated, truncated, _ = envs.step(actions)
            returns, taken = returns + running * rewards, taken + envs.num_envs
            running &= ~(terminated | truncated)
        best = drawn[returns.reshape(CANDIDATES, TRIES).sum(axis=1).argsort()[-10:]]
        mean, spread = best.mean(axis=0), best.std(axis=0) + 0.02
        yield taken, partial(policy, gains=mean)


if __name__ == "__main__":
    result = gym_gensync.study(cross_entropy, "Deadline", beside=OURS, out="results-study")
    for record in result.summary["results"]:
        print(f"{record['algorithm']}: final score {record['score']['iqm'][-1]:.1f}")
    print("The curves are in results-study/report.html")
