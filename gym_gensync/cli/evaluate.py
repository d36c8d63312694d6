"""``gensync evaluate``."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from gym_gensync.cli.console import print_table, progress_bar
from gym_gensync.cli.options import (
    Controllers,
    FirstSeed,
    Folder,
    Overwrite,
    ScenarioOptions,
    Scheduler,
    Serial,
    ShownUnits,
    Workers,
    Wrappers,
    with_scenario_options,
)

DEFAULT_CONTROLLERS = ["paper", "autosync", "robust", "ppo", "ppo-filtered", "oracle"]
FIELD_CONTROLLERS = ["pulse", "autosync", "oracle"]


def default_controllers(*pmus: int, real: bool = False) -> list[str]:
    """Those that run with each of these numbers of PMUs, and are of use with one of them."""
    voters = ["median", "certified"] * (max(pmus) > 1)
    learned = ["ppo-field" if real else "ppo-shielded"] * (min(pmus) > 2)
    return (FIELD_CONTROLLERS if real else DEFAULT_CONTROLLERS) + voters + learned


@contextlib.contextmanager
def resumable_progress(unit: str = "episodes") -> Iterator[Callable[[int, int], None]]:
    try:
        with progress_bar(unit) as progress:
            yield progress
    except KeyboardInterrupt:
        print("interrupted: repeat the command to resume", file=sys.stderr)
        raise


def print_results(
    summary: dict[str, Any],
    tables: dict[str, list[list[str]]],
    files: tuple[str, ...],
    out: Path,
    findings: Sequence[str] = (),
) -> None:
    from gym_gensync.evaluation.report.tables import notes

    print(summary["title"], end="\n\n")
    for title, rows in tables.items():
        print_table(title, rows)
    print(*findings, *notes(summary), f"Wrote {', '.join(files)} in {out}", sep="\n")


@with_scenario_options
def command(
    options: ScenarioOptions,
    controller: Controllers = None,
    episodes: Annotated[
        int | None,
        Option(
            help="How many episodes each controller runs: 1000, or 100 on each unit of a fleet."
        ),
    ] = None,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
    workers: Workers = 1,
    scheduler: Scheduler = None,
    serial: Serial = False,
    wrappers: Wrappers = None,
    units: ShownUnits = "si",
    overwrite: Overwrite = False,
) -> None:
    """Compare controllers on the same episodes.

    This prints their rates of safe and unsafe closures, and writes a report. The scenario is
    GenSync-v0 by default. With --machine FILE.dyr it runs every unit of that file, and reports by
    unit, the worst first.
    """
    from gym_gensync.evaluation.report.tables import result_tables
    from gym_gensync.evaluation.run import FILES, evaluate
    from gym_gensync.scenario.dyr.fleet import split_reference
    from gym_gensync.suite import fleet, run
    from gym_gensync.units import units_named

    shown_in = units_named(units)
    path, unit = split_reference(options.machine) or ("", "")
    if is_fleet := path and not unit:
        scenario, changes = options.resolve_fleet()
        score: Any = functools.partial(fleet.evaluate_fleet, path=path, machine=changes)
    else:
        env_id, scenario = options.resolve()
        score = functools.partial(evaluate, env_id=env_id, units=units)
    usual = default_controllers(scenario.pmus, real=scenario.machine is not None)
    with resumable_progress() as progress:
        result = score(
            controller or usual + ["probing"] * bool(scenario.local_relay),
            scenario=scenario,
            seed=seed,
            wrappers=wrappers,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            serial=serial,
            progress=progress,
            **{} if episodes is None else {"episodes": episodes},
        )
    if is_fleet:
        tables = fleet.fleet_tables(result.episodes, result.summary)
        print_results(result.summary, tables, run.FILES, out)
    else:
        print_results(result.summary, result_tables(result.summary, shown_in), FILES, out)
