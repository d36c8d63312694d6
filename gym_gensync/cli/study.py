"""``gensync study``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.evaluate import print_results, resumable_progress
from gym_gensync.cli.options import Folder, Overwrite, Scheduler, Workers
from gym_gensync.cli.train import CostLimit


def command(
    algorithm: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="One that gensync train takes, or FILE.py:function. Repeatable. By default ppo.",
        ),
    ] = None,
    task: Annotated[
        list[str] | None,
        Option(
            metavar="NAME", help="A challenge task or an env id. Repeatable. By default the six."
        ),
    ] = None,
    seeds: Annotated[int, Option(help="How many times to train each on each task.")] = 5,
    steps: Annotated[int, Option(help="The budget of each run, in env steps.")] = 6_000_000,
    checkpoints: Annotated[int, Option(help="How many times each run is scored.")] = 10,
    episodes: Annotated[int, Option(help="The validation episodes of each checkpoint.")] = 500,
    filter: Annotated[str, Option(help="The filter behind which our algorithms learn.")] = "motion",
    cost_limit: CostLimit = None,
    beside: Annotated[
        Path | None, Option(metavar="DIR", help="A finished study whose curves to add.")
    ] = None,
    out: Folder = Path("study"),
    workers: Workers = 1,
    scheduler: Scheduler = None,
    overwrite: Overwrite = False,
) -> None:
    """Compare learning algorithms over tasks and seeds.

    Every run has the same budget of steps. This writes each one's curve of score and of unsafe
    closures, and a report. Repeat an interrupted command to resume it.
    """
    from gym_gensync.learning.study import study
    from gym_gensync.learning.study_results import FILES, tables

    with resumable_progress("runs") as progress:
        result = study(
            algorithm or "ppo",
            task or None,
            seeds,
            steps,
            checkpoints=checkpoints,
            episodes=episodes,
            filter=filter,
            cost_limit=cost_limit,
            beside=beside,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            progress=progress,
        )
    print_results({"title": "Study", "controllers": {}}, tables(result), FILES, out)
