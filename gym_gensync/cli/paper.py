"""``gensync paper``."""

import csv
from pathlib import Path
from typing import Annotated

from gym_gensync.cli.console import print_table, progress_bar
from gym_gensync.cli.options import Overwrite, output
from gym_gensync.output import claimed, refuse_to_replace, staged


def command(
    out: Annotated[Path, output(help="The folder for the figures.")] = Path("results-paper"),
    overwrite: Overwrite = False,
) -> None:
    """Redraw the paper's figures and check its claims.

    The paper is arXiv:1909.04095. Each picture names the figure that it redraws.
    """
    from gym_gensync.analysis.paper import EXPERIMENTS
    from gym_gensync.analysis.paper.claims import claim_table
    from gym_gensync.rendering.style import png

    with claimed(out, ["claims.csv"], overwrite):
        findings = []
        with progress_bar("experiments") as progress:
            for experiment in EXPERIMENTS:
                findings.append(experiment())
                progress(len(findings), len(EXPERIMENTS))
        rows = claim_table(findings)
        print_table("The paper's claims", rows, numbers=False)
        figures = {
            f"{name}.png": drawn for found in findings for name, drawn in found.figures.items()
        }
        refuse_to_replace([out / name for name in figures], overwrite)
        with staged(out) as scratch:
            for name, figure in figures.items():
                (scratch / name).write_bytes(png(figure))
            with (scratch / "claims.csv").open("w", encoding="utf-8", newline="") as file:
                csv.writer(file).writerows(rows)
    print(f"Wrote claims.csv and {len(figures)} figures in {out}")
