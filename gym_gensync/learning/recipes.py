"""Each algorithm's defaults, tuned on validation seeds for a processor without a GPU."""

from dataclasses import dataclass, replace
from typing import Any

import torch
from sb3_contrib import RecurrentPPO
from stable_baselines3 import DQN, PPO, SAC
from stable_baselines3.common.utils import LinearSchedule
from stable_baselines3.common.vec_env import VecEnv

from gym_gensync.filters.base import Filter
from gym_gensync.filters.sb3 import ScaledInput
from gym_gensync.learning.recurrent import WholeSequencePolicy
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.spaces import BREAKER_ACTION

_INPUT_CLIP = 5.0
_SHORT_STEPS = 800_000
# A fresh Gaussian policy would close within three steps, and never see an approach. Starting its
# breaker output here gives episodes of several seconds.
_FIRST_BREAKER_OUTPUT = -0.8
# The same for discrete actions: the first score of "close", where the others are near 0.
_FIRST_CLOSE_SCORE = -3.0
# With a coach a command ends no episode at first, so a fresh policy gives one on every fourth step.
_COACHED_BREAKER_OUTPUT, _BREAKER_LOG_STD = 0.3, -1.2


@dataclass(frozen=True)
class Recipe:
    algorithm: Any
    policy: Any
    envs: int
    steps: int
    arguments: dict[str, Any]
    policy_arguments: dict[str, Any]
    is_coached: bool = False

    def paced(self, steps: int) -> "Recipe":
        """A short run takes fewer envs and smaller batches, so that it makes enough updates."""
        halvings = sum(steps < _SHORT_STEPS / 2**n for n in range(3)) if self.is_coached else 0
        smaller = {"batch_size": self.arguments["batch_size"] >> halvings}
        return replace(self, envs=self.envs >> halvings, arguments=self.arguments | smaller)


_PPO = {
    "n_steps": 64,
    "batch_size": 1024,
    "n_epochs": 5,
    "gamma": 0.995,
    "gae_lambda": 0.95,
    "learning_rate": LinearSchedule(2e-3, 5e-5, 1.0),
}
FIRST_RECIPES = {
    "ppo": Recipe(
        PPO, "MlpPolicy", 256, 3_000_000, _PPO, {"net_arch": [64, 64], "log_std_init": -0.5}
    ),
    "recurrent-ppo": Recipe(
        RecurrentPPO,
        "MlpLstmPolicy",
        128,
        1_000_000,
        _PPO | {"n_steps": 32},
        {"net_arch": [64], "lstm_hidden_size": 64, "log_std_init": -0.5},
    ),
    "sac": Recipe(
        SAC,
        "MlpPolicy",
        64,
        500_000,
        {
            "buffer_size": 500_000,
            "learning_starts": 0,
            "batch_size": 256,
            "gradient_steps": 4,
            "gamma": 0.99,
            "tau": 0.02,
            "learning_rate": LinearSchedule(1.5e-3, 1e-4, 1.0),
            "ent_coef": "auto_0.01",
        },
        {"net_arch": [64, 64]},
    ),
    "dqn": Recipe(
        DQN,
        "MlpPolicy",
        64,
        1_000_000,
        {
            "buffer_size": 300_000,
            "learning_starts": 0,
            "batch_size": 256,
            "train_freq": 1,
            "gradient_steps": 2,
            "gamma": 0.98,
            "n_steps": 3,
            "target_update_interval": 6400,
            "learning_rate": LinearSchedule(1e-3, 5e-5, 1.0),
            # A random action closes one time in four, so exploring more would end most approaches.
            "exploration_initial_eps": 0.1,
            "exploration_final_eps": 0.01,
            "exploration_fraction": 0.3,
        },
        {"net_arch": [128, 128]},
    ),
}
"""Recipe 1, in which the learner meets the env as it is. Attackers learn by its PPO too."""

# A step of the env costs far less than an update, so each is learned from only twice.
_COACHED_PPO = {
    "n_steps": 16,
    "batch_size": 1024,
    "n_epochs": 2,
    "gamma": 0.99,
    "gae_lambda": 0.9,
    "max_grad_norm": 10.0,  # Tight clipping would take the weight from rare unsafe closures.
    "learning_rate": LinearSchedule(3e-3, 1.5e-4, 1.0),
}
_DENSE = {"net_arch": [64, 64], "optimizer_kwargs": {"fused": True, "eps": 1e-5}}
_LSTM = _DENSE | {"net_arch": [64], "lstm_hidden_size": 48, "enable_critic_lstm": False}
RECIPES = FIRST_RECIPES | {
    **dict.fromkeys(
        ("ppo", "ppo-lagrangian"),
        Recipe(PPO, "MlpPolicy", 512, 3_000_000, _COACHED_PPO, _DENSE, True),
    ),
    "recurrent-ppo": Recipe(
        RecurrentPPO, WholeSequencePolicy, 512, 3_000_000, _COACHED_PPO, _LSTM, True
    ),
}


def suited(recipe: Recipe, scenario: Scenario) -> Scenario:
    """The scenario with the actions that the algorithm needs, and the info that a run reads."""
    if recipe.algorithm is SAC and scenario.actions == "discrete":
        raise ValueError("sac needs continuous actions: choose dqn, ppo or recurrent-ppo")
    actions = "discrete" if recipe.algorithm is DQN else scenario.actions
    changed = (actions, "plain") != (scenario.actions, scenario.info)
    return scenario.replace(actions=actions, info="plain") if changed else scenario


def spoof_share(steps: int, budget: int) -> float:
    """With no coach, there is none of the spoof until 30% of the budget, and all of it from 70%.

    Met with whole spoofs from the start, a policy settles on never closing.
    """
    return min(max((steps / budget - 0.3) / 0.4, 0.0), 1.0)


def scaled_model(recipe: Recipe, env: VecEnv, sizes: list[float], seed: int) -> Any:
    """A model that divides each entry of its observation by these typical sizes."""
    scaling = {
        "features_extractor_class": ScaledInput,
        "features_extractor_kwargs": {"sizes": sizes, "clip": _INPUT_CLIP},
    }
    return recipe.algorithm(
        recipe.policy,
        env,
        policy_kwargs=recipe.policy_arguments | scaling,
        seed=seed,
        device="cpu",
        **recipe.arguments,
    )


def new_model(recipe: Recipe, env: VecEnv, used: Filter, seed: int) -> Any:
    model = scaled_model(recipe, env, used.typical_sizes.tolist(), seed)
    close = list(used.spaces.choices).index("close")
    with torch.no_grad():
        if recipe.algorithm is SAC:
            model.policy.actor.mu.bias[BREAKER_ACTION] = _FIRST_BREAKER_OUTPUT
            model.policy.actor.log_std.bias[BREAKER_ACTION] = -0.5
        elif recipe.algorithm is DQN:
            for network in (model.q_net, model.q_net_target):
                network.q_net[-1].bias[close] = _FIRST_CLOSE_SCORE
        elif used.spaces.discrete:
            model.policy.action_net.bias[close] = 0.0 if recipe.is_coached else _FIRST_CLOSE_SCORE
        else:
            first = _COACHED_BREAKER_OUTPUT if recipe.is_coached else _FIRST_BREAKER_OUTPUT
            model.policy.action_net.bias[BREAKER_ACTION] = first
    return model


def keep_exploring(model: Any) -> None:
    """Fix the breaker's noise. If it shrank, a policy that stopped closing could never resume."""
    if hasattr(model.policy, "log_std"):
        model.policy.log_std.data[BREAKER_ACTION] = _BREAKER_LOG_STD
