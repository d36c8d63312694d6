"""The pictures of an evaluation."""

import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gym_gensync.evaluation.rollout import limit_shares
from gym_gensync.evaluation.statistics import rate
from gym_gensync.rendering import colours, style
from gym_gensync.rendering.style import plain_text
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.units import SI, Units

EpisodesByLabel = dict[str, pd.DataFrame]
"""Each controller's episodes, by its label."""

_MOST_POINTS = 3000
_ERROR_MARKS = {
    "phase": ("o", colours.BLUE),
    "slip": ("s", colours.PURPLE),
    "voltage": ("^", colours.ORANGE),
}


def comparison_figure(
    tables: EpisodesByLabel, title: str, scenario: Scenario | None = None
) -> Figure:
    """The outcomes, and the errors at contact against the scenario's limits, or else the usual."""
    figure = style.figure(10, 2 + 0.42 * len(tables))
    outcomes, errors = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    places, left = np.arange(len(tables)), np.zeros(len(tables))
    for outcome, colour in colours.OUTCOMES.items():
        shares = np.array([100 * (table["outcome"] == outcome).mean() for table in tables.values()])
        name = "never closed" if outcome == "open" else outcome
        bars = outcomes.barh(places, shares, left=left, color=colour, label=name)
        labels = [f"{share:.1f}" if share >= 7 else "" for share in shares]
        outcomes.bar_label(bars, labels, label_type="center", color="white")
        left += shares
    outcomes.set(xlabel="episodes, %", xlim=(0, 100))
    _plot_shares_of_limits(errors, tables, scenario or Scenario())
    outcomes.set_yticks(places, [plain_text(name) for name in tables])
    outcomes.invert_yaxis()
    figure.legend(loc="outside lower left", ncols=6, frameon=False)
    figure.suptitle(title)
    return figure


def _plot_shares_of_limits(axes: Axes, tables: EpisodesByLabel, scenario: Scenario) -> None:
    by_controller, largest = [limit_shares(table, scenario) for table in tables.values()], 1.0
    shifts = np.linspace(-1, 1, len(by_controller[0])) * 0.085 * len(by_controller[0])
    for name, shift in zip(by_controller[0], shifts, strict=True):
        shares, (marker, colour) = (own[name] for own in by_controller), _ERROR_MARKS[name]
        low, median, high = np.array([share.quantile([0.05, 0.5, 0.95]) for share in shares]).T
        spread, places = [median - low, high - median], np.arange(len(tables)) + shift
        axes.errorbar(median, places, xerr=spread, fmt=marker, c=colour, ms=4, label=name)
        largest = np.nanmax([largest, *high])
    axes.axvspan(0, 1, color=colours.PALE_GREEN, zorder=0)
    axes.set_xscale("symlog", linthresh=1, linscale=1.5)
    beyond = [tick for tick in (3, 10, 30, 100, 1000) if tick < 1.3 * largest]
    axes.set_xticks(ticks := [0, 0.5, 1, *beyond], [f"{tick:g}" for tick in ticks])
    label = "true error at contact, as a share of its limit\n"
    label += "(median, 5th to 95th percentile)\n(log scale beyond 1)"
    axes.set(xlim=(0, 1.3 * largest), xlabel=label)


def contact_figure(tables: EpisodesByLabel, scenario: Scenario, units: Units = SI) -> Figure:
    """True phase error against true slip at contact, over the safe window."""
    columns = min(len(tables), 3)
    rows = math.ceil(len(tables) / columns)
    figure = style.figure(3.4 * columns, 2.9 * rows)
    angle, speed, _ = units
    phase_limit, slip_limit = (
        angle.of(scenario.phase_limit_rad),
        speed.of(scenario.slip_limit_rad_s),
    )
    for number, (name, table) in enumerate(tables.items(), 1):
        axes, shown = figure.add_subplot(rows, columns, number), table.head(_MOST_POINTS)
        corner = (-phase_limit, -slip_limit)
        axes.add_patch(Rectangle(corner, 2 * phase_limit, 2 * slip_limit, color=colours.PALE_GREEN))
        phase, slip = (
            angle.of(shown["contact_phase_error_rad"]),
            speed.of(shown["contact_slip_rad_s"]),
        )
        shades = [colours.OUTCOMES[outcome] for outcome in shown["outcome"]]
        axes.scatter(phase, slip, s=5, c=shades, alpha=0.6, linewidths=0, zorder=2)
        wide = 1.05 * np.nanmax([*phase.abs(), 5 * phase_limit])
        tall = 1.05 * np.nanmax([*slip.abs(), 1.5 * slip_limit])
        axes.set(xlim=(-wide, wide), ylim=(-tall, tall), title=plain_text(name))
    figure.supxlabel(f"true phase error at contact, {angle.symbol}", fontsize="medium")
    figure.supylabel(f"true slip at contact, {speed.symbol}", fontsize="medium")
    return figure


def spoof_figure(tables: EpisodesByLabel, units: Units = SI) -> Figure:
    """The safe rate against the spoof's size, where it has one, and by its kind."""
    figure = style.figure(10, 4.2)
    by_size, by_kind = figure.subplots(1, 2, sharey=True, width_ratios=[3, 2])
    largest = max(table["spoof_size_rad"].fillna(0).abs().max() for table in tables.values())
    edges = np.linspace(0, max(largest, 1e-3) * (1 + 1e-9), 9)
    kinds = sorted(set(next(iter(tables.values()))["spoof_kind"]))
    for number, (name, table) in enumerate(tables.items()):
        safe, shift = table["outcome"] == "safe", (number - (len(tables) - 1) / 2) / len(tables)
        marks = {
            "color": colours.SERIES[number % len(colours.SERIES)],
            "marker": "os^"[number // len(colours.SERIES) % 3],
            "markersize": 4,
        }
        sizes = table["spoof_size_rad"].dropna().abs()
        centres = ((edges[:-1] + edges[1:]) / 2)[np.digitize(sizes, edges) - 1]
        centres += 0.3 * shift * edges[1]
        _rates(by_size, safe[sizes.index], units.angle.of(centres), label=plain_text(name), **marks)
        places = table["spoof_kind"].map(kinds.index).to_numpy() + 0.6 * shift
        _rates(by_kind, safe, places, linestyle="none", **marks)
    by_size.set(
        xlabel=f"size of the spoof, {units.angle.symbol}",
        ylabel="safe, % (95% interval)",
        ylim=(-3, 103),
    )
    by_kind.set_xticks(range(len(kinds)), kinds)
    by_kind.set(xlabel="kind of spoof", xlim=(-0.5, len(kinds) - 0.5))
    figure.legend(loc="outside upper center", ncols=min(len(tables), 4), frameon=False)
    return figure


def _rates(axes: Axes, events: pd.Series, places: Any, **marks: Any) -> None:
    groups = {place: rate(group) for place, group in events.groupby(places)}
    middle, low, high = (
        100 * np.array([group[key] for group in groups.values()]) for key in ("rate", "low", "high")
    )
    axes.errorbar(list(groups), middle, [middle - low, high - middle], linewidth=1.2, **marks)
