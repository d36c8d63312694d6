"""A summary as rows of text, for the terminal, the report and the leaderboard."""

import re
from collections.abc import Callable
from typing import Any

Rows = list[list[str]]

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


def _typical(column: str, digits: int, which: str = "median") -> Callable[[dict[str, Any]], str]:
    return lambda figures: f"{figures[column][which]:.{digits}f}" if figures[column] else "–"


def _spread(column: str, digits: int) -> Callable[[dict[str, Any]], str]:
    median, high = _typical(column, digits), _typical(column, digits, "p95")
    return lambda figures: f"{median(figures)} / {high(figures)}" if figures[column] else "–"


_GROUPS: dict[str, dict[str, Callable[[dict[str, Any]], str]]] = {
    "Closures, % of episodes (95% interval)": {
        "safe": lambda figures: percent(figures["safe"]),
        "unsafe": lambda figures: percent(figures["unsafe"]),
        "never closed": lambda figures: percent(figures["open"]),
        "paper's rule": lambda figures: share(figures["meets_paper_rule"]["rate"]),
    },
    "At contact, by the truth (median / 95th percentile of the magnitude)": {
        "phase error, rad": _spread("contact_phase_error_rad", 3),
        "slip, rad/s": _spread("contact_slip_rad_s", 3),
        "current, pu": _spread("peak_current_pu", 2),
        "torque, pu": _spread("peak_torque_pu", 2),
    },
    "The approach (median; mean for the return)": {
        "sync error, rad/s": _typical("sync_error_rad_s", 3),
        "time to close, s": _typical("contact_time_s", 1),
        "effort, pu·s": _typical("governor_effort_pu_s", 2),
        "return": _typical("return", 3, "mean"),
    },
}
_PAPERS_ONLY = ("current, pu", "torque, pu", "effort, pu·s")


def _signed(column: str) -> Callable[[dict[str, Any]], str]:
    form = "{median:+z.2%} ({p5:+z.2%} to {p95:+z.2%})"
    return lambda figures: form.format(**figures[column]) if figures[column] else "–"


def _of_closures(column: str) -> Callable[[dict[str, Any]], str]:
    return lambda figures: percent(figures[column]) if figures[column] else "–"


_REAL: dict[str, Callable[[dict[str, Any]], str]] = {
    "voltage error": _signed("contact_voltage_error_pu"),
    "negative slip, %": _of_closures("negative_slip"),
    "setter's travel, pu": _typical("setter_travel_pu", 3),
}
FOLLOWS_CONTACT = (
    "What follows contact (median / 95th percentile; median and 5th to 95th; % of closures)"
)


def follows_contact(figures: dict[str, Any]) -> dict[str, Callable[[dict[str, Any]], str]]:
    """The columns of that table, for a real machine with figures like these."""
    trips = {"reverse-power trips, %": _of_closures("reverse_power_trip")}
    return {
        "current, pu": _spread("peak_current_pu", 2),
        "torque, pu": _spread("peak_torque_pu", 2),
        "settled power": _signed("settled_power_pu"),
        "motoring, %": _of_closures("motoring"),
    } | (trips if "reverse_power_trip" in figures else {})


_AFTER: dict[str, Callable[[dict[str, Any]], str]] = {
    "bus deviation, rad/s": _spread("peak_bus_speed_rad_s", 2),
    "over ±π, %": lambda figures: percent(figures["over_bus_speed_limit"]),
    "power, pu": _spread("peak_power_pu", 2),
    "pole slips, %": lambda figures: percent(figures["pole_slipped"]),
}


def result_tables(summary: dict[str, Any]) -> dict[str, Rows]:
    """Tables by title. The first row of each is its header."""
    groups = dict(_GROUPS)
    if "machine" in summary["scenario"]:
        for title, columns in _GROUPS.items():
            groups[title] = {name: columns[name] for name in columns if name not in _PAPERS_ONLY}
        groups["The real machine (median and 5th to 95th percentile; % of closures)"] = _REAL
        if "motoring" in (first := next(iter(summary["controllers"].values()))):
            groups[FOLLOWS_CONTACT] = follows_contact(first)
    if summary["scenario"]["after_close"] == "run":
        groups["After contact (peaks: median / 95th percentile)"] = _AFTER
    return {
        title: [
            ["controller", *columns],
            *(
                [label(name, figures), *(cell(figures) for cell in columns.values())]
                for name, figures in summary["controllers"].items()
            ),
        ]
        for title, columns in groups.items()
    }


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
