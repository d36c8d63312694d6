"""``study``: algorithms on tasks with several seeds each, at one budget of steps."""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.job import Shard
from gym_gensync.evaluation.lineup import by_name
from gym_gensync.evaluation.parallel.schedule import finish_shards
from gym_gensync.evaluation.parallel.store import ShardStore
from gym_gensync.evaluation.request import check_request
from gym_gensync.evaluation.rollout import VALIDATION_SEED
from gym_gensync.evaluation.run import replacing_results
from gym_gensync.learning.settings import TrainingSettings, algorithm_name, learning
from gym_gensync.learning.study_results import (
    FILES,
    FORMAT_VERSION,
    Study,
    read_study,
    summarised,
    write_study,
)
from gym_gensync.learning.study_runs import OwnAlgorithm, Runs, loaded
from gym_gensync.output import claimed
from gym_gensync.scenario.files import PathLike, resolve_scenario
from gym_gensync.scenario.presets import PRESETS, UNSAFE_PENALTY
from gym_gensync.suite.challenge import SHIFTS
from gym_gensync.text import file_digest
from gym_gensync.validation import as_list, check_range, unknown
from gym_gensync.version import __version__

Algorithm = str | OwnAlgorithm
STEPS = 6_000_000
_OURS = get_args(TrainingSettings.model_fields["algorithm"].annotation)
_PROTOCOL = ("seeds", "steps", "checkpoints", "episodes", "validation_seed")


@each_warning_once()
def study(
    algorithms: Algorithm | Sequence[Algorithm] | Mapping[str, Algorithm] = "ppo",
    tasks: str | Sequence[str] | None = None,
    seeds: int = 5,
    steps: int = STEPS,
    *,
    checkpoints: int = 10,
    episodes: int = 500,
    filter: str = "motion",
    cost_limit: float | None = None,
    beside: PathLike | None = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Study:
    """Train each algorithm on each task with several seeds, and compare their learning curves.

    Every run has the same budget of steps. At each checkpoint its policy is scored on the same
    validation episodes, as in the challenge's standard condition. No checkpoint is selected.

    An algorithm of your own is a function ``algorithm(env_id, steps, seed)``. It trains on envs
    that it makes from that id and seed, and after each update it yields the env steps that it has
    taken so far and its policy, in any form that ``evaluate`` takes. docs/study.md has an example.

    Args:
        algorithms: One algorithm, a list of them, or a mapping from the names that the results are
            to use. Each is a name that ``gensync train`` takes, a function, or ``"file.py:name"``.
        tasks: The names of tasks of the challenge, or any env ids. By default it is the six tasks.
        seeds: How many times each algorithm is trained on each task, from 1 to 1,000.
        steps: The budget of each run, in env steps.
        checkpoints: How many times each run is scored, at even intervals, from 1 to 1,000.
        episodes: How many validation episodes each checkpoint is scored on.
        filter: The filter behind which our own algorithms learn.
        cost_limit: The share of episodes that ``"ppo-lagrangian"`` may close unsafely.
        beside: The folder of a finished study, whose curves on these tasks are added to the
            results. It must have the same seeds, steps, checkpoints and episodes.
        out: A folder for the results. An interrupted call keeps its finished runs there, and
            resumes when it is repeated.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes share the runs, from 1 to 256. A run takes one core.
        scheduler: The address of a Dask scheduler to use in place of local processes.
        progress: A function that is called with the number of runs done and their total.

    Returns:
        The curves of all the runs, and their summary.

    Raises:
        ValueError: If an argument is not valid, or our algorithms lack the ``train`` extra.
        FileExistsError: If ``out`` holds results and ``overwrite`` is false, or is in use.
        RuntimeError: If a run fails. The message names it and the cause.
    """
    check_range("seeds", seeds, 1, 1000)
    check_range("steps", steps, 1, 10**10)
    check_range("checkpoints", checkpoints, 1, min(steps, 1000))
    where, ids = check_request(episodes, 1, 0, workers, scheduler), _env_ids(tasks)
    seeds, steps, checkpoints, episodes = map(int, (seeds, steps, checkpoints, episodes))
    usual = TrainingSettings(
        filter=filter, steps=steps, checkpoints=checkpoints, validation_episodes=episodes
    )
    given = by_name(algorithms, "algorithm")
    chosen = {name: _prepared(own, usual, cost_limit) for name, own in given.items()}
    described = {name: _described(own) for name, own in chosen.items()}
    if cost_limit is not None and not any(own.get("cost_limit") for own in described.values()):
        raise ValueError("only ppo-lagrangian holds a cost_limit")
    summary = {"format_version": FORMAT_VERSION, "package_version": __version__, "tasks": [*ids]}
    summary |= zip(_PROTOCOL, (seeds, steps, checkpoints, episodes, VALIDATION_SEED), strict=True)
    others = Study(pd.DataFrame(), {"algorithms": {}})
    if beside is not None:
        others = _comparable(Path(beside), summary, described)
    marks = tuple(-(-steps * number // checkpoints) for number in range(1, checkpoints + 1))
    runs = Runs(tuple(chosen), tuple(chosen.values()), tuple(ids.values()), marks, episodes)
    places = itertools.product(range(len(chosen)), range(len(ids)), range(seeds))
    shards = [Shard(algorithm, seed, 1, task) for algorithm, task, seed in places]
    with contextlib.nullcontext() if out is None else claimed(Path(out), FILES, overwrite):
        identity = summary | {"controllers": described, "order": [*chosen]}
        store = None if out is None else ShardStore(Path(out), identity, overwrite)
        found = finish_shards(runs, shards, lambda _: None, store, where, progress, replay=False)
        tables = [_curve(runs, [*ids], shard, found[shard].columns) for shard in shards]
        curves = pd.concat([*tables, others.curves], ignore_index=True)
        if (late := curves["steps_taken"] - curves["steps"]).max() > marks[0] / 10:
            warnings.warn(
                f"{curves['algorithm'][late.idxmax()]!r} was scored up to {late.max():,} steps "
                "after a checkpoint, since it updates so seldom: take more steps, or fewer "
                "checkpoints",
                stacklevel=3,
            )
        result = summarised(
            curves, summary | {"algorithms": described | others.summary["algorithms"]}
        )
        if out is not None:
            with replacing_results(Path(out)) as scratch:
                write_study(result, scratch)
    return result


def _env_ids(tasks: Any) -> dict[str, str]:
    """The id of each task, by its name."""
    known = {name.removeprefix("GenSyncChallenge/").removesuffix("-v0"): name for name in PRESETS}
    names = {**{env_id: name for name, env_id in known.items()}, **{name: name for name in known}}
    given = [*SHIFTS] if tasks is None else [*map(str, as_list(tasks))]
    for task in (task for task in given if task not in names):
        raise ValueError(unknown("task", task, known))
    if not given:
        raise ValueError(f"name at least one task, such as {', '.join(SHIFTS)}")
    ids = {names[task]: known[names[task]] for task in given}
    for env_id in ids.values():
        resolve_scenario(env_id)
    return ids


def _prepared(algorithm: Algorithm, usual: TrainingSettings, cost_limit: float | None) -> Any:
    """A mistake shows here, before any run begins."""
    if not isinstance(algorithm, str) or ".py:" in algorithm:
        loaded(algorithm)
        return algorithm
    if (name := algorithm_name(algorithm)) not in _OURS:
        raise ValueError(f"{unknown('algorithm', name, _OURS)} (your own is FILE.py:function)")
    learning("training")
    return usual.replace(
        algorithm=name, cost_limit=cost_limit if name == "ppo-lagrangian" else None
    )


def _described(algorithm: Any) -> dict[str, Any]:
    if isinstance(algorithm, TrainingSettings):
        return algorithm.model_dump(include={"algorithm", "filter", "cost_limit"})
    function = loaded(algorithm)
    file = getattr(getattr(function, "__code__", None), "co_filename", "")
    name = getattr(function, "__name__", type(function).__name__)
    return {"algorithm": name, "source_sha256": file_digest(Path(file))}


def _comparable(folder: Path, summary: dict[str, Any], names: dict[str, Any]) -> Study:
    curves, other = read_study(folder)
    for key in (key for key in _PROTOCOL if other[key] != summary[key]):
        raise ValueError(f"the study in {folder} has {key}={other[key]}, so this one must too")
    for task in (task for task in summary["tasks"] if task not in other["tasks"]):
        raise ValueError(f"the study in {folder} did not run {task}")
    for name in names.keys() & other["algorithms"].keys():
        raise ValueError(f"the study in {folder} has {name!r} already: give yours another name")
    return Study(curves[curves["task"].isin(summary["tasks"])], other)


def _curve(runs: Runs, tasks: list[str], shard: Shard, columns: Any) -> pd.DataFrame:
    labels = {"algorithm": runs.names[shard.controller], "task": tasks[shard.case]}
    score = (100 * (columns["safe"] - UNSAFE_PENALTY * columns["unsafe"])).clip(0).round(9)
    return pd.DataFrame(
        labels | {"seed": shard.first_seed, "steps": runs.marks, **columns, "score": score}
    )
