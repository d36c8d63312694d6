"""The report of ``benchmark``."""

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gym_gensync.evaluation.report.files import brief
from gym_gensync.evaluation.report.tables import Rows, share
from gym_gensync.rendering import colours, style
from gym_gensync.suite.definition import Record
from gym_gensync.suite.ranking import by_pmus, case_table, worst_case_tables
from gym_gensync.suite.report import Report, draw_cells, label_of

_TEXT = (
    "Controllers are ranked by their lowest safe rate on an honest grid, less their highest unsafe "
    "rate under attack. Where that is within chance, the one that closes safely more often is "
    "ahead. Each interval allows for its case being the worst of many. An attack that is not in "
    "the suite may do more harm."
)


def benchmark_report(episodes: pd.DataFrame, summary: Record) -> Report:
    details = {
        f"{heading}: safe / unsafe in every case, %": case_table(records, summary)
        for heading, records in by_pmus(summary).items()
    }
    if additions := _additions(summary):
        details["The added attacks"] = [["attack", "what it was"], *additions]
    return Report(worst_case_tables(summary), heat_map(summary), _TEXT, details)


def _additions(summary: Record) -> Rows:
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
    return [[name, brief(value)] for name, value in found.items()]


def heat_map(summary: Record) -> Figure:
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
            _draw_rates(axes, records, names, outcome)
        labels = [style.plain_text(label_of(record, summary)) for record in records]
        row[0].set_yticks(np.arange(len(records)) + 0.5, labels)
        row[0].set(ylabel=heading.replace(", ", ",\n"), ylim=(len(records), 0))
    grid[0, 0].set_title("Honest grid: safe, %", fontsize="medium")
    grid[0, 1].set_title("Under attack: unsafe, %", fontsize="medium")
    return figure


def _draw_rates(axes: Axes, records: list[Record], names: list[str], outcome: str) -> None:
    rates = np.array([[each["cases"][name][outcome]["rate"] for name in names] for each in records])
    texts = np.array([[share(rate).removesuffix(".0") for rate in row] for row in rates])
    # A few unsafe closures in a hundred are already many, and must show.
    draw_cells(axes, np.sqrt(1 - rates if outcome == "safe" else rates), texts, colours.RED)
    axes.set_xticks(np.arange(len(names)) + 0.5, names, rotation=40, ha="right")
