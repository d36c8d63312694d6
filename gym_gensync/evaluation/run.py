"""``evaluate``: several controllers on the very same episodes."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gym_gensync.evaluation.job import MOST_SEED, Job, Result
from gym_gensync.evaluation.lineup import Controllers, WrappersByController, describe, make_job
from gym_gensync.evaluation.parallel.schedule import finish_shards
from gym_gensync.evaluation.parallel.store import UNFINISHED, ShardStore
from gym_gensync.evaluation.parallel.workers import MOST_WORKERS
from gym_gensync.evaluation.statistics import paired_differences, summarise
from gym_gensync.output import claimed, staged
from gym_gensync.plant.field.machines import RealMachine
from gym_gensync.scenario.files import (
    GivenScenario,
    PathLike,
    changed_fields,
    resolve_scenario,
    scenario_fields,
)
from gym_gensync.validation import check_range
from gym_gensync.version import __version__

FORMAT_VERSION = 1
MOST_ROWS = 20_000_000
FILES = ("episodes.csv", "summary.json", "comparison.png", "report.html")


@dataclass(frozen=True)
class Evaluation:
    episodes: pd.DataFrame
    """One row for each controller and seed, as in ``episodes.csv``."""
    summary: dict[str, Any]
    """As in ``summary.json``."""


def evaluate(
    controllers: Controllers,
    env_id: str = "GenSync-v0",
    *,
    episodes: int = 1000,
    seed: int = 0,
    scenario: GivenScenario = None,
    wrappers: WrappersByController = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
    **overrides: Any,
) -> Evaluation:
    """Run each controller on the episodes with seeds ``seed`` to ``seed + episodes − 1``.

    Args:
        controllers: Whatever ``make_controller`` takes: one, a list, or a mapping from names.
        env_id: The id whose scenario is used, unless ``scenario`` is given.
        wrappers: A function from our vector env to the one that a policy was trained on, with
            Gymnasium's vector wrappers or Stable-Baselines3's. Installed controllers, ``.npz``
            policies and any ``BatchController`` that are compared with that policy go without it.
            A mapping gives a function for each controller that it names.
        out: A folder for the results. Repeating an interrupted call resumes it.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes to use.
        scheduler: The address of a Dask scheduler, in place of local processes.
        progress: Called with the episodes done and their total.
        **overrides: Any field of ``Scenario``.
    """
    job = make_job(controllers, resolve_scenario(env_id, scenario, **overrides), wrappers)
    where = check_request(episodes, len(job.names), seed, workers, scheduler)
    identity = _identity(job, env_id.removeprefix("gym_gensync:"), int(seed), int(episodes))
    shards, store = job.shards(int(seed), int(episodes)), None
    with contextlib.nullcontext() if out is None else claimed(Path(out), FILES, overwrite):
        job, described, to_resume = describe(job)
        if out is not None:
            marker = identity | {"controllers": to_resume, "order": job.names}
            store = ShardStore(Path(out), marker, overwrite)
        digests = [described[name]["source_sha256"] for name in job.names]
        finished = finish_shards(job, shards, digests, store, where, progress)

        by_name = {}
        for number, name in enumerate(job.names):
            parts = [finished[shard] for shard in shards if shard.controller == number]
            by_name[name] = joined(parts)
            described[name]["reads_truth"] |= any(part.reads_truth for part in parts)
        summary = identity | {
            "controllers": {name: described[name] | summarise(by_name[name]) for name in job.names},
            "paired_differences": paired_differences(by_name),
        }
        if out is not None:
            from gym_gensync.evaluation.report.files import write_results

            with replacing_results(Path(out)) as scratch:
                write_results(job, by_name, summary, scratch)
    return Evaluation(one_table(by_name), summary)


def check_request(
    episodes: int, runs: int, seed: int, workers: int, scheduler: str | None
) -> int | str:
    """Refuse what is out of range for this many runs of the episodes, and say where to run them."""
    check_range("episodes", episodes, 1, MOST_ROWS // runs)
    check_range("seed", seed, 0, MOST_SEED)
    check_range("workers", workers, 1, MOST_WORKERS)
    if scheduler is not None and workers != 1:
        raise ValueError("choose either workers or a scheduler")
    return int(workers) if scheduler is None else scheduler


def replacing_results(out: Path) -> contextlib.AbstractContextManager[Path]:
    """A scratch folder whose files replace an earlier evaluation's or benchmark's as a whole."""
    pictures = ["comparison.png", "heat_map.png"] if (out / "summary.json").exists() else []
    return staged(out, remove=[UNFINISHED, *pictures])


def one_table(by_name: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(by_name, names=["controller"]).reset_index(level=0).reset_index(drop=True)


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more fields"


def _identity(job: Job, env_id: str, seed: int, episodes: int) -> dict[str, Any]:
    """What the results say of how they were made, but for the controllers."""
    changed, machine = changed_fields(job.scenario, env_id), job.scenario.machine
    name, others = env_id, changed
    if machine is not None:
        name += f" ({machine.kind})"
        if machine == RealMachine(kind=machine.kind):
            others = [field for field in changed if field != "machine"]
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "title": f"{name}{f' with other {_listed(others)}' if others else ''}, "
        f"seeds {seed} to {seed + episodes - 1}",
        "env_id": env_id,
        "changed_fields": changed,
        "scenario": scenario_fields(job.scenario),
        "seeds": {"first": seed, "count": episodes},
    }


def joined(parts: list[Result]) -> pd.DataFrame:
    names = parts[0].columns
    return pd.DataFrame(
        {name: np.concatenate([part.columns[name] for part in parts]) for name in names}
    )
