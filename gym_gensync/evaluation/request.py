"""What an evaluation or a suite is asked to run: its limits, its seeds, and what it resumes."""

import secrets
from pathlib import Path
from typing import Any, Literal

from gym_gensync.evaluation.job import MOST_SEED
from gym_gensync.evaluation.parallel.store import ShardStore, resumable_seeds
from gym_gensync.evaluation.parallel.workers import MOST_WORKERS
from gym_gensync.evaluation.rollout import FRESH_SEEDS
from gym_gensync.scenario.files import PathLike
from gym_gensync.validation import check_range

MOST_ROWS = 20_000_000
Seed = int | Literal["fresh"]


def check_request(
    episodes: int, runs: int, seed: Seed, workers: int, scheduler: str | None
) -> int | str:
    """Refuse what is out of range for this many runs of the episodes, and say where to run them."""
    check_range("episodes", episodes, 1, MOST_ROWS // runs)
    if not isinstance(seed, str):
        check_range("seed", seed, 0, MOST_SEED)
    elif seed != "fresh":
        raise ValueError(f"seed must be a whole number or 'fresh', got {seed[:60]!r}")
    check_range("workers", workers, 1, MOST_WORKERS)
    if scheduler is not None and workers != 1:
        raise ValueError("choose either workers or a scheduler")
    return int(workers) if scheduler is None else scheduler


def begin(
    identity: dict[str, Any],
    controllers: dict[str, Any],
    seed: Seed,
    episodes: int,
    out: PathLike | None,
    overwrite: bool,
) -> tuple[dict[str, Any], ShardStore | None]:
    """The identity with its seeds, and the store in which a run that has a folder keeps shards.

    Fresh seeds are drawn here, unless the very same request drew some and was interrupted.
    """
    lineup = {"controllers": controllers, "order": list(controllers)}
    seeds: dict[str, Any] = {"first": 0 if seed == "fresh" else int(seed), "count": int(episodes)}
    if seed == "fresh":
        seeds |= {"first": secrets.choice(FRESH_SEEDS), "fresh": True}
        kept = None if out is None else resumable_seeds(Path(out), identity | lineup)
        if kept and kept | {"first": seeds["first"]} == seeds:
            seeds = kept
    first = seeds["first"]
    span = f"{'fresh ' * (seed == 'fresh')}seeds {first} to {first + int(episodes) - 1}"
    identity = identity | {"title": f"{identity['title']}, {span}", "seeds": seeds}
    return identity, None if out is None else ShardStore(Path(out), identity | lineup, overwrite)
