"""``evaluate``: several controllers on the very same episodes."""

import hashlib
import numbers
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from gym_gensync.arrays import Columns
from gym_gensync.control.loading import ControllerSpec, source_file
from gym_gensync.evaluation.job import Job, Shard
from gym_gensync.evaluation.parallel import workers as running
from gym_gensync.evaluation.parallel.store import ShardStore
from gym_gensync.evaluation.statistics import paired_differences, summarise
from gym_gensync.output import refuse_to_replace
from gym_gensync.scenario.files import PathLike, changed_fields, resolve_scenario, scenario_fields
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal
from gym_gensync.version import __version__

FORMAT_VERSION = 1
MOST_ROWS = 20_000_000
MOST_SEED = 2**62
FILES = ("episodes.csv", "summary.json", "comparison.png", "report.html")

Controllers = ControllerSpec | Sequence[ControllerSpec] | Mapping[str, ControllerSpec]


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
    scenario: Scenario | PathLike | None = None,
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
        out: A folder for the results. Repeating an interrupted call resumes it.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes to use.
        scheduler: The address of a Dask scheduler, in place of local processes.
        progress: Called with the episodes done and their total.
        **overrides: Any field of ``Scenario``.
    """
    job = make_job(controllers, resolve_scenario(env_id, scenario, **overrides))
    _check_range("episodes", episodes, 1, MOST_ROWS // len(job.names))
    _check_range("seed", seed, 0, MOST_SEED)
    _check_range("workers", workers, 1, running.MOST_WORKERS)
    if scheduler is not None and workers != 1:
        raise ValueError("choose either workers or a scheduler")
    folder = None if out is None else Path(out)
    if folder is not None:
        refuse_to_replace([folder / name for name in FILES], overwrite)
    described = {name: _describe(job, number) for number, name in enumerate(job.names)}
    env_id, fields = env_id.removeprefix("gym_gensync:"), scenario_fields(job.scenario)
    changed = changed_fields(job.scenario, env_id)
    identity = {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "title": f"{env_id}{f' with other {_listed(changed)}' if changed else ''}, "
        f"seeds {seed} to {seed + episodes - 1}",
        "env_id": env_id,
        "changed_fields": changed,
        "scenario": fields,
        "seeds": {"first": int(seed), "count": int(episodes)},
        "controllers": described,
        "order": job.names,
    }
    store = None if folder is None else ShardStore(folder, identity, overwrite)
    shards = job.shards(int(seed), int(episodes))
    finished = _finish(job, shards, store, workers, scheduler, progress)

    by_name = {
        name: _joined([finished[shard] for shard in shards if shard.controller == number])
        for number, name in enumerate(job.names)
    }
    summary = {key: value for key, value in identity.items() if key != "order"} | {
        "controllers": {name: described[name] | summarise(by_name[name]) for name in job.names},
        "paired_differences": paired_differences(by_name),
    }
    table = pd.concat(by_name, names=["controller"]).reset_index(level=0).reset_index(drop=True)
    evaluation = Evaluation(table, summary)
    if folder is not None and store is not None:
        from gym_gensync.evaluation.report.files import write_results

        write_results(job, by_name, summary, folder)
        store.remove()
    return evaluation


def make_job(controllers: Controllers, scenario: Scenario) -> Job:
    if isinstance(controllers, Mapping):
        named = list(controllers.items())
    else:
        several = isinstance(controllers, Sequence) and not isinstance(controllers, str)
        listed: Any = controllers if several else [controllers]
        named = [(_name_of(controller), controller) for controller in listed]
    if not named:
        raise ValueError("name at least one controller")
    names = tuple(str(name) for name, _ in named)
    for name in names:
        if names.count(name) > 1:
            raise ValueError(f"the controller {name!r} is named twice")
    return Job(scenario, Nominal.of(scenario), names, tuple(spec for _, spec in named))


def _name_of(controller: ControllerSpec) -> str:
    if isinstance(controller, str | os.PathLike):
        return os.fspath(controller)
    return str(getattr(controller, "__name__", type(controller).__name__))


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more fields"


def _check_range(name: str, value: object, least: int, most: int) -> None:
    if not (isinstance(value, numbers.Integral) and least <= int(value) <= most):
        raise ValueError(f"{name} must be a whole number from {least} to {most:,}, got {value!r}")


def _describe(job: Job, number: int) -> dict[str, Any]:
    """Build the controller once, so that a mistake shows before any work is done."""
    _, built = job.prepare(number, 1)
    file = source_file(job.controllers[number], built)
    return {
        "reads_truth": bool(getattr(built, "reads_truth", False)),
        "source_sha256": file and hashlib.sha256(file.read_bytes()).hexdigest(),
    }


def _finish(
    job: Job,
    shards: list[Shard],
    store: ShardStore | None,
    workers: int,
    scheduler: str | None,
    progress: Callable[[int, int], None],
) -> dict[Shard, Columns]:
    saved = {shard: store.load(shard) for shard in shards} if store else {}
    finished = {shard: columns for shard, columns in saved.items() if columns is not None}
    left = [shard for shard in shards if shard not in finished]
    if scheduler is not None:
        results = running.run_on_dask(job, left, scheduler)
    elif workers > 1:
        results = running.run_on_processes(job, left, workers)
    else:
        results = running.run_here(job, left)
    done, total = (sum(shard.size for shard in group) for group in (finished, shards))
    progress(done, total)
    for shard, columns in results:
        if store:
            store.save(shard, columns)
        finished[shard] = columns
        done += shard.size
        progress(done, total)
    return finished


def _joined(parts: list[Columns]) -> pd.DataFrame:
    return pd.DataFrame({name: np.concatenate([part[name] for part in parts]) for name in parts[0]})
