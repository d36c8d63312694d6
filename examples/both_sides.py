"""Train a synchronizer and an attacker in turn. It needs the ``train`` extra.

python examples/both_sides.py [STEPS_A_TURN] [ROUNDS]
"""

import sys

from stable_baselines3 import PPO

import gym_gensync
from gym_gensync import GenSyncVecEnv
from gym_gensync.learning.attacking import learn_attacker

steps = int(sys.argv[1]) if len(sys.argv) > 1 else 1_500_000
rounds = int(sys.argv[2]) if len(sys.argv) > 2 else 3
# With one PMU the attacker always wins. With three, the synchronizer can learn to outvote it.
ID = "GenSyncThreePmu-v0"

env = GenSyncVecEnv(ID, num_envs=256, spoof="none")
settings = {"n_steps": 64, "batch_size": 1024, "n_epochs": 5, "gamma": 0.995, "learning_rate": 1e-3}
model = PPO("MlpPolicy", env, policy_kwargs={"log_std_init": -0.5}, seed=0, **settings)
# A fresh policy would command the breaker within a few steps, and never see an approach.
model.policy.action_net.bias.data[1] = -0.8
env.seed(2**48)


def report(turn: str) -> None:
    result = gym_gensync.evaluate({"mine": model}, scenario=env.scenario, episodes=200, seed=2**40)
    safe, unsafe = (result.summary["controllers"]["mine"][k]["rate"] for k in ("safe", "unsafe"))
    print(f"{turn}: {safe:.1%} safe, {unsafe:.1%} unsafe", flush=True)


model.learn(steps)
report("no attacker")
for number in range(1, rounds + 1):
    attacker = learn_attacker(model, ID, steps=steps // 3 + 1, seed=number)
    env.scenario = env.scenario.replace(spoof=attacker)
    report(f"round {number}, after the attacker's turn")
    model.learn(steps, reset_num_timesteps=False)
    report(f"round {number}, after the synchronizer's turn")
