"""``gensync benchmark``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.evaluate import default_controllers, print_results, resumable_progress
from gym_gensync.cli.options import (
    Controllers,
    FirstSeed,
    Folder,
    Overwrite,
    Scheduler,
    Serial,
    Workers,
    Wrappers,
    in_group,
)

_cases = in_group("The cases")


def command(
    controller: Controllers = None,
    pmus: Annotated[
        list[int] | None,
        _cases(
            metavar="N",
            help="How many PMUs: 1, 2 or 3. Repeatable. By default 1, or 3 with --machine.",
        ),
    ] = None,
    machine: Annotated[
        list[str] | None,
        _cases(
            metavar="KIND",
            help="A real machine: diesel, gas, steam, hydro or FILE.dyr:BUS:ID. Repeatable.",
        ),
    ] = None,
    episodes: Annotated[int, Option(help="How many episodes there are in each case.")] = 500,
    seed: FirstSeed = 0,
    search: Annotated[
        bool, _cases("--search", help="Also search for the worst spoof against each controller.")
    ] = False,
    attacker: Annotated[
        list[Path] | None,
        _cases(metavar="FILE.npz", help="A learned attacker to add to the attacks. Repeatable."),
    ] = None,
    out: Folder = Path("benchmark"),
    workers: Workers = 1,
    scheduler: Scheduler = None,
    serial: Serial = False,
    wrappers: Wrappers = None,
    overwrite: Overwrite = False,
) -> None:
    """Rank controllers by their worst case.

    Each runs a fixed suite of honest grids and attacks, and is judged by the worst of each.
    """
    from gym_gensync.suite.benchmark import benchmark
    from gym_gensync.suite.ranking import worst_case_tables
    from gym_gensync.suite.run import FILES

    pmus = pmus or [3 if machine else 1]
    with resumable_progress() as progress:
        summary = benchmark(
            controller or default_controllers(*pmus, real=bool(machine)),
            pmus=pmus,
            machine=machine or (),
            episodes=episodes,
            seed=seed,
            search=search,
            attackers=attacker or (),
            wrappers=wrappers,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            serial=serial,
            progress=progress,
        ).summary
    print_results(summary, worst_case_tables(summary), FILES, out)
