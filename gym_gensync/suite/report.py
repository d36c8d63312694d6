"""The files of a benchmark."""

from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap, PowerNorm
from matplotlib.figure import Figure

from gym_gensync.evaluation.report.files import write_data, write_page
from gym_gensync.evaluation.report.tables import ORACLE_NOTE, share
from gym_gensync.rendering import colours, style
from gym_gensync.suite.ranking import Record, by_pmus, case_table, label_of, worst_case_table

_SHADES = LinearSegmentedColormap.from_list("worse", ["white", colours.RED])


def write_results(by_name: dict[str, pd.DataFrame], summary: Record, folder: Path) -> None:
    """Write the four files. The caller moves them into place together."""
    has_oracle = any(figures["reads_truth"] for figures in summary["controllers"].values())
    picture = style.png(heat_map(summary, summary["title"] + "  (* reads the truth)" * has_oracle))
    (folder / "heat_map.png").write_bytes(picture)
    write_data(by_name, summary, folder)
    groups = by_pmus(summary)
    write_page(
        Path(__file__).with_name("benchmark.html.jinja"),
        folder,
        title=summary["title"],
        summary=summary,
        heat_map=picture,
        worst={heading: worst_case_table(records, summary) for heading, records in groups.items()},
        cases={heading: case_table(records, summary) for heading, records in groups.items()},
        oracle_note=ORACLE_NOTE if has_oracle else "",
        additions=_additions(summary),
    )


def _additions(summary: Record) -> dict[str, Record]:
    """What each attack that is no part of the fixed suite was."""
    found = {}
    for case in summary["cases"]:
        if case["name"].startswith("attacker-"):
            scenario = case["scenario"]
            budget = {name: value for name, value in scenario.items() if name.startswith("attack_")}
            found[case["name"]] = scenario["spoof"] | budget
    for heading, records in by_pmus(summary).items() if summary["search"] else ():
        for record in records:
            found[f"search, {record['controller']}, {heading}"] = record["cases"]["search"]["spoof"]
    return found


def heat_map(summary: Record, title: str) -> Figure:
    """Safe rates in the honest cases and unsafe rates under attack. Darker is worse in both."""
    groups, cases = by_pmus(summary), summary["results"][0]["cases"]
    sides = {
        outcome: [name for name, figures in cases.items() if figures["is_attack"] == is_attack]
        for outcome, is_attack in (("safe", False), ("unsafe", True))
    }
    figure = style.figure(2.2 + 0.5 * len(cases), 1.9 + 0.34 * len(summary["results"]))
    widths = [len(names) for names in sides.values()]
    grid = figure.subplots(
        len(groups), 2, sharex="col", sharey="row", squeeze=False, width_ratios=widths
    )
    for row, (heading, records) in zip(grid, groups.items(), strict=True):
        for axes, (outcome, names) in zip(row, sides.items(), strict=True):
            _draw_cells(axes, records, names, outcome)
        labels = [style.plain_text(label_of(record, summary)) for record in records]
        row[0].set_yticks(np.arange(len(records)) + 0.5, labels)
        row[0].set(ylabel=heading.replace(", ", ",\n"), ylim=(len(records), 0))
    grid[0, 0].set_title("Honest grid: safe, %", fontsize="medium")
    grid[0, 1].set_title("Under attack: unsafe, %", fontsize="medium")
    figure.suptitle(title)
    return figure


def _draw_cells(axes: Axes, records: list[Record], names: list[str], outcome: str) -> None:
    rates = np.array([[each["cases"][name][outcome]["rate"] for name in names] for each in records])
    harm = 1 - rates if outcome == "safe" else rates
    # A few unsafe closures in a hundred are already many, and must show.
    shading = PowerNorm(0.5, 0, 1)
    axes.pcolormesh(
        harm, cmap=_SHADES, norm=shading, edgecolors=colours.PALE_GREY, lw=0.5, zorder=2
    )
    for (row, column), rate in np.ndenumerate(rates):
        ink = "white" if harm[row, column] > 0.6 else colours.INK
        text = share(float(rate)).removesuffix(".0")
        axes.text(column + 0.5, row + 0.5, text, color=ink, size="small", ha="center", va="center")
    axes.set_xticks(np.arange(len(names)) + 0.5, names, rotation=40, ha="right")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
