"""``evaluate_fleet``: several controllers on every unit of a dynamics file."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from gym_gensync.evaluation.held_warnings import each_warning_once
from gym_gensync.evaluation.lineup import Controllers
from gym_gensync.evaluation.report.tables import (
    FOLLOWS_CONTACT,
    Rows,
    follows_contact,
    label,
    percent,
    share,
)
from gym_gensync.evaluation.run import Evaluation
from gym_gensync.evaluation.statistics import summarise
from gym_gensync.scenario.dyr.fleet import Fleet
from gym_gensync.scenario.files import GivenScenario, PathLike, resolve_scenario
from gym_gensync.suite.definition import Record, Suite
from gym_gensync.suite.report import Report, label_of, score_map
from gym_gensync.suite.run import run_suite

VERSION, EPISODES = 1, 100
_MOST_PICTURED = 20
_HOW_TO_READ = (
    "The worst unit is the one with the fewest safe closures over all the controllers, and among "
    "equals the one that took longest. Current and torque are the peaks of the first swing."
)


@each_warning_once()
def evaluate_fleet(
    controllers: Controllers,
    path: PathLike,
    *,
    scenario: GivenScenario = None,
    machine: Mapping[str, Any] | None = None,
    **running: Any,
) -> Evaluation:
    """Score controllers on the same episodes of every unit of a PSS/E dynamics file.

    The table of episodes has the column ``unit``. ``summary["results"]`` has a record for each
    ``unit`` and ``controller``, with the figures that ``evaluate`` gives, and the worst unit comes
    first. ``summary["about"]`` has the ``changes`` and the ``refusals`` of each unit.

    Args:
        controllers: One controller, a list of them, or a mapping from names, as for ``evaluate``.
        path: The ``.dyr`` file.
        scenario: The site, whose machine each unit takes the place of: a ``Scenario``, its file or
            a mapping of its keys. By default it is that of ``GenSyncField-v0``.
        machine: Fields to change in every unit, such as ``{"deadband_hz": 0.02}``.
        **running: Any keywords of ``run_suite``, such as ``out`` and ``workers``. Each unit has 100
            ``episodes`` by default.

    Returns:
        The table of every episode of every unit, and the summary.

    Raises:
        ValueError: If an argument or the file is not valid, or if no unit can run.
    """
    site = resolve_scenario("GenSyncField-v0", scenario)
    if site.machine is None:
        raise ValueError("a fleet needs a scenario with a real machine, as GenSyncField-v0 is")
    fleet, cases = Fleet(path, checks=False), {}
    for unit, own in list(fleet.items()):
        try:
            cases[unit] = site.replace(machine=own.replace(**machine or {}))
        except ValueError as error:
            fleet.refuse(unit, error)
    fleet.announce()
    about = {
        "changes": {unit: list(fleet.changes[unit]) for unit in fleet},
        "refusals": fleet.refusals,
    }
    suite = Suite(
        "Fleet", VERSION, cases, _scored, ("unit",), EPISODES, report=_report, about=about
    )
    running.setdefault(
        "title", f"{fleet.path.name}, {len(fleet):,} of {len(fleet.records):,} units"
    )
    return run_suite(suite, controllers, **running)


def _scored(episodes: pd.DataFrame, summary: Record) -> list[Record]:
    marks = episodes.assign(safe=episodes["outcome"] == "safe", haste=-episodes["contact_time_s"])
    means = marks.groupby("unit", sort=False)[["safe", "haste"]].mean()
    parts = dict(list(episodes.groupby(["unit", "controller"])))
    return [
        {"unit": unit, "controller": name} | summarise(parts[unit, name])
        for unit in means.sort_values(["safe", "haste"], kind="stable").index
        for name in summary["controllers"]
    ]


def _by_unit(summary: Record) -> dict[str, list[Record]]:
    units: dict[str, list[Record]] = {}
    for own in summary["results"]:
        units.setdefault(own["unit"], []).append(own)
    return units


def fleet_tables(episodes: pd.DataFrame, summary: Record) -> dict[str, Rows]:
    """The units, and then the whole fleet."""
    names = [label(name, own) for name, own in summary["controllers"].items()]
    machines = {own["name"]: own["scenario"]["machine"] for own in summary["cases"]}
    units = [["unit", "kind", "H, s", *names]]
    for unit, records in _by_unit(summary).items():
        rates = (
            f"{share(own['safe']['rate'])} / {share(own['unsafe']['rate'])}" for own in records
        )
        units.append([unit, machines[unit]["kind"], f"{machines[unit]['H']:.2f}", *rates])
    whole = [["controller", "safe", "unsafe", "lowest safe", "on", "time to close, s", "motoring"]]
    for name, shown in zip(summary["controllers"], names, strict=True):
        own = episodes[episodes["controller"] == name]
        records = [record for record in summary["results"] if record["controller"] == name]
        worst = min(records, key=lambda record: record["safe"]["rate"])
        rates = (share((own["outcome"] == outcome).mean()) for outcome in ("safe", "unsafe"))
        closures = ["–", "–"]
        if own["motoring"].notna().any():
            closures = [f"{own['contact_time_s'].median():.1f}", share(own["motoring"].mean())]
        whole.append([shown, *rates, percent(worst["safe"]), worst["unit"], *closures])
    return {
        "By unit, the worst first (% safe / % unsafe)": units,
        "The whole fleet (% of episodes; median time; % of closures)": whole,
    }


def _report(episodes: pd.DataFrame, summary: Record) -> Report:
    worst = dict(list(_by_unit(summary).items())[:_MOST_PICTURED])
    safe, unsafe = (
        np.array([[own[outcome]["rate"] for own in records] for records in worst.values()])
        for outcome in ("safe", "unsafe")
    )
    names = [label_of(own, summary) for own in next(iter(worst.values()))]
    picture = score_map(
        list(worst), names, 100 * safe, unsafe, "Safe closures on the worst units, %"
    )
    columns = follows_contact(summary["results"][0])
    after = [["unit, controller", *columns]]
    for own in summary["results"]:
        after.append(
            [f"{own['unit']}, {label_of(own, summary)}", *(cell(own) for cell in columns.values())]
        )
    changes, refusals = summary["about"]["changes"], summary["about"]["refusals"]
    details = {
        "Refused": [["unit", "why"], *map(list, refusals.items())],
        FOLLOWS_CONTACT: after,
        "Changed": [["unit", "what"], *([unit, own] for unit in changes for own in changes[unit])],
    }
    tables = dict(reversed(fleet_tables(episodes, summary).items()))
    return Report(
        tables, picture, _HOW_TO_READ, {key: own for key, own in details.items() if own[1:]}
    )
