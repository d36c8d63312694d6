"""``gensync evaluate``."""

import sys
from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.console import print_table, progress_bar
from gym_gensync.cli.options import (
    CONTROLLER_HELP,
    Overwrite,
    ScenarioOptions,
    with_scenario_options,
)

DEFAULT_CONTROLLERS = ["paper", "autosync", "robust", "ppo", "ppo-filtered", "oracle"]


def _default_controllers(pmus: int) -> list[str]:
    return (
        DEFAULT_CONTROLLERS + ["median", "certified"] * (pmus > 1) + ["ppo-shielded"] * (pmus > 2)
    )


@with_scenario_options
def command(
    options: ScenarioOptions,
    controller: Annotated[
        list[str] | None,
        Option(help=f"{CONTROLLER_HELP} Repeatable; by default the shipped ones that suit."),
    ] = None,
    episodes: Annotated[int, Option(help="How many episodes each controller runs.")] = 1000,
    seed: Annotated[int, Option(help="The first episode's seed.")] = 0,
    out: Annotated[Path, Option(help="The folder for the results.")] = Path("results"),
    workers: Annotated[int, Option(help="How many local processes to use.")] = 1,
    scheduler: Annotated[str | None, Option(help="A Dask scheduler's address.")] = None,
    wrappers: Annotated[
        str | None,
        Option(
            help="FILE.py:function, from our vector env to the one that a model was trained on."
        ),
    ] = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare controllers on the same episodes, by default of GenSync-v0."""
    from gym_gensync.evaluation.report.tables import ORACLE_NOTE, result_tables
    from gym_gensync.evaluation.run import FILES, evaluate

    env_id, scenario = options.resolve()
    try:
        with progress_bar("episodes") as progress:
            summary = evaluate(
                controller or _default_controllers(scenario.pmus),
                env_id,
                scenario=scenario,
                episodes=episodes,
                seed=seed,
                wrappers=wrappers,
                out=out,
                overwrite=overwrite,
                workers=workers,
                scheduler=scheduler,
                progress=progress,
            ).summary
    except KeyboardInterrupt:
        print("interrupted: repeat the command to resume", file=sys.stderr)
        raise
    print(summary["title"], end="\n\n")
    for title, rows in result_tables(summary).items():
        print_table(title, rows)
    if any(figures["reads_truth"] for figures in summary["controllers"].values()):
        print(ORACLE_NOTE)
    print(f"Wrote {', '.join(FILES)} in {out}")
