"""``gensync challenge``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.evaluate import print_results, resumable_progress
from gym_gensync.cli.options import (
    Controllers,
    FirstSeed,
    Folder,
    Overwrite,
    Scheduler,
    Serial,
    Workers,
    Wrappers,
)

BOARD = ["expert", "learned", "certified", "robust", "autosync", "paper"]


def command(
    controller: Controllers = None,
    task: Annotated[
        list[str] | None,
        Option(
            metavar="NAME",
            help="Deadline, Spoof, Liar, Swing, Machine or Blind. Repeatable. By default all six.",
        ),
    ] = None,
    episodes: Annotated[int, Option(help="How many episodes there are in each condition.")] = 2000,
    seed: FirstSeed = 0,
    out: Folder = Path("challenge"),
    workers: Workers = 1,
    scheduler: Scheduler = None,
    serial: Serial = False,
    wrappers: Wrappers = None,
    overwrite: Overwrite = False,
) -> None:
    """Score controllers on the six tasks of the challenge.

    Each task is run as it is, and under a shift that controllers are not told of. The score is the
    percentage of safe closures less ten times that of unsafe ones. {task} in a controller's path
    stands for each task's name, as in 'policies/{task}.npz'.
    """
    from gym_gensync.suite.challenge import challenge
    from gym_gensync.suite.challenge_score import BOARD_TITLE, board
    from gym_gensync.suite.run import FILES

    with resumable_progress() as progress:
        summary = challenge(
            controller or BOARD,
            task or None,
            episodes,
            seed,
            wrappers=wrappers,
            out=out,
            overwrite=overwrite,
            workers=workers,
            scheduler=scheduler,
            serial=serial,
            progress=progress,
        ).summary
    print_results(summary, {BOARD_TITLE: board(summary)}, FILES, out)
