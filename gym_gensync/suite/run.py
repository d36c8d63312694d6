"""``run_suite``: several controllers on every case of a suite."""

import contextlib
import warnings
from collections.abc import Callable
from pathlib import Path

import pandas as pd

from gym_gensync.control.isolation import TURN
from gym_gensync.evaluation.failures import add_marks
from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.identity import as_json
from gym_gensync.evaluation.lineup import Controllers, WrappersByController, make_job
from gym_gensync.evaluation.request import Seed, begin, check_request
from gym_gensync.evaluation.run import Evaluation, replacing_results, table_of
from gym_gensync.output import claimed
from gym_gensync.scenario.files import PathLike, scenario_fields
from gym_gensync.suite.definition import SEARCH, Record, Suite
from gym_gensync.suite.entries import Entries
from gym_gensync.suite.report import write_results
from gym_gensync.suite.work import Plan, Played
from gym_gensync.version import __version__

FORMAT_VERSION = 1


def files_of(picture: str) -> tuple[str, ...]:
    return "episodes.csv", "summary.json", picture, "report.html"


FILES = files_of("heat_map.png")


@each_warning_once()
def run_suite(
    suite: Suite,
    controllers: Controllers,
    *,
    episodes: int | None = None,
    seed: Seed = 0,
    title: str | None = None,
    wrappers: WrappersByController = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    serial: bool = False,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Evaluation:
    """Run controllers on the same episodes of every case of a suite, and score them as it says.

    Args:
        suite: The cases and their scoring.
        controllers: One controller, a list of them, or a mapping from the names that the results
            are to use. Each is anything that ``make_controller`` takes.
        episodes: How many episodes each controller runs in each case. The suite has the default.
        seed: The seed of the first episode of each case, from which the others count up. With
            ``"fresh"`` it is drawn at random, and recorded in ``summary["seeds"]``.
        title: How the results' title begins. By default it is the suite's name and version.
        wrappers: A function from our vector env to the one that a policy was trained on, or a
            mapping from controllers' names to such functions, as for ``evaluate``.
        out: A folder that receives ``episodes.csv``, ``summary.json``, the suite's picture and
            ``report.html``. Repeating an interrupted call then resumes it. With None, no results
            are written.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes share the work, from 1 to 256.
        scheduler: The address of a Dask scheduler to use in place of local processes. It needs the
            ``cluster`` extra, and ``workers`` must stay at 1.
        serial: Whether to play one episode at a time, which is what defines the score. By default
            they are played in batches wherever a check finds that those give the same rows.
        progress: A function that is called with the number of episodes done and their total, over
            all the controllers, cases and searches.

    Returns:
        The table of every episode of every case, and the summary with the suite's ``results``.

    Raises:
        ValueError: If an argument is not valid.
        FileExistsError: If ``out`` holds results and ``overwrite`` is false, or if another run is
            writing to it.
        RuntimeError: If a controller cannot be built, raises an error, or returns something that is
            no action, and the suite does not excuse that. The message names it and the cause.
    """
    if not isinstance(suite, Suite):
        raise ValueError(f"expected a Suite, got {repr(suite)[:60]}")
    episodes, scenarios = suite.episodes if episodes is None else episodes, suite.scenarios
    job = make_job(controllers, next(iter(scenarios.values())), wrappers, serial)
    runs = len(scenarios) + len({labels[:-1] for labels in scenarios}) * bool(suite.search)
    where = check_request(episodes, len(job.names) * runs, seed, workers, scheduler)
    with contextlib.ExitStack() as stack:
        if out is not None:
            stack.enter_context(claimed(Path(out), files_of(suite.picture), overwrite))
        entries, identity = Entries(suite, stack.enter_context(job)), _identity(suite, title)
        identity, store = begin(identity, entries.to_resume, seed, episodes, out, overwrite)
        first = identity["seeds"]["first"]
        plan = Plan(suite, entries.matches, first, int(episodes), store, where, progress)
        played = plan.carry_out()
        stack.enter_context(TURN)
        for number, name in enumerate(job.names):
            entries.described[name] |= job.findings(number)
        table, found = _collected(played, suite, entries)
        summary = {"suite": suite.name} | identity | {"controllers": entries.described} | found
        summary |= {"about": suite.about} if suite.about else {}
        summary["results"] = suite.scoring(table, summary)
        if out is not None:
            with replacing_results(Path(out)) as scratch:
                write_results(table, summary, suite.report(table, summary), scratch / suite.picture)
    return Evaluation(table, summary)


def _identity(suite: Suite, title: str | None) -> Record:
    """What the results say of how they were made, but for the controllers and the seeds."""
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "suite_version": suite.version,
        "title": title or f"{suite.name} {suite.version}",
        "search": suite.search and dict(suite.search),
        "cases": [
            suite.group_of(labels)
            | {"name": labels[-1], "scenario": scenario_fields(scenario)}
            | ({"options": as_json(own)} if (own := suite.options.get(labels)) else {})
            for labels, scenario in suite.scenarios.items()
        ],
    }


def _collected(played: list[Played], suite: Suite, entries: Entries) -> tuple[pd.DataFrame, Record]:
    """All the episodes, and what else the run found. A group counts whole, or not at all."""
    names, reasons, spoofs = list(entries.described), dict(entries.reasons), []
    for number, match, parts in played:
        entries.described[names[number]]["reads_truth"] |= any(part.reads_truth for part in parts)
        for part in (part for part in parts if part.failure):
            reasons.setdefault((number, match.labels[:-1]), part.failure)
    groups = list(dict.fromkeys(labels[:-1] for labels in suite.cases))
    tables: dict[str, list[pd.DataFrame]] = {}
    for number, (labels, job, _), parts in sorted(
        played, key=lambda own: (own[0], groups.index(own[1].labels[:-1]))
    ):
        if (number, labels[:-1]) not in reasons:
            whose, table = {"controller": names[number]}, table_of(parts)
            named = whose | dict(zip(suite.columns, labels, strict=True))
            for column in named.keys() & set(table):
                raise ValueError(f"episodes have a column {column!r}: call the suite's otherwise")
            table = pd.concat([pd.DataFrame(named, index=table.index), table], axis=1)
            tables.setdefault(names[number], []).append(table)
            if suite.search and labels[-1] == SEARCH:
                spoof = scenario_fields(job.scenario)["spoof"]
                spoofs.append(whose | suite.group_of(labels) | {"spoof": spoof})
    by_name = {name: pd.concat(own, ignore_index=True) for name, own in tables.items()}
    add_marks(by_name, entries.described, stacklevel=5)
    not_run = []
    for (number, group), reason in sorted(reasons.items(), key=lambda own: own[0][0]):
        not_run.append({"controller": names[number], **suite.group_of(group), "reason": reason})
        what = " ".join(map(str, group)) or suite.name
        warnings.warn(f"{names[number]!r} cannot run {what}: {reason}", stacklevel=4)
    nothing = pd.DataFrame(columns=["controller", *suite.columns, "seed", "outcome"])
    table = pd.concat(by_name.values() or [nothing], ignore_index=True)
    return table, {"not_run": not_run, "found_spoofs": spoofs}
