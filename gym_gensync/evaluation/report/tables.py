"""A summary as rows of text, for the terminal, the report and the leaderboard."""

import re
from collections.abc import Callable
from typing import Any

from gym_gensync.units import PU, SI, Unit, Units

Rows = list[list[str]]
Cell = Callable[[dict[str, Any]], str]
"""Gives a table's cell from a controller's figures."""

ORACLE_NOTE = "* reads the truth: a reference, and neither a competitor nor a ceiling."
_RANDOM_NOTE = "† acts at random, so its score also depends on its own seeded draws."
_MARKS = {"reads_truth": ORACLE_NOTE, "is_random": _RANDOM_NOTE}


def label(name: str, figures: dict[str, Any]) -> str:
    return name + "".join(note[0] for key, note in _MARKS.items() if figures.get(key))


def notes(summary: dict[str, Any]) -> list[str]:
    """What the labels' marks mean, and which controllers were not played in batches."""
    described = summary["controllers"]
    marks = [note for key, note in _MARKS.items() if any(it.get(key) for it in described.values())]
    serial = {name: own["serial"] for name, own in described.items() if own.get("serial")}
    return marks + [
        f"{name} was played one episode at a time: {why}." for name, why in serial.items()
    ]


def marks_in_brief(summary: dict[str, Any]) -> str:
    """The same marks, to follow a picture's title."""
    used = [note for note in notes(summary) if note in _MARKS.values()]
    return "".join(f"  ({re.split('[:,]', note)[0]})" for note in used)


def share(rate: float) -> str:
    """In percent, with more decimals where one would round a few episodes to none or to all."""
    digits = 1
    while 0 < rate < 1 and min(rate, 1 - rate) < 0.99 * 10 ** -(digits + 2):
        digits += 1
    return f"{100 * rate:.{digits}f}"


def percent(rate: dict[str, float]) -> str:
    return f"{share(rate['rate'])} ({100 * rate['low']:.1f}–{100 * rate['high']:.1f})"


def typical(column: str, digits: int, which: str = "median", unit: Unit = PU) -> Cell:
    return lambda figures: unit.text(figures[column][which], digits) if figures.get(column) else "–"


def spread(column: str, digits: int, unit: Unit = PU) -> Cell:
    median, high = typical(column, digits, unit=unit), typical(column, digits, "p95", unit)
    return lambda figures: f"{median(figures)} / {high(figures)}" if figures.get(column) else "–"


def _groups(units: Units) -> dict[str, dict[str, Cell]]:
    angle, speed, _ = units
    return {
        "Closures, % of episodes (95% interval)": {
            "safe": rate_of("safe"),
            "unsafe": rate_of("unsafe"),
            "never closed": rate_of("open"),
            "paper's rule": lambda figures: share(figures["meets_paper_rule"]["rate"]),
        },
        "At contact, by the truth (median / 95th percentile of the magnitude)": {
            f"phase error, {angle.symbol}": spread("contact_phase_error_rad", 3, angle),
            f"slip, {speed.symbol}": spread("contact_slip_rad_s", 3, speed),
            "current, pu": spread("peak_current_pu", 2),
            "torque, pu": spread("peak_torque_pu", 2),
        },
        "The approach (median; mean for the return)": {
            f"sync error, {speed.symbol}": typical("sync_error_rad_s", 3, unit=speed),
            "time to close, s": typical("contact_time_s", 1),
            "effort, pu·s": typical("governor_effort_pu_s", 2),
            "return": typical("return", 3, "mean"),
        },
    }


_PAPERS_ONLY = ("current, pu", "torque, pu", "effort, pu·s")


def signed(column: str, show: Callable[[float], str] = "{:+z.2%}".format) -> Cell:
    def cell(figures: dict[str, Any]) -> str:
        if not (own := figures[column]):
            return "–"
        return f"{show(own['median'])} ({show(own['p5'])} to {show(own['p95'])})"

    return cell


def rate_of(column: str) -> Cell:
    return lambda figures: percent(figures[column]) if figures.get(column) else "–"


_REAL: dict[str, Cell] = {
    "voltage error": signed("contact_voltage_error_pu"),
    "negative slip, %": rate_of("negative_slip"),
    "setter's travel, pu": typical("setter_travel_pu", 3),
}
FOLLOWS_CONTACT = (
    "What follows contact (median / 95th percentile; median and 5th to 95th; % of closures)"
)


def follows_contact(figures: dict[str, Any]) -> dict[str, Cell]:
    """The columns of that table, for a real machine with figures like these."""
    trips = {"reverse-power trips, %": rate_of("reverse_power_trip")}
    return {
        "current, pu": spread("peak_current_pu", 2),
        "torque, pu": spread("peak_torque_pu", 2),
        "settled power": signed("settled_power_pu"),
        "motoring, %": rate_of("motoring"),
    } | (trips if "reverse_power_trip" in figures else {})


def _after_contact(units: Units) -> dict[str, Cell]:
    return {
        f"bus deviation, {units.speed.symbol}": spread("peak_bus_speed_rad_s", 2, units.speed),
        f"over ±{'π' if units == SI else '0.5 Hz'}, %": rate_of("over_bus_speed_limit"),
        "power, pu": spread("peak_power_pu", 2),
        "pole slips, %": rate_of("pole_slipped"),
    }


STOPPED = (
    "What the local relay stopped (% of episodes; median / 95th percentile at the first refusal)"
)


def stopped(units: Units) -> dict[str, Cell]:
    """The columns of that table."""
    return {
        "refused, %": rate_of("refused"),
        "and never closed, %": rate_of("refused_and_open"),
        f"true phase error, {units.angle.symbol}": spread(
            "refused_phase_error_rad", 3, units.angle
        ),
    }


def result_tables(summary: dict[str, Any], units: Units = SI) -> dict[str, Rows]:
    """Tables by title. The first row of each is its header."""
    groups, first = _groups(units), next(iter(summary["controllers"].values()))
    if "machine" in summary["scenario"]:
        for title, columns in groups.items():
            groups[title] = {name: columns[name] for name in columns if name not in _PAPERS_ONLY}
        groups["The real machine (median and 5th to 95th percentile; % of closures)"] = _REAL
        if "motoring" in first:
            groups[FOLLOWS_CONTACT] = follows_contact(first)
    if summary["scenario"]["after_close"] == "run":
        groups["After contact (peaks: median / 95th percentile)"] = _after_contact(units)
    if "refused" in first:
        groups[STOPPED] = stopped(units)
    return {title: table_by_controller(summary, columns) for title, columns in groups.items()}


def table_by_controller(summary: dict[str, Any], columns: dict[str, Cell]) -> Rows:
    rows = (
        [label(name, figures), *(cell(figures) for cell in columns.values())]
        for name, figures in summary["controllers"].items()
    )
    return [["controller", *columns], *rows]


def difference_table(summary: dict[str, Any]) -> Rows:
    def interval(figures: dict[str, Any], centre: str, scale: float, digits: int) -> str:
        value, low, high = (
            None if figures[key] is None else f"{scale * figures[key]:+.{digits}f}"
            for key in (centre, "low", "high")
        )
        return f"{value} ({low} to {high})" if low else f"{value}"

    labels = {name: label(name, figures) for name, figures in summary["controllers"].items()}
    return [
        ["difference", "safe, points", "unsafe, points", "return"],
        *(
            [
                f"{labels[pair['controller']]} − {labels[pair['less']]}",
                interval(pair["safe"], "difference", 100, 1),
                interval(pair["unsafe"], "difference", 100, 1),
                interval(pair["return"], "mean", 1, 3),
            ]
            for pair in summary["paired_differences"]
        ),
    ]
