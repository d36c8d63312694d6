"""What a training run is asked for. Importing this needs no extra."""

from typing import Annotated, Literal

from pydantic import Field

from gym_gensync.validation import Frozen


class TrainingSettings(Frozen):
    """The settings of a run of ``gensync train``."""

    algorithm: Literal["ppo", "sac", "recurrent-ppo", "dqn"] = "ppo"
    """The reinforcement learning algorithm, from Stable-Baselines3 or sb3-contrib."""
    filter: Literal["none", "bank", "estimate", "certificate"] = "none"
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


class AttackerSettings(Frozen):
    """The settings of a run that trains an attacker."""

    steps: Annotated[int, Field(ge=1, le=10**10)] = 1_000_000
    """How many env steps to train for."""
    seed: Annotated[int, Field(ge=0, lt=2**16)] = 0
    """The seed of the network's first weights and of the training episodes."""
    episodes: Annotated[int, Field(ge=1, le=100_000)] = 200
    """Each checkpoint is tried on this many validation episodes."""
