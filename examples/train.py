"""Train PPO with Stable-Baselines3 on the native vector env. It needs the ``train`` extra.

python examples/train.py [STEPS]
"""

import sys

from stable_baselines3 import PPO
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecMonitor

import gym_gensync
from gym_gensync import GenSyncVecEnv

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 2_000_000

env = VecMonitor(GenSyncVecEnv("GenSyncClean-v0", num_envs=256))
model = PPO(
    "MlpPolicy",
    env,
    n_steps=64,
    batch_size=1024,
    n_epochs=5,
    gamma=0.995,
    learning_rate=LinearSchedule(2e-3, 5e-5, 1.0),
    policy_kwargs={"log_std_init": -0.5},
    device="cpu",
    seed=0,
)
# A fresh policy would command the breaker within a few steps, and never see an approach.
model.policy.action_net.bias.data[1] = -0.8
# PPO's seed also seeded the env. Move training far from the evaluation seeds, which start at 0.
env.seed(2**48)
model.learn(steps)

result = gym_gensync.evaluate({"mine": model, "autosync": "autosync"}, "GenSyncClean-v0")
for name, figures in result.summary["controllers"].items():
    print(f"{name}: {figures['safe']['rate']:.1%} safe, {figures['unsafe']['rate']:.1%} unsafe")
