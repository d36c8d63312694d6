"""``gensync demo``."""

from pathlib import Path
from typing import Annotated

from typer import Option

from gym_gensync.cli.console import print_table, progress_bar
from gym_gensync.cli.options import Folder, Overwrite, Workers


def command(
    episodes: Annotated[
        int | None,
        Option(help="The episodes of each case. The three tables have 2000, 400 and 500."),
    ] = None,
    out: Folder = Path("results-demo"),
    workers: Workers = 2,
    overwrite: Overwrite = False,
) -> None:
    """Show the main results, and write one page that explains them.

    They are the paper's controller beside the others, the challenge's board, and what each number
    of clocks can guarantee.
    """
    from gym_gensync.suite.demo import PAGE, run_demo

    with progress_bar("runs") as progress:
        sections = run_demo(out, episodes, workers, overwrite, progress)
    for title, rows, note in sections:
        print_table(title, rows, note=note)
    print(f"Open {out / PAGE} in a browser.")
