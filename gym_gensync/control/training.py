"""What a training run is asked for. The trainer itself is found through an entry point."""

from typing import Annotated, Literal

from pydantic import Field

from gym_gensync.validation import Frozen


class TrainingSettings(Frozen):
    algorithm: Literal["ppo", "sac", "recurrent-ppo", "dqn"] = "ppo"
    filter: Literal["none", "bank", "estimate", "certificate"] = "none"
    """What is appended to the observation."""
    steps: Annotated[int, Field(ge=1, le=10**10)] | None = None
    """By default the algorithm's own budget."""
    seed: Annotated[int, Field(ge=0, lt=2**16)] = 0
    checkpoints: Annotated[int, Field(ge=1, le=10_000)] = 10
    """How many times the policy is validated and saved."""
    validation_episodes: Annotated[int, Field(ge=1, le=100_000)] = 500
    threads: Annotated[int, Field(ge=1, le=1024)] = 1
    machines: Annotated[tuple[str, ...], Field(min_length=1, max_length=4)] | None = None
    """Kinds of real machine to learn on side by side, in place of the scenario's one."""


class AttackerSettings(Frozen):
    steps: Annotated[int, Field(ge=1, le=10**10)] = 1_000_000
    seed: Annotated[int, Field(ge=0, lt=2**16)] = 0
    episodes: Annotated[int, Field(ge=1, le=100_000)] = 200
    """Each checkpoint is tried on this many validation episodes."""
