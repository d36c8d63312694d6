"""What a training run is asked for. Importing this needs no extra."""

import importlib
from typing import Annotated, Any, Literal

from pydantic import Field, model_validator

from gym_gensync.validation import Frozen

COST_LIMIT = 0.01


class TrainingSettings(Frozen):
    """The settings of a run of ``gensync train``."""

    algorithm: Literal["ppo", "ppo-lagrangian", "recurrent-ppo", "sac", "dqn"] = "ppo"
    """The reinforcement learning algorithm, from Stable-Baselines3 or sb3-contrib."""
    filter: Literal["none", "bank", "estimate", "certificate", "motion"] = "none"
    """The kind of filter whose entries are appended to the observation."""
    steps: Annotated[int, Field(ge=1, le=10**10)] | None = None
    """How many env steps to train for. None takes the algorithm's own budget."""
    seed: Annotated[int, Field(ge=0, lt=2**16)] = 0
    """The seed of the network's first weights and of the training episodes."""
    checkpoints: Annotated[int, Field(ge=1, le=10_000)] = 10
    """How many times the policy is validated and saved."""
    validation_episodes: Annotated[int, Field(ge=1, le=100_000)] = 500
    """How many validation episodes each checkpoint is scored on."""
    threads: Annotated[int, Field(ge=1, le=1024)] = 1
    """How many threads torch may use."""
    machines: Annotated[tuple[str, ...], Field(min_length=1, max_length=4)] | None = None
    """Kinds of real machine to learn on side by side, in place of the scenario's one."""
    cost_limit: Annotated[float, Field(ge=1e-4, le=1)] | None = None
    """The share of episodes that ``"ppo-lagrangian"`` may close unsafely, by default 0.01."""
    recipe: Literal[1, 2] | None = None
    """The version of the algorithm's recipe. None takes the latest, or a resumed run's own."""

    @model_validator(mode="before")
    @classmethod
    def _suits_the_algorithm(cls, given: dict[str, Any]) -> dict[str, Any]:
        has_limit = given.get("cost_limit") is not None
        if given.get("algorithm") != "ppo-lagrangian":
            if has_limit:
                raise ValueError("only ppo-lagrangian holds a cost_limit")
            return given
        if given.get("recipe") == 1:
            raise ValueError("ppo-lagrangian has no recipe 1")
        return given if has_limit else given | {"cost_limit": COST_LIMIT}


def algorithm_name(typed: str) -> str:
    return typed.lower().replace("_", "-").replace("recurrentppo", "recurrent-ppo")


class AttackerSettings(Frozen):
    """The settings of a run that trains an attacker."""

    steps: Annotated[int, Field(ge=1, le=10**10)] = 1_000_000
    """How many env steps to train for."""
    seed: Annotated[int, Field(ge=0, lt=2**16)] = 0
    """The seed of the network's first weights and of the training episodes."""
    episodes: Annotated[int, Field(ge=1, le=100_000)] = 200
    """Each checkpoint is tried on this many validation episodes."""


def learning(module: str) -> Any:
    """Import a module of ``gym_gensync.learning``, which needs the ``train`` extra."""
    try:
        return importlib.import_module(f"gym_gensync.learning.{module}")
    except ImportError as error:
        raise ValueError(f"training needs {error.name}: pip install 'gym-gensync[train]'") from None
