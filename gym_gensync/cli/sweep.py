"""``gensync sweep``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.evaluate import print_results, resumable_progress
from gym_gensync.cli.options import (
    CONTROLLER_HELP,
    FIELD_ID,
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


@with_scenario_options
def command(
    options: ScenarioOptions,
    vary: Annotated[
        list[str],
        Option(
            metavar="NAME=A,B,C",
            help="A field of the scenario or an option of the controller, and its values, as in "
            "breaker_ms=40,80,120 or 'slip_hz=[0,0.1],[0.02,0.06]'. Give one or two.",
        ),
    ],
    controller: Annotated[
        list[str] | None,
        Option(metavar="NAME", help=f"{CONTROLLER_HELP} Repeat it for several. By default, relay."),
    ] = None,
    episodes: Annotated[int, Option(help="How many episodes each value has.")] = 500,
    least_safe_pct: Annotated[
        float, Option(help="The percentage that must close safely for a value to meet the limits.")
    ] = 99.0,
    seed: FirstSeed = 0,
    out: Folder = Path("results"),
    units: ShownUnits = "si",
    workers: Workers = 1,
    scheduler: Scheduler = None,
    serial: Serial = False,
    wrappers: Wrappers = None,
    overwrite: Overwrite = False,
) -> None:
    """Try the values of one or two settings on the same episodes.

    This shows safety, the angle at contact, motoring and the time to close for each value, and
    says which values meet the limits. The scenario is GenSyncField-v0 by default.
    """
    from gym_gensync.scenario.settings import parse_values
    from gym_gensync.suite.run import files_of
    from gym_gensync.suite.sweep import PICTURE, sweep
    from gym_gensync.suite.sweep_report import sweep_tables, verdicts
    from gym_gensync.units import units_named

    shown_in, settings = units_named(units), parse_values(vary)
    env_id, scenario = options.resolve(FIELD_ID)
    with resumable_progress() as progress:
        summary = sweep(
            controller or "relay",
            settings,
            env_id,
            scenario=scenario,
            least_safe_pct=least_safe_pct,
            units=units,
            out=out,
            episodes=episodes,
            seed=seed,
            wrappers=wrappers,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            serial=serial,
            progress=progress,
        ).summary
    tables = sweep_tables(summary, shown_in)
    print_results(summary, tables, files_of(PICTURE), out, verdicts(summary))
