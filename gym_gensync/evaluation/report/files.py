"""The files of an evaluation."""

import base64
import json
import re
from pathlib import Path
from typing import Any

import jinja2
import numpy as np
import pandas as pd

from gym_gensync.evaluation.job import Job
from gym_gensync.evaluation.report import plots, tables
from gym_gensync.evaluation.report.episode_plot import episode_figure
from gym_gensync.evaluation.rollout import limit_ratio
from gym_gensync.evaluation.trace import Trace, trace_episode
from gym_gensync.rendering.style import png
from gym_gensync.units import Units

_FORMULA_STARTS = ("=", "+", "-", "@")
_NEEDS_QUOTES = re.compile(r'[",;\x00-\x1f\x85\u2028\u2029]')
_ROWS_AT_ONCE = 50_000
_MOST_LISTED = 12


def write_results(
    job: Job, by_name: dict[str, pd.DataFrame], summary: dict[str, Any], folder: Path, units: Units
) -> None:
    """Write the four files. The caller moves them into place together."""
    labels = {name: tables.label(name, summary["controllers"][name]) for name in by_name}
    labelled = {labels[name]: table for name, table in by_name.items()}
    first, count = summary["seeds"]["first"], summary["seeds"]["count"]
    title = summary["title"]
    marked = title + tables.marks_in_brief(summary)
    comparison = png(plots.comparison_figure(labelled, marked, job.scenario))
    (folder / "comparison.png").write_bytes(comparison)
    write_data(by_name, summary, folder)
    write_page(
        Path(__file__).with_name("report.html.jinja"),
        folder,
        title=title,
        summary=summary,
        units=units,
        settings=units.converted(summary["scenario"]),
        tables=tables.result_tables(summary, units),
        differences=tables.difference_table(summary),
        notes=" ".join(tables.notes(summary)),
        comparison=comparison,
        contacts=png(plots.contact_figure(labelled, job.scenario, units)),
        spoofs=png(plots.spoof_figure(labelled, units)),
        worst={
            label: png(
                episode_figure(
                    _worst_episode(job, number, table, first, count), job.scenario, 6, units
                )
            )
            for number, (label, table) in enumerate(labelled.items())
        },
    )


def write_data(
    by_name: dict[str, pd.DataFrame],
    summary: dict[str, Any],
    folder: Path,
    table: str = "episodes.csv",
    first_column: str = "controller",
) -> None:
    _write_csv(by_name, folder / table, first_column)
    text = json.dumps(summary, indent=2, allow_nan=False)
    (folder / "summary.json").write_text(text + "\n", encoding="utf-8")


def write_page(template: Path, folder: Path, **values: Any) -> None:
    """``report.html``, from a template that extends ``page.html.jinja``."""
    loader = jinja2.FileSystemLoader([template.parent, Path(__file__).parent])
    pages = jinja2.Environment(loader=loader, autoescape=True, undefined=jinja2.StrictUndefined)
    pages.filters |= {"inline": _inline, "brief": brief}
    page = pages.get_template(template.name).render(values)
    (folder / "report.html").write_text(page, encoding="utf-8", errors="backslashreplace")


def _write_csv(by_name: dict[str, pd.DataFrame], path: Path, first_column: str) -> None:
    with path.open("w", encoding="utf-8", newline="") as file:
        file.write(",".join([first_column, *next(iter(by_name.values()))]) + "\n")
        for name, table in by_name.items():
            cell = _text_cell(name)
            for start in range(0, len(table), _ROWS_AT_ONCE):
                rows = table.iloc[start : start + _ROWS_AT_ONCE].to_csv(
                    header=False, index=False, float_format="%.9g", lineterminator="\n"
                )
                file.writelines(f"{cell},{row}" for row in rows.splitlines(keepends=True))


def is_plain_cell(text: str) -> bool:
    """Whether it can stand in a CSV file as it is."""
    return _text_cell(text) == text


def _text_cell(text: str) -> str:
    """Text that a spreadsheet neither runs as a formula nor splits, whatever its separator."""
    if text.lstrip().startswith(_FORMULA_STARTS) or text.startswith(("\t", "\r", "\n")):
        text = f"'{text}"
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def _worst_episode(job: Job, number: int, table: pd.DataFrame, first: int, count: int) -> Trace:
    """The one furthest outside the safe window. Never closing ranks at the window's edge."""
    seed = first + int(np.nan_to_num(limit_ratio(table, job.scenario), nan=1.0).argmax())
    shard = next(
        shard
        for shard in job.shards(first, count)
        if shard.controller == number and seed < shard.first_seed + shard.size
    )
    return trace_episode(job, number, seed, shard)


def _inline(picture: bytes) -> str:
    return "data:image/png;base64," + base64.b64encode(picture).decode()


def brief(value: Any) -> str:
    if isinstance(value, dict):
        parts = ", ".join(f"{name} = {brief(part)}" for name, part in value.items())
        return f"{{{parts}}}"
    if isinstance(value, list):
        many = len(value) > _MOST_LISTED
        return f"{len(value):,} values" if many else f"[{', '.join(map(brief, value))}]"
    return f"{value:.6g}" if isinstance(value, float) else str(value)
