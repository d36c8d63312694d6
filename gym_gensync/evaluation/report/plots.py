"""The pictures of an evaluation and of one episode."""

import itertools
import math
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Rectangle

from gym_gensync.arrays import Array
from gym_gensync.compiled.maths import TURN
from gym_gensync.evaluation.rollout import limit_shares
from gym_gensync.evaluation.statistics import rate
from gym_gensync.evaluation.trace import Trace
from gym_gensync.rendering import colours, style
from gym_gensync.rendering.style import plain_text
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.certifier import CertifiedSet
from gym_gensync.task.spaces import Spaces

EpisodesByLabel = dict[str, pd.DataFrame]
"""Each controller's episodes, by its label."""

_MOST_POINTS = 3000
_PMU_COLOURS = (colours.ORANGE, colours.RED, colours.INK, colours.GREY, colours.PURPLE)
_ACTION_LINES = ((colours.INK, "-"), (colours.SKY, "-."), (colours.GREY, ":"))
_OUTCOMES = {"safe": colours.GREEN, "unsafe": colours.RED, "open": colours.GREY}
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
    for outcome, colour in _OUTCOMES.items():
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


def contact_figure(tables: EpisodesByLabel, scenario: Scenario) -> Figure:
    """True phase error against true slip at contact, over the safe window."""
    columns = min(len(tables), 3)
    rows = math.ceil(len(tables) / columns)
    figure = style.figure(3.4 * columns, 2.9 * rows)
    phase_limit, slip_limit = scenario.phase_limit_rad, scenario.slip_limit_rad_s
    for number, (name, table) in enumerate(tables.items(), 1):
        axes, shown = figure.add_subplot(rows, columns, number), table.head(_MOST_POINTS)
        corner = (-phase_limit, -slip_limit)
        axes.add_patch(Rectangle(corner, 2 * phase_limit, 2 * slip_limit, color=colours.PALE_GREEN))
        phase, slip = shown["contact_phase_error_rad"], shown["contact_slip_rad_s"]
        shades = [_OUTCOMES[outcome] for outcome in shown["outcome"]]
        axes.scatter(phase, slip, s=5, c=shades, alpha=0.6, linewidths=0, zorder=2)
        wide = 1.05 * np.nanmax([*phase.abs(), 5 * phase_limit])
        tall = 1.05 * np.nanmax([*slip.abs(), 1.5 * slip_limit])
        axes.set(xlim=(-wide, wide), ylim=(-tall, tall), title=plain_text(name))
    figure.supxlabel("true phase error at contact, rad", fontsize="medium")
    figure.supylabel("true slip at contact, rad/s", fontsize="medium")
    return figure


def spoof_figure(tables: EpisodesByLabel) -> Figure:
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
        _rates(by_size, safe[sizes.index], centres, label=plain_text(name), **marks)
        places = table["spoof_kind"].map(kinds.index).to_numpy() + 0.6 * shift
        _rates(by_kind, safe, places, linestyle="none", **marks)
    by_size.set(xlabel="size of the spoof, rad", ylabel="safe, % (95% interval)", ylim=(-3, 103))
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


def verdict_text(trace: Trace) -> str:
    verdict = trace.verdict
    if verdict["outcome"] == "open":
        return "lost synchronism before closing" if verdict["pole_slipped"] else "never closed"
    voltage = verdict.get("contact_voltage_error_pu")
    return (
        f"{verdict['outcome']} closure at {verdict['contact_time_s']:.2f} s, true phase error "
        f"{verdict['contact_phase_error_rad']:+.3f} rad, slip {verdict['contact_slip_rad_s']:+.3f} "
        f"rad/s{'' if voltage is None else f', voltage {voltage:+.1%}'}"
        f"{', then a pole slip' if verdict['pole_slipped'] else ''}"
    )


def _plot_readings(phase: Axes, slip: Axes, trace: Trace, scenario: Scenario) -> None:
    time, (gaps, slips) = trace.series["time_s"], trace.readings(scenario)
    for index in range(scenario.pmus):
        marks: dict[str, Any] = {
            "color": _PMU_COLOURS[index % len(_PMU_COLOURS)],
            "linestyle": "--",
        }
        label = "measured"
        if scenario.pmus > 1:
            label = f"PMU {index + 1}" + ", spoofed" * trace.verdict[f"pmu_{index + 1}_spoofed"]
        style.plot_angle(phase, time, gaps[:, index], label=label, **marks)
        slip.plot(time, slips[:, index], **marks)


def _plot_certified(phase: Axes, slip: Axes, time: Array, found: CertifiedSet) -> None:
    """The set is narrow, so the phase gets a scale that is linear only near zero."""
    style.compress_beyond(phase, 0.3, "phase error, rad")
    phase.set(ylim=(-3.3, 3.3))
    phase.set_yticks([-3, -1, -0.3, 0, 0.3, 1, 3])
    slip.set(ylim=slip.get_ylim())
    band: dict[str, Any] = {"color": colours.SKY, "alpha": 0.45, "linewidth": 0, "zorder": 1.5}
    middle, radius = np.unwrap(found.phase_rad), np.minimum(found.phase_radius_rad, math.pi)
    turns = np.unique(np.rint(np.concatenate([middle - radius, middle + radius]) / TURN))
    for turn in turns:
        shifted, label = middle - TURN * turn, "certified set" if turn == turns[0] else None
        phase.fill_between(time, shifted - radius, shifted + radius, label=label, **band)
    radius = np.minimum(found.slip_radius_rad_s, 1e4)
    slip.fill_between(time, found.slip_rad_s - radius, found.slip_rad_s + radius, **band)


def _plot_actions(axes: Axes, trace: Trace, scenario: Scenario) -> None:
    """Each action as the env applies it, over the step for which it holds."""
    time, lines = trace.series["time_s"], itertools.cycle(_ACTION_LINES)
    for name in Spaces.of(scenario).action_names:
        # A row holds the action that led to it, so that of the first row was never taken.
        taken = np.clip(trace.series[name][1:], -1, 1)
        if name != "breaker":
            (colour, dashes), label = next(lines), plain_text(name.replace("_", " "))
            held = np.append(taken, taken[-1])
            axes.step(time, held, dashes, where="post", color=colour, label=label, linewidth=1.2)
        elif (commands := time[:-1][taken > 0.5]).size:
            above = np.full(commands.size, 1.25)
            axes.plot(commands, above, "v", color=colours.RED, zorder=3, label="close command")
    axes.set(ylabel="actions", xlabel="time, s", ylim=(-1.15, 1.45), yticks=[-1, 0, 1])


def episode_figure(trace: Trace, scenario: Scenario, height: float = 7) -> Figure:
    """The errors, the spoof and the actions. ``height`` is for the phase, slip and spoof."""
    heights = [3, 3, 2, 2, 2] if scenario.voltage_limits_pu else [3, 3, 2, 2]
    figure = style.figure(10, height * sum(heights) / 8)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    phase, slip, *voltage, spoof, actions = panels
    series, time = trace.series, trace.series["time_s"]
    if scenario.voltage_limits_pu:
        voltage[0].axhspan(*scenario.voltage_limits_pu, color=colours.PALE_GREEN)
        voltage[0].plot(time, series["voltage_error_pu"], color=colours.BLUE)
        voltage[0].plot(time, series["voltage_gap_pu"], color=colours.ORANGE, linestyle="--")
        voltage[0].set(ylabel="voltage error, pu")
    style.plot_angle(phase, time, series["phase_error_rad"], color=colours.BLUE, label="true")
    slip.plot(time, series["slip_rad_s"], color=colours.BLUE)
    _plot_readings(phase, slip, trace, scenario)
    phase.set(ylabel="phase error, rad", ylim=(-3.3, 3.3))
    style.compress_beyond(slip, 1.0, "slip, rad/s")
    spoof.plot(time, series["spoof_rad"], color=colours.PURPLE)
    spoof.update_datalim([(0, 0)], updatex=False)
    spoof.set(ylabel="spoof, rad")
    _plot_actions(actions, trace, scenario)
    phase.axhspan(
        *np.array([-1, 1]) * scenario.phase_limit_rad, color=colours.PALE_GREEN, label="limits"
    )
    slip.axhspan(*np.array([-1, 1]) * scenario.slip_limit_rad_s, color=colours.PALE_GREEN)
    if (certified := trace.certified(scenario)) is not None:
        _plot_certified(phase, slip, time, certified)
    if (contact := trace.verdict.get("contact_time_s")) is not None:
        colour = _OUTCOMES[trace.verdict["outcome"]]
        for axes in panels:
            axes.axvline(contact, color=colour, label="contact" if axes is phase else None)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(
        f"{plain_text(trace.label)}, seed {trace.seed}: {verdict_text(trace)}", wrap=True
    )
    return figure
