"""A study's results: their statistics, their picture and their files."""

import json
import zipfile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import trim_mean

from gym_gensync.arrays import Array
from gym_gensync.evaluation.report.files import write_data, write_page
from gym_gensync.evaluation.report.tables import Rows
from gym_gensync.evaluation.statistics import CONFIDENCE
from gym_gensync.rendering import colours, style

FORMAT_VERSION = 1
FILES = ("curves.csv", "score.npz", "unsafe.npz", "summary.json", "curves.png", "report.html")
_RESAMPLES = 2000
_COLUMNS = 4


class Study(NamedTuple):
    """What ``study`` returns. docs/study.md describes the columns and the keys."""

    curves: pd.DataFrame
    """A row for each checkpoint of each run, as in ``curves.csv``."""
    summary: dict[str, Any]
    """The settings and each algorithm's figures, as in ``summary.json``."""

    def arrays(self, column: str = "score") -> dict[str, Array]:
        """Give a column of the curves as rliable takes it.

        Args:
            column: ``"score"``, ``"safe"`` or ``"unsafe"``.

        Returns:
            For each algorithm, an array of shape (seeds, tasks, checkpoints).
        """
        tasks, values = self.summary["tasks"], self.curves.set_index(["algorithm", "task"])[column]
        values, shape = values.sort_index(kind="stable"), (self.summary["seeds"], -1)
        return {
            name: np.stack(
                [values.loc[[(name, task)]].to_numpy().reshape(shape) for task in tasks], 1
            )
            for name in self.summary["algorithms"]
        }


def interquartile_mean(values: Array) -> dict[str, Any]:
    """At each checkpoint of (seeds, tasks, checkpoints), with a stratified bootstrap interval.

    Each resample draws the seeds anew within each task. One seed gives no interval.
    """
    seeds, tasks, _ = values.shape
    drawn = np.random.default_rng(0).integers(seeds, size=(_RESAMPLES, seeds, tasks))
    resampled = [
        trim_mean(own[drawn, np.arange(tasks)].reshape(_RESAMPLES, -1), 0.25, axis=1)
        for own in values.transpose(2, 0, 1)
    ]
    low, high = np.quantile(resampled, [(1 - CONFIDENCE) / 2, (1 + CONFIDENCE) / 2], axis=1)
    ends = {"low": low, "high": high} if seeds > 1 else {}
    figures = {"iqm": trim_mean(values.reshape(seeds * tasks, -1), 0.25), **ends}
    return {"low": None, "high": None} | {
        key: own.round(9).tolist() for key, own in figures.items()
    }


def summarised(curves: pd.DataFrame, summary: dict[str, Any]) -> Study:
    """The study with each algorithm's ``results``, over all the tasks and on each."""
    result = Study(curves, summary)
    arrays = {column: result.arrays(column) for column in ("score", "unsafe")}

    def figures(name: str, tasks: Any) -> dict[str, Any]:
        return {column: interquartile_mean(own[name][:, tasks]) for column, own in arrays.items()}

    summary["results"] = [
        {"algorithm": name, **figures(name, slice(None))}
        | {"tasks": {task: figures(name, [n]) for n, task in enumerate(summary["tasks"])}}
        for name in summary["algorithms"]
    ]
    return result


def tables(result: Study) -> dict[str, Rows]:
    """The figures of the last checkpoint."""
    tasks = result.summary["tasks"]
    scores, rates = [["algorithm", "all tasks", *tasks]], [["algorithm", *tasks]]
    safe, unsafe = (result.arrays(column) for column in ("safe", "unsafe"))
    for record in result.summary["results"]:
        name = record["algorithm"]
        scores.append([name, *(_last(own["score"]) for own in (record, *record["tasks"].values()))])
        pairs = zip(100 * safe[name][..., -1].T, 100 * unsafe[name][..., -1].T, strict=True)
        rates.append(
            [name, *(f"{a.mean():.0f} / {b.mean():.1f} / {b.max():.1f}" for a, b in pairs)]
        )
    return {
        "Final score: interquartile mean (95% interval)": scores,
        "Final closures, % of episodes: mean safe / mean unsafe / worst seed's unsafe": rates,
    }


def _last(figures: dict[str, Any]) -> str:
    ends = f" ({figures['low'][-1]:.0f}–{figures['high'][-1]:.0f})" if figures["low"] else ""
    return f"{figures['iqm'][-1]:.1f}{ends}"


def picture(result: Study) -> Figure:
    """The score above the unsafe closures, over all the tasks and then on each."""
    tasks, steps = result.summary["tasks"], np.unique(result.curves["steps"]) / 1e6
    panels = [None] * (len(tasks) > 1) + tasks
    columns, rows = min(len(panels), _COLUMNS), -(-len(panels) // _COLUMNS)
    figure = style.figure(max(3 * columns, 6), 4.2 * rows + 0.5)
    grid = figure.add_gridspec(2 * rows, columns, height_ratios=[3, 2] * rows)
    for place, task in enumerate(panels):
        row, column = divmod(place, columns)
        above, below = (figure.add_subplot(grid[2 * row + n, column]) for n in range(2))
        for number, record in enumerate(result.summary["results"]):
            turn, colour = divmod(number, len(colours.SERIES))
            marks: Any = {
                "color": colours.SERIES[colour],
                "label": style.plain_text(record["algorithm"]),
            }
            for axes, key, scale in ((above, "score", 1), (below, "unsafe", 100)):
                own = (record["tasks"][task] if task else record)[key]
                axes.plot(steps, scale * np.array(own["iqm"]), marker=".x+"[turn % 3], **marks)
                if own["low"]:
                    ends = scale * np.array([own["low"], own["high"]])
                    axes.fill_between(steps, *ends, color=marks["color"], alpha=0.15, lw=0)
        style.compress_beyond(below, 1)
        above.set(
            title=task or "All tasks", ylim=(-3, 103), xlim=(0, 1.03 * steps[-1]), xticklabels=[]
        )
        below.set(ylim=(-0.1, 110), xlim=above.get_xlim(), xlabel="million steps")
        if not column:
            above.set_ylabel("score")
            below.set_ylabel("unsafe, %\n(log scale above 1)")
    figure.legend(*above.get_legend_handles_labels(), loc="outside upper center", ncols=columns + 1)
    return figure


def write_study(result: Study, folder: Path) -> None:
    curves, summary = result
    own = {name: curves[curves["algorithm"] == name].iloc[:, 1:] for name in summary["algorithms"]}
    write_data(own, summary, folder, "curves.csv", "algorithm")
    for column in ("score", "unsafe"):
        # ``np.savez`` would take some names of algorithms for its own keywords.
        with zipfile.ZipFile(folder / f"{column}.npz", "w") as archive:
            for name, array in result.arrays(column).items():
                with archive.open(f"{name}.npy", "w") as member:
                    np.save(member, array)
    (folder / "curves.png").write_bytes(drawn := style.png(picture(result)))
    values = {"summary": summary, "tables": tables(result), "picture": drawn}
    write_page(Path(__file__).with_name("study.html.jinja"), folder, title="Study", **values)


def read_study(folder: Path) -> Study:
    try:
        summary = json.loads((folder / "summary.json").read_text(encoding="utf-8"))
        if (version := summary["format_version"]) != FORMAT_VERSION:
            raise ValueError(f"format_version {version!r} needs a newer gym-gensync")
        curves = pd.read_csv(folder / "curves.csv", keep_default_na=False)
        # The names are taken from the summary, since the table guards some against spreadsheets.
        names, rows = summary["algorithms"], summary["seeds"] * summary["checkpoints"]
        curves["algorithm"] = np.repeat([*names], len(summary["tasks"]) * rows)
    except (OSError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{folder} holds no finished study: {error}") from None
    return Study(curves, summary)
