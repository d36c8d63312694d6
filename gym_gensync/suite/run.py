"""``benchmark``: several controllers on every case of the suite, ranked by their worst."""

import contextlib
import numbers
import os
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from gym_gensync.evaluation.failures import report_failures
from gym_gensync.evaluation.lineup import Controllers, WrappersByController, describe, make_job
from gym_gensync.evaluation.parallel.store import ShardStore
from gym_gensync.evaluation.run import (
    Evaluation,
    check_request,
    joined,
    one_table,
    replacing_results,
)
from gym_gensync.output import claimed
from gym_gensync.plant.field.machines import KINDS
from gym_gensync.scenario.attacker import Attacker, load_attacker
from gym_gensync.scenario.files import PathLike, scenario_fields
from gym_gensync.suite.cases import (
    BASE_IDS,
    SUITE_VERSION,
    Case,
    Setup,
    clean_scenario,
    suite_cases,
)
from gym_gensync.suite.ranking import case_figures, ranked
from gym_gensync.suite.search import AttackSettings
from gym_gensync.suite.work import SEARCH, Plan, Played
from gym_gensync.validation import unknown
from gym_gensync.version import __version__

FORMAT_VERSION = 1
FILES = ("episodes.csv", "summary.json", "heat_map.png", "report.html")


def benchmark(
    controllers: Controllers,
    *,
    pmus: int | Sequence[int] | None = None,
    machine: str | Sequence[str] = (),
    episodes: int = 500,
    seed: int = 0,
    search: bool | AttackSettings = False,
    attackers: Attacker | PathLike | Sequence[Attacker | PathLike] = (),
    wrappers: WrappersByController = None,
    out: PathLike | None = None,
    overwrite: bool = False,
    workers: int = 1,
    scheduler: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> Evaluation:
    """Run controllers on every honest grid and every attack of the suite, and rank their worst.

    The suite has eight honest cases and nine attacks, which docs/benchmark.md lists. A controller
    is judged by its lowest rate of safe closures in an honest case, minus its highest rate of
    unsafe closures under an attack. Its rank counts only the rivals that are ahead by more than
    chance, so ranks are often shared. Each machine and number of PMUs is ranked by itself.

    ``summary["results"]`` has a record for each machine, number of PMUs and controller. Within a
    ranking the best comes first, after any controllers that read the truth, whose ``rank`` is None.
    A record has these keys:

    - ``controller``, ``pmus``, ``machine`` and ``rank`` say whose record it is, and how it placed.
    - ``lowest_honest_safe``, ``highest_attacked_unsafe`` and ``lowest_attacked_safe`` each name the
      worst ``case``, with its ``count`` of episodes, their share as ``rate``, and the ends of its
      95% interval as ``low`` and ``high``.
    - ``cases`` has the controller's figures in every case.

    Args:
        controllers: One controller, a list of them, or a mapping from the names that the results
            are to use. Each is anything that ``make_controller`` takes.
        pmus: How many PMUs measure the bus: 1, 2 or 3, or several of these. An attack is carried by
            one PMU. The default is 1, or 3 with a real machine.
        machine: A kind of real machine, or several, in place of the paper's machines. The kinds are
            ``"diesel"``, ``"gas"``, ``"steam"`` and ``"hydro"``.
        episodes: How many episodes each controller runs in each case.
        seed: The seed of the first episode of each case, from which the others count up.
        search: Whether to search for the worst spoof against each controller, and add it as that
            controller's case ``search``. An ``AttackSettings`` does so with other settings than the
            defaults.
        attackers: Learned attackers, or their files. Each is one more attack, with the name
            ``attacker-1``, ``attacker-2`` and so on.
        wrappers: A function from our vector env to the one that a policy was trained on, or a
            mapping from controllers' names to such functions, as for ``evaluate``.
        out: A folder that receives ``episodes.csv``, ``summary.json``, ``heat_map.png`` and
            ``report.html``. Repeating an interrupted call then resumes it. With None, no results
            are written.
        overwrite: Whether earlier results in ``out`` may be replaced.
        workers: How many local processes share the work, from 1 to 256.
        scheduler: The address of a Dask scheduler to use in place of local processes. It needs the
            ``cluster`` extra, and ``workers`` must stay at 1.
        progress: A function that is called with the number of episodes done and their total, over
            all the controllers, cases and searches.

    Returns:
        The table of every episode of every case, and the summary with the rankings.

    Raises:
        ValueError: If an argument is not valid.
        FileExistsError: If ``out`` holds results and ``overwrite`` is false, or if another run is
            writing to it.
        RuntimeError: If a controller cannot be built, raises an error, or returns something that is
            no action. The message names the controller and the cause.
    """
    setups, settings = _setups(pmus, machine), _settings(search)
    learned = [a if isinstance(a, Attacker) else load_attacker(a) for a in _listed(attackers)]
    cases = [case for setup in setups for case in _cases(setup, learned)]
    job = make_job(controllers, cases[0].scenario, wrappers)
    runs = len(job.names) * (len(cases) + len(setups) * bool(settings))
    where = check_request(episodes, runs, seed, workers, scheduler)
    identity, store = _identity(cases, settings, len(learned), int(seed), int(episodes)), None
    with contextlib.nullcontext() if out is None else claimed(Path(out), FILES, overwrite):
        job, described, to_resume = describe(job)
        for setup in setups[1:]:
            describe(job.on(clean_scenario(*setup)))
        if out is not None:
            marker = identity | {"controllers": to_resume, "order": job.names}
            store = ShardStore(Path(out), marker, overwrite)
        digests = [described[name]["source_sha256"] for name in job.names]
        plan = Plan(job, cases, settings, int(seed), int(episodes), digests, store, where, progress)
        played = plan.carry_out()
        for number, _, parts in played:
            described[job.names[number]]["reads_truth"] |= any(part.reads_truth for part in parts)
        by_name, figures = _collected(played, job.names, setups)
        report_failures(by_name, described)
        summary = identity | {"controllers": described, "results": ranked(figures, described)}
        if out is not None:
            from gym_gensync.suite.report import write_results

            with replacing_results(Path(out)) as scratch:
                write_results(by_name, summary, scratch)
    return Evaluation(one_table(by_name), summary)


def _listed(given: Any) -> list[Any]:
    one = isinstance(given, str | os.PathLike) or not isinstance(given, Iterable)
    return [given] if one else list(given)


def _setups(pmus: int | Sequence[int] | None, machine: str | Sequence[str]) -> list[Setup]:
    kinds = [] if machine is None else _listed(machine)
    for kind in kinds:
        if not (isinstance(kind, str) and kind in KINDS):
            raise ValueError(unknown("machine", kind, KINDS))
    given = _listed((3 if kinds else 1) if pmus is None else pmus)
    whole = all(isinstance(count, numbers.Integral) and count is not True for count in given)
    if not (given and whole and set(given) <= set(BASE_IDS)):
        raise ValueError(f"pmus must be 1, 2 or 3, or several of these, got {repr(pmus)[:60]}")
    machines: list[str | None] = [kind for kind in KINDS if kind in kinds] or [None]
    return [Setup(int(count), kind) for kind in machines for count in sorted(set(given))]


def _settings(search: bool | AttackSettings) -> AttackSettings | None:
    if not isinstance(search, bool | AttackSettings):
        raise ValueError(f"search must be True, False or AttackSettings, got {repr(search)[:60]}")
    return AttackSettings() if search is True else search or None


def _cases(setup: Setup, attackers: list[Attacker]) -> list[Case]:
    return suite_cases(*setup) + [
        Case(f"attacker-{number}", True, clean_scenario(*setup).replace(spoof=attacker))
        for number, attacker in enumerate(attackers, 1)
    ]


def _identity(
    cases: list[Case], search: AttackSettings | None, attackers: int, seed: int, episodes: int
) -> dict[str, Any]:
    """What the results say of how they were made, but for the controllers."""
    added = ["the search"] * bool(search)
    added += [f"{attackers} learned attacker{'s' * (attackers > 1)}"] * bool(attackers)
    return {
        "format_version": FORMAT_VERSION,
        "package_version": __version__,
        "suite_version": SUITE_VERSION,
        "title": f"Suite {SUITE_VERSION}{' with ' * bool(added)}{' and '.join(added)}, "
        f"seeds {seed} to {seed + episodes - 1}",
        "seeds": {"first": seed, "count": episodes},
        "search": search and dict(search),
        "cases": [
            {"pmus": scenario.pmus, "name": name, "scenario": scenario_fields(scenario)}
            for name, _, scenario in cases
        ],
    }


def _collected(
    played: list[Played], names: tuple[str, ...], setups: list[Setup]
) -> tuple[dict[str, pd.DataFrame], dict[tuple[Setup, str], dict[str, Any]]]:
    """Each controller's episodes, and its figures by case for each setup."""
    tables: dict[str, list[pd.DataFrame]] = {name: [] for name in names}
    figures: dict[tuple[Setup, str], dict[str, Any]] = {}
    in_order = sorted(played, key=lambda each: setups.index(Setup.of(each[1].scenario)))
    for number, case, parts in in_order:
        table, name, setup = joined(parts), names[number], Setup.of(case.scenario)
        own = case_figures(table, case.is_attack)
        if case.name == SEARCH:
            own["spoof"] = scenario_fields(case.scenario)["spoof"]
        figures.setdefault((setup, name), {})[case.name] = own
        table.insert(0, "pmus", setup.pmus)
        table.insert(1, "case", case.name)
        if setup.machine:
            table.insert(0, "machine", setup.machine)
        tables[name].append(table)
    return {name: pd.concat(parts, ignore_index=True) for name, parts in tables.items()}, figures
