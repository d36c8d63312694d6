"""``evaluate``: several controllers on the very same episodes."""

import contextlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from gym_gensync.control.isolation import TURN
from gym_gensync.evaluation.failures import add_marks
from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.job import Job, Result, joined
from gym_gensync.evaluation.lineup import Controllers, WrappersByController, describe, make_job
from gym_gensync.evaluation.parallel.schedule import finish_shards
from gym_gensync.evaluation.parallel.store import UNFINISHED
from gym_gensync.evaluation.request import Seed, begin, check_request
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
from gym_gensync.units import units_named
from gym_gensync.version import __version__

FORMAT_VERSION = 1
FILES = ("episodes.csv", "summary.json", "comparison.png", "report.html")


@dataclass(frozen=True)
class Evaluation:
    """The results of ``evaluate`` or of a suite, as a table of episodes and a summary."""

    episodes: pd.DataFrame
    """A table with one row for each controller and seed, as in ``episodes.csv``.

    These are its main columns, and docs/evaluation.md has them all:

    - ``controller`` and ``seed`` say which episode the row is of.
    - ``outcome`` is ``"safe"``, ``"unsafe"``, or ``"open"`` if the breaker never closed.
    - ``contact_time_s`` is when the breaker's contacts met, in seconds.
    - ``contact_phase_error_rad`` and ``contact_slip_rad_s`` are the true errors at that instant, in
      rad and in rad/s. Like the time, they are NaN where there was no contact.
    - ``return`` is the sum of the episode's rewards.

    A suite has such rows for every case, and adds the columns that name it. Those of ``benchmark``
    are ``pmus``, ``case`` and any ``machine``, and those of ``challenge`` are ``task`` and
    ``condition``.
    """
    summary: dict[str, Any]
    """The figures, and how they were made, as the plain data of ``summary.json``.

    From ``evaluate``, ``summary["controllers"][name]`` has a controller's identity and figures.
    Among these, ``safe``, ``unsafe`` and ``open`` each have a ``count`` of episodes, their share as
    ``rate``, from 0 to 1, and the ends of its 95% interval as ``low`` and ``high``.
    ``summary["paired_differences"]`` compares each pair of controllers on the same episodes.

    From a suite, ``summary["controllers"]`` has only the identities, and the figures are in
    ``summary["results"]``.
    """


@each_warning_once()
def evaluate(
    controllers: Controllers,
    env_id: str = "GenSync-v0",
    *,
    episodes: int = 1000,
    seed: Seed = 0,
    scenario: GivenScenario = None,
    wrappers: WrappersByController = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    serial: bool = False,
    units: str = "si",
    progress: Callable[[int, int], None] = lambda done, total: None,
    **overrides: Any,
) -> Evaluation:
    """Score one or more controllers on the very same episodes of one scenario.

    Each controller acts deterministically in the episodes with seeds ``seed`` to
    ``seed + episodes - 1``. It gets design data and observations, but no info and no reward. A
    controller that is passed as an object is copied, and left as it was. The results do not depend
    on how many processes share the work.

    ```python
    result = gym_gensync.evaluate(["autosync", "robust"], episodes=200, noise_std_rad=0.01)
    print(result.summary["controllers"]["robust"]["safe"]["rate"])
    ```

    Args:
        controllers: One controller, a list of them, or a mapping from the names that the results
            are to use. Each is anything that ``make_controller`` takes.
        env_id: The id whose scenario is used, unless ``scenario`` is given.
        episodes: How many episodes each controller runs. All the controllers together may run at
            most 20 million.
        seed: The seed of the first episode. Seeds from 0 are meant for final scores, so tune and
            select on the validation seeds, which start at ``2**40``. With ``"fresh"`` it is drawn
            at random, and recorded in ``summary["seeds"]``.
        scenario: A ``Scenario``, the path of a scenario file, or a mapping of such a file's keys.
            What a file or a mapping leaves out comes from the id in its ``base``, or ``env_id``.
        wrappers: A function from our vector env to the one that a policy was trained on, with
            Gymnasium's vector wrappers or Stable-Baselines3's, or ``"file.py:function"``. Installed
            controllers, ``.npz`` policies and any ``BatchController`` that are compared with that
            policy go without it. A mapping gives a function for each controller that it names.
        out: A folder that receives ``episodes.csv``, ``summary.json``, ``comparison.png`` and
            ``report.html``. Repeating an interrupted call then resumes it. With None, no results
            are written.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes share the work, from 1 to 256.
        scheduler: The address of a Dask scheduler to use in place of local processes. It needs the
            ``cluster`` extra, and ``workers`` must stay at 1.
        serial: Whether to play one episode at a time, which is what defines the score. By default
            they are played in batches wherever a check finds that those give the same rows.
        units: With ``"engineering"``, the report and its pictures are in degrees, hertz and
            percent. The table of episodes and the summary keep the units in their names.
        progress: A function that is called with the number of episodes done and their total, over
            all the controllers.
        **overrides: Any fields of ``Scenario`` to change, such as ``horizon_s=30``.

    Returns:
        The table of episodes, and the summary with each controller's rates and their intervals.

    Raises:
        ValueError: If an argument or the scenario is not valid.
        FileExistsError: If ``out`` holds results and ``overwrite`` is false, or if another run is
            writing to it.
        RuntimeError: If a controller cannot be built, raises an error, or returns something that is
            no action. The message names the controller and the cause.
    """
    shown_in, played = units_named(units), resolve_scenario(env_id, scenario, **overrides)
    job = make_job(controllers, played, wrappers, serial)
    where = check_request(episodes, len(job.names), seed, workers, scheduler)
    identity = _identity(job, env_id.removeprefix("gym_gensync:"))
    with contextlib.ExitStack() as stack:
        if out is not None:
            stack.enter_context(claimed(Path(out), FILES, overwrite))
        job, described, to_resume = describe(stack.enter_context(job))
        identity, store = begin(identity, to_resume, seed, episodes, out, overwrite)
        shards = job.shards(identity["seeds"]["first"], int(episodes))
        digests = [described[name]["source_sha256"] for name in job.names]
        finished = finish_shards(
            job, shards, lambda shard: digests[shard.controller], store, where, progress
        )

        stack.enter_context(TURN)  # Pandas and Matplotlib swap the warning filters as they work.
        by_name = {}
        for number, name in enumerate(job.names):
            parts = [finished[shard] for shard in shards if shard.controller == number]
            by_name[name] = table_of(parts)
            described[name] |= job.findings(number)
            described[name]["reads_truth"] |= any(part.reads_truth for part in parts)
        add_marks(by_name, described)
        summary = identity | {
            "controllers": {name: described[name] | summarise(by_name[name]) for name in job.names},
            "paired_differences": paired_differences(by_name),
        }
        if out is not None:
            from gym_gensync.evaluation.report.files import write_results

            with replacing_results(Path(out)) as scratch:
                write_results(job, by_name, summary, scratch, shown_in)
    return Evaluation(one_table(by_name), summary)


def replacing_results(out: Path) -> contextlib.AbstractContextManager[Path]:
    """A scratch folder whose files replace earlier results of any kind as a whole."""
    others = "episodes.csv comparison.png heat_map.png curves.csv curves.png score.npz unsafe.npz"
    return staged(out, remove=[UNFINISHED, *others.split() * (out / "summary.json").exists()])


def one_table(by_name: dict[str, pd.DataFrame]) -> pd.DataFrame:
    return pd.concat(by_name, names=["controller"]).reset_index(level=0).reset_index(drop=True)


def _listed(names: list[str]) -> str:
    return ", ".join(names) if len(names) <= 3 else f"{names[0]} and {len(names) - 1} more fields"


def _identity(job: Job, env_id: str) -> dict[str, Any]:
    """What the results say of how they were made, but for the controllers and the seeds."""
    changed, machine = changed_fields(job.scenario, env_id), job.scenario.machine
    name, others = env_id, changed
    if machine is not None:
        name += f" ({machine.kind})"
        if machine == RealMachine(kind=machine.kind):
            others = [field for field in changed if field != "machine"]
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "title": f"{name}{f' with other {_listed(others)}' if others else ''}",
        "env_id": env_id,
        "changed_fields": changed,
        "scenario": scenario_fields(job.scenario),
    }


def table_of(parts: list[Result]) -> pd.DataFrame:
    return pd.DataFrame(joined([part.columns for part in parts]))
