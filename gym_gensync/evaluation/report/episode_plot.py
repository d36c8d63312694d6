"""The picture of one episode, and its verdict in words."""

import itertools
import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gym_gensync.arrays import Array
from gym_gensync.compiled.maths import TURN
from gym_gensync.evaluation.trace import Trace
from gym_gensync.rendering import colours, style
from gym_gensync.rendering.style import plain_text
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.certifier import CertifiedSet
from gym_gensync.task.spaces import Spaces
from gym_gensync.units import SI, Unit, Units

_PMU_COLOURS = (colours.ORANGE, colours.RED, colours.INK, colours.GREY, colours.PURPLE)
_ACTION_LINES = ((colours.INK, "-"), (colours.SKY, "-."), (colours.GREY, ":"))


def _round(unit: Unit, base_value: float) -> float:
    """In the unit, to one figure."""
    return float(f"{unit.of(base_value):.1g}")


def verdict_text(trace: Trace, units: Units = SI) -> str:
    verdict = trace.verdict
    if verdict["outcome"] == "open":
        return "lost synchronism before closing" if verdict["pole_slipped"] else "never closed"
    voltage = verdict.get("contact_voltage_error_pu")
    return (
        f"{verdict['outcome']} closure at {verdict['contact_time_s']:.2f} s, true phase error "
        f"{units.angle.written(verdict['contact_phase_error_rad'], 3, '+')}, slip "
        f"{units.speed.written(verdict['contact_slip_rad_s'], 3, '+')}"
        f"{'' if voltage is None else f', voltage {voltage:+.1%}'}"
        f"{', then a pole slip' if verdict['pole_slipped'] else ''}"
    )


def _plot_readings(phase: Axes, slip: Axes, trace: Trace, scenario: Scenario, units: Units) -> None:
    time, (gaps, slips) = trace.series["time_s"], trace.readings(scenario)
    for index in range(scenario.pmus):
        marks: dict[str, Any] = {
            "color": _PMU_COLOURS[index % len(_PMU_COLOURS)],
            "linestyle": "--",
        }
        label = "measured"
        if scenario.pmus > 1:
            label = f"PMU {index + 1}" + ", spoofed" * trace.verdict[f"pmu_{index + 1}_spoofed"]
        style.plot_angle(phase, time, gaps[:, index], units.angle, label=label, **marks)
        slip.plot(time, units.speed.of(slips[:, index]), **marks)


def _plot_certified(
    phase: Axes, slip: Axes, time: Array, found: CertifiedSet, units: Units
) -> None:
    """The set is narrow, so the phase gets a scale that is linear only near zero."""
    angle, speed, _ = units
    style.compress_beyond(phase, _round(angle, 0.3), phase.get_ylabel())
    phase.set(ylim=angle.of(np.array([-3.3, 3.3])))
    phase.set_yticks(
        [0, *(side * _round(angle, size) for size in (0.3, 1, 2.6) for side in (-1, 1))]
    )
    slip.set(ylim=slip.get_ylim())
    band: dict[str, Any] = {"color": colours.SKY, "alpha": 0.45, "linewidth": 0, "zorder": 1.5}
    middle, radius = np.unwrap(found.phase_rad), np.minimum(found.phase_radius_rad, math.pi)
    turns = np.unique(np.rint(np.concatenate([middle - radius, middle + radius]) / TURN))
    for turn in turns:
        shifted, label = middle - TURN * turn, "certified set" if turn == turns[0] else None
        low, high = angle.of(shifted - radius), angle.of(shifted + radius)
        phase.fill_between(time, low, high, label=label, **band)
    middle, radius = speed.of(found.slip_rad_s), speed.of(np.minimum(found.slip_radius_rad_s, 1e4))
    slip.fill_between(time, middle - radius, middle + radius, **band)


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


def episode_figure(
    trace: Trace, scenario: Scenario, height: float = 7, units: Units = SI
) -> Figure:
    """The errors, the spoof and the actions. ``height`` is for the phase, slip and spoof."""
    heights = [3, 3, 2, 2, 2] if scenario.voltage_limits_pu else [3, 3, 2, 2]
    figure = style.figure(10, height * sum(heights) / 8)
    panels = figure.subplots(len(heights), sharex=True, height_ratios=heights)
    phase, slip, *voltage, spoof, actions = panels
    series, time = trace.series, trace.series["time_s"]
    (angle, speed, volts), both = units, np.array([-1, 1])
    if scenario.voltage_limits_pu:
        voltage[0].axhspan(*map(volts.of, scenario.voltage_limits_pu), color=colours.PALE_GREEN)
        voltage[0].plot(time, volts.of(series["voltage_error_pu"]), color=colours.BLUE)
        voltage[0].plot(time, volts.of(series["voltage_gap_pu"]), "--", color=colours.ORANGE)
        voltage[0].set(ylabel=f"voltage error, {volts.symbol}")
    style.plot_angle(
        phase, time, series["phase_error_rad"], angle, color=colours.BLUE, label="true"
    )
    slip.plot(time, speed.of(series["slip_rad_s"]), color=colours.BLUE)
    _plot_readings(phase, slip, trace, scenario, units)
    phase.set(ylabel=f"phase error, {angle.symbol}", ylim=angle.of(3.3 * both))
    style.compress_beyond(slip, 10 ** round(math.log10(speed.of(1.0))), f"slip, {speed.symbol}")
    spoof.plot(time, angle.of(series["spoof_rad"]), color=colours.PURPLE)
    spoof.update_datalim([(0, 0)], updatex=False)
    spoof.set(ylabel=f"spoof, {angle.symbol}")
    _plot_actions(actions, trace, scenario)
    phase.axhspan(
        *angle.of(both * scenario.phase_limit_rad), color=colours.PALE_GREEN, label="limits"
    )
    slip.axhspan(*speed.of(both * scenario.slip_limit_rad_s), color=colours.PALE_GREEN)
    if (certified := trace.certified(scenario)) is not None:
        _plot_certified(phase, slip, time, certified, units)
    if (contact := trace.verdict.get("contact_time_s")) is not None:
        colour = colours.OUTCOMES[trace.verdict["outcome"]]
        for axes in panels:
            axes.axvline(contact, color=colour, label="contact" if axes is phase else None)
    figure.legend(loc="outside lower center", ncols=6, frameon=False)
    figure.suptitle(
        f"{plain_text(trace.label, 80)}, seed {trace.seed}: {verdict_text(trace, units)}", wrap=True
    )
    return figure
