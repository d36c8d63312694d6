"""PPO in one file of plain torch: train, export to ONNX, and enter the benchmark.

It needs torch, onnxscript and the onnx extra. Run it with --help for its options.
"""

import argparse
import time

import gymnasium as gym
import numpy as np
import torch
from torch import nn

import gym_gensync

ID = "GenSyncClean-v0"
TRAINING_SEED, VALIDATION_SEED = 2**48, 2**40
ENVS, ROLLOUT, EPOCHS, MINIBATCH = 256, 64, 5, 1024
GAMMA, LAMBDA, CLIP, LEARNING_RATE = 0.995, 0.95, 0.2, 2e-3


class Network(nn.Module):
    """It scales the observation itself, so the exported file needs nothing beside it."""

    def __init__(self, outputs: int) -> None:
        super().__init__()
        self.register_buffer("sizes", torch.tensor([0.5, 1, 2, 2, 1, 1, 1, 1]))
        self.layers = nn.Sequential(
            nn.Linear(8, 64), nn.Tanh(), nn.Linear(64, 64), nn.Tanh(), nn.Linear(64, outputs)
        )

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return self.layers((observations / self.sizes).clamp(-5, 5))


class Agent(nn.Module):
    def __init__(self) -> None:
        super().__init__()
        self.actor, self.critic = Network(2), Network(1)
        self.log_std = nn.Parameter(torch.full((2,), -0.5))
        with torch.no_grad():
            self.actor.layers[-1].weight *= 0.01
            # Left at 0, a new policy would close within a few steps and never see an approach.
            self.actor.layers[-1].bias[:] = torch.tensor([0.0, -0.8])

    def policy(self, observations: torch.Tensor) -> torch.distributions.Normal:
        means = self.actor(observations)
        return torch.distributions.Normal(means, self.log_std.exp(), validate_args=False)

    def value(self, observations: np.ndarray | torch.Tensor) -> torch.Tensor:
        return self.critic(torch.as_tensor(observations))[:, 0]


@torch.no_grad()
def collect(
    agent: Agent, envs: gym.vector.VectorEnv, observations: np.ndarray
) -> tuple[list[torch.Tensor], np.ndarray]:
    """A rollout's observations, actions, log-probabilities, advantages and returns."""
    steps = []
    for _ in range(ROLLOUT):
        seen = torch.as_tensor(observations)
        policy, value = agent.policy(seen), agent.value(seen)
        actions = policy.sample()
        observations, rewards, terminated, truncated, infos = envs.step(actions.numpy())
        ended = terminated | truncated
        # An ended slot has been reset already, so what followed its action is in the info.
        following = np.where(ended[:, None], infos["final_obs"], observations)
        future = GAMMA * agent.value(following) * torch.as_tensor(~terminated)
        surprise = torch.as_tensor(rewards).float() + future - value
        goes_on = torch.as_tensor(~ended)
        steps.append((seen, actions, policy.log_prob(actions).sum(1), surprise, value, goes_on))
    seen, actions, log_probs, advantages, values, goes_on = map(
        torch.stack, zip(*steps, strict=True)
    )
    for step in reversed(range(ROLLOUT - 1)):
        advantages[step] += GAMMA * LAMBDA * goes_on[step] * advantages[step + 1]
    rollout = (seen, actions, log_probs, advantages, advantages + values)
    return [part.flatten(0, 1) for part in rollout], observations


def improve(agent: Agent, optimizer: torch.optim.Optimizer, rollout: list[torch.Tensor]) -> None:
    for _ in range(EPOCHS):
        for rows in torch.randperm(ENVS * ROLLOUT).split(MINIBATCH):
            seen, actions, log_probs, advantages, returns = (part[rows] for part in rollout)
            advantages = (advantages - advantages.mean()) / (advantages.std() + 1e-8)
            ratio = (agent.policy(seen).log_prob(actions).sum(1) - log_probs).exp()
            gain = torch.min(ratio * advantages, ratio.clamp(1 - CLIP, 1 + CLIP) * advantages)
            optimizer.zero_grad()
            (0.5 * (agent.value(seen) - returns).square().mean() - gain.mean()).backward()
            nn.utils.clip_grad_norm_(agent.parameters(), 0.5)
            optimizer.step()


def train(steps: int, seed: int) -> Network:
    torch.manual_seed(seed)
    envs = gym.make_vec(ID, ENVS, autoreset_mode="SameStep", info="numeric")
    observations, _ = envs.reset(seed=TRAINING_SEED + seed * ENVS)
    agent, began = Agent(), time.perf_counter()
    optimizer = torch.optim.Adam(agent.parameters(), eps=1e-5)
    rounds = max(steps // (ENVS * ROLLOUT), 1)
    for done in range(1, rounds + 1):
        optimizer.param_groups[0]["lr"] = LEARNING_RATE * (1 - (done - 1) / rounds)
        rollout, observations = collect(agent, envs, observations)
        improve(agent, optimizer, rollout)
        if done % 30 == 0 or done == rounds:
            played = gym_gensync.evaluate(agent.actor, ID, episodes=200, seed=VALIDATION_SEED)
            print(
                f"{done * ENVS * ROLLOUT:,} steps, {time.perf_counter() - began:.0f} s: "
                f"{played.episodes['is_success'].mean():.1%} safe on validation seeds"
            )
    return agent.actor.eval()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--steps", type=int, default=3_000_000)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--episodes", type=int, default=500, help="in each case that is scored")
    parser.add_argument("--out", default="ppo.onnx")
    options = parser.parse_args()
    torch.set_num_threads(1)

    actor = train(options.steps, options.seed)
    torch.onnx.export(
        actor,
        (torch.zeros(2, 8),),
        options.out,
        dynamic_shapes=({0: "batch"},),
        external_data=False,
        verbose=False,
    )

    scored = gym_gensync.evaluate(
        {"torch": actor, "onnx": options.out}, ID, episodes=options.episodes
    )
    for name, episodes in scored.episodes.groupby("controller", sort=False):
        safe, mean_return = episodes[["is_success", "return"]].mean()
        print(f"{name}: {safe:.1%} safe, return {mean_return:.4f}")
    entered = gym_gensync.benchmark([options.out, "autosync"], episodes=options.episodes)
    print(entered.episodes.pivot_table("is_success", "case", "controller", sort=False).round(3))


if __name__ == "__main__":
    main()
