"""The files of any suite, and the report of one that brings none of its own."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import LinearSegmentedColormap
from matplotlib.figure import Figure

from gym_gensync.arrays import Array
from gym_gensync.evaluation.report.files import brief, write_data, write_page
from gym_gensync.evaluation.report.tables import Rows, label, marks_in_brief, notes, share
from gym_gensync.rendering import colours, style

_DARK = 0.75


class Report(NamedTuple):
    """What the page of a suite's results shows. The first row of a table is its header."""

    tables: Mapping[str, Rows]
    """The main tables by their titles, each a list of rows of text."""
    picture: Figure
    """The picture, which is also written to a file of its own."""
    text: str = ""
    """A paragraph that says how to read the tables."""
    details: Mapping[str, Rows] = {}
    """Further tables by their titles, which follow the picture."""


def write_results(
    episodes: pd.DataFrame, summary: dict[str, Any], report: Report, picture_file: Path
) -> None:
    """Write the four files. The caller moves them into place together."""
    title = style.plain_text(summary["title"], 200)
    report.picture.suptitle(title + marks_in_brief(summary), wrap=True)
    picture_file.write_bytes(picture := style.png(report.picture))
    folder = picture_file.parent
    rest = episodes.drop(columns="controller")
    by_name = {name: rest[episodes["controller"] == name] for name in summary["controllers"]}
    write_data(by_name, summary, folder)
    write_page(
        Path(__file__).with_name("suite.html.jinja"),
        folder,
        title=summary["title"],
        summary=summary,
        report=report,
        picture=picture,
        notes=" ".join(notes(summary)),
    )


def label_of(record: dict[str, Any], summary: dict[str, Any]) -> str:
    return label(record["controller"], summary["controllers"][record["controller"]])


def plain_report(episodes: pd.DataFrame, summary: dict[str, Any]) -> Report:
    """The results' numbers and texts, and each controller's rates in each case."""
    results = [own | {"controller": label_of(own, summary)} for own in summary["results"]]
    keys = {key: None for own in results for key in own if not isinstance(own[key], dict | list)}
    rows = [list(keys), *([brief(own.get(key, "")) for key in keys] for own in results)]
    names = list(summary["controllers"])
    columns = list(episodes.columns[1 : episodes.columns.get_loc("seed")])
    cases = episodes.groupby(columns, sort=False)
    rates = np.full((2, len(names), max(len(cases), 1)), np.nan)
    for place, (_, own) in enumerate(cases):
        for outcome, into in zip(("safe", "unsafe"), rates, strict=True):
            shares = (own["outcome"] == outcome).groupby(own["controller"]).mean()
            into[:, place] = shares.reindex(names)
    picture = score_map(
        [label(name, summary["controllers"][name]) for name in names],
        ["\n".join(style.plain_text(str(part)) for part in key) for key, _ in cases] or [""],
        100 * rates[0],
        rates[1],
        "Safe closures, %, and below them any unsafe ones",
    )
    return Report({"Results": rows}, picture)


def score_map(
    names: Sequence[str], columns: Sequence[str], scores: Array, unsafe: Array, heading: str
) -> Figure:
    """Scores out of 100 and unsafe rates, with a row for each controller. NaN was not run."""
    figure = style.figure(max(2.2 + 0.85 * len(columns), 7), 1.6 + 0.5 * len(names))
    axes, ran = figure.subplots(), np.isfinite(scores)
    texts = np.where(ran, np.char.mod("%.1f", scores), "not run")
    draw_cells(axes, np.nan_to_num(scores) / 100, texts, colours.BLUE, "medium")
    marks: dict[str, Any] = {"size": "x-small", "ha": "center", "va": "center"}
    for row, column in zip(*np.nonzero(unsafe > 0), strict=True):
        ink = "white" if scores[row, column] > 100 * _DARK else colours.INK
        note = f"{share(unsafe[row, column])}% unsafe"
        axes.text(column + 0.5, row + 0.82, note, color=ink, **marks)
    axes.set_xticks(np.arange(len(columns)) + 0.5, columns, fontsize="small")
    axes.set_yticks(np.arange(len(names)) + 0.5, [style.plain_text(name) for name in names])
    axes.set_ylim(len(names), 0)
    axes.set_title(heading, fontsize="medium")
    return figure


def draw_cells(axes: Axes, depths: Array, texts: Any, colour: str, size: str = "small") -> None:
    """A table whose cells run from white to the colour as their depths go from 0 to 1."""
    shades = LinearSegmentedColormap.from_list("shades", ["white", colour])
    edges: dict[str, Any] = {"edgecolors": colours.PALE_GREY, "lw": 0.5}
    axes.pcolormesh(depths, cmap=shades, vmin=0, vmax=1, zorder=2, **edges)
    for (row, column), text in np.ndenumerate(texts):
        ink = "white" if depths[row, column] > _DARK else colours.INK
        axes.text(column + 0.5, row + 0.5, text, color=ink, size=size, ha="center", va="center")
    axes.tick_params(length=0)
    axes.spines[:].set_visible(False)
