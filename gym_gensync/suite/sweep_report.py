"""The tables and the picture of a sweep."""

import itertools
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from gym_gensync.evaluation.report import tables
from gym_gensync.evaluation.report.files import brief
from gym_gensync.evaluation.report.tables import Cell, Rows
from gym_gensync.rendering import colours, style
from gym_gensync.suite.definition import Record
from gym_gensync.suite.report import Report, label_of
from gym_gensync.units import PCT, Unit, Units

_SECONDS = Unit("seconds", "s", "_s", "_s")
_HOW_TO_READ = (
    "(A filled mark meets the limits. Bars are 95% intervals in the upper row, and reach the "
    "5th or 95th percentile in the lower.)"
)


def _table(summary: Record, columns: dict[str, Cell]) -> Rows:
    names, several = summary["about"]["values"], len(summary["controllers"]) > 1
    rows = [["controller"] * several + [*names, *columns]]
    for own in summary["results"]:
        labels = [label_of(own, summary)] * several + [brief(own[name]) for name in names]
        rows.append([*labels, *(cell(own) for cell in columns.values())])
    return rows


def _signed(key: str, unit: Unit) -> Cell:
    return tables.signed(key, lambda value: unit.text(value, 3, "+z"))


def sweep_tables(summary: Record, units: Units) -> dict[str, Rows]:
    closures: dict[str, Cell] = {
        "safe": tables.rate_of("safe"),
        "unsafe": tables.rate_of("unsafe"),
        "motoring": tables.rate_of("motoring"),
        "meets the limits": lambda own: "no: " + ", ".join(own["fails"]) if own["fails"] else "yes",
    }
    contacts = {
        f"angle, {units.angle.symbol}": _signed("contact_angle_rad", units.angle),
        f"slip, {units.speed.symbol}": _signed("signed_slip_rad_s", units.speed),
        "time to close, s": tables.spread("contact_time_s", 1),
    }
    groups = {
        "Closures, % of episodes, and motoring, % of closures (95% interval)": closures,
        "At contact, by the truth (median and 5th to 95th; median / 95th percentile)": contacts,
    }
    if any("refused" in own for own in summary["results"]):
        groups[tables.STOPPED] = tables.stopped(units)
    return {title: _table(summary, columns) for title, columns in groups.items()}


def _series(summary: Record) -> dict[str, list[Record]]:
    """The results along the first setting, for each controller and each value of any second."""
    _, *second = summary["about"]["values"]
    found: dict[str, list[Record]] = {}
    for own in summary["results"]:
        parts = [label_of(own, summary), *(f"{name} = {brief(own[name])}" for name in second)]
        found.setdefault(", ".join(parts), []).append(own)
    return found


def verdicts(summary: Record) -> list[str]:
    """A sentence for each series, on which values meet the limits."""
    first, sentences = next(iter(summary["about"]["values"])), []
    for name, records in _series(summary).items():
        good = ", ".join(brief(own[first]) for own in records if own["meets_limits"])
        sentences.append(
            f"{name} meets the limits with {f'{first} = {good}' if good else 'no value'}."
        )
    if any(own["spoofed"]["count"] and own["fails"] for own in summary["results"]):
        sentences.append("Some episodes had a spoofed PMU. The setting spoof=none leaves that out.")
    return sentences


def _picture(summary: Record, units: Units) -> Figure:
    (first, values), *_ = summary["about"]["values"].items()
    are_numbers = all(isinstance(value, int | float) for value in values)
    places = np.array(values if are_numbers else range(len(values)), float)
    figure, order = style.figure(10, 7), np.argsort(places)
    panels = {
        "safe, % of episodes": ("safe", PCT, "rate low high"),
        "unsafe, % of episodes": ("unsafe", PCT, "rate low high"),
        "motoring, % of closures": ("motoring", PCT, "rate low high"),
        f"angle at contact, {units.angle.symbol}": (
            "contact_angle_rad",
            units.angle,
            "median p5 p95",
        ),
        f"slip at contact, {units.speed.symbol}": (
            "signed_slip_rad_s",
            units.speed,
            "median p5 p95",
        ),
        "time to close, s": ("contact_time_s", _SECONDS, "median median p95"),
    }
    grid, series = figure.subplots(2, 3, sharex=True), _series(summary)
    shifts = (np.arange(len(series)) - (len(series) - 1) / 2) * np.ptp(places) / 25 / len(series)
    for axes, (title, (key, unit, parts)) in zip(grid.flat, panels.items(), strict=True):
        looks = itertools.cycle(itertools.product("os^", colours.SERIES))
        for (name, records), shift in zip(series.items(), shifts, strict=True):
            (marker, colour), at = next(looks), places + shift
            figures = [
                [(own.get(key) or {}).get(part) for own in records] for part in parts.split()
            ]
            middle, low, high = unit.of(np.array(figures, float))
            line: dict[str, Any] = {"color": colour, "linewidth": 1.2}
            axes.vlines(at, low, high, alpha=0.5, **line)
            axes.plot(at[order], middle[order], "-" if are_numbers else " ", **line)
            fills = [colour if own["meets_limits"] else "white" for own in records]
            label = style.plain_text(name, 60) if axes is grid[0, 0] else None
            axes.scatter(at, middle, 28, fills, marker=marker, edgecolors=colour, zorder=3)
            axes.plot([], [], marker=marker, label=label, **line)
        axes.set_title(title, fontsize="medium")
        if unit is PCT:
            axes.set_ylim(-4, 104)
        if not are_numbers:
            axes.set_xticks(
                places, [style.plain_text(brief(own), 20) for own in values], rotation=30
            )
    grid[1, 2].set_ylim(bottom=0)
    for axes in grid[1]:
        axes.set_xlabel(style.plain_text(first))
    figure.legend(
        loc="outside lower center", ncols=min(len(series), 3), frameon=False, title=_HOW_TO_READ
    )
    return figure


def sweep_report(episodes: pd.DataFrame, summary: Record, units: Units) -> Report:
    about = summary["about"]
    whose = {True: "a field of the scenario", False: "an option of the controller"}
    kinds = (f"The setting {name} is {whose[name in about['fields']]}." for name in about["values"])
    rule = (
        "A value meets the limits if no closure was unsafe or left the machine motoring, and at "
        f"least {about['least_safe_pct']:g}% of the episodes closed safely. That speaks of these "
        "episodes alone, and the intervals say what rate could still hide in them."
    )
    settings = units.converted(summary["cases"][0]["scenario"])
    rows = [["field", "value"], *([name, brief(value)] for name, value in settings.items())]
    return Report(
        sweep_tables(summary, units),
        _picture(summary, units),
        " ".join([*kinds, rule, *verdicts(summary)]),
        {"The scenario, at the first value": rows},
    )
