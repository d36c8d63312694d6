"""The challenge's score with its interval, and the table and the picture that show it."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gym_gensync.evaluation.report.tables import Rows, percent, share
from gym_gensync.evaluation.statistics import joint_margin, rate
from gym_gensync.scenario.presets import UNSAFE_PENALTY
from gym_gensync.suite.definition import Record
from gym_gensync.suite.report import Report, label_of, score_map

BOARD_TITLE = "Scores out of 100 (95% interval), and unsafe closures, % of episodes"
_TEXT = (
    f"A condition's score is the percentage of safe closures less {UNSAFE_PENALTY} times that of "
    "unsafe ones, and at least 0. A task's is the mean of its standard condition and of a shifted "
    "one that controllers are not told of. A task that a controller cannot run scores 0."
)


class _Term(NamedTuple):
    """A figure with its interval, and the value in each episode of which it is the mean."""

    middle: float
    low: float
    high: float
    values: Any


def _sum(terms: list[_Term], scale: float) -> _Term:
    """All the terms come from the same seeds, so the interval allows for their correlation."""
    if not terms:
        return _Term(0.0, 0.0, 0.0, None)
    middles, lows, highs, values = (np.array(part) for part in zip(*terms, strict=True))
    below, above = (joint_margin(margins, values) for margins in (middles - lows, highs - middles))
    middle, low, high = (scale * float(middles.sum() + margin) for margin in (0, -below, above))
    return _Term(middle, low, high, scale * values.sum(axis=0))


def _share(outcomes: Any, outcome: str, weight: float = 1) -> _Term:
    figures = rate(events := outcomes == outcome)
    low, high = sorted(weight * figures[end] for end in ("low", "high"))
    return _Term(weight * figures["rate"], low, high, weight * events)


def score_of(conditions: list[Any], out_of: int) -> Record:
    """The mean score of conditions, from each one's outcomes. Those not given score 0."""
    raw = [
        _sum([_share(own, "safe"), _share(own, "unsafe", -UNSAFE_PENALTY)], 100)
        for own in conditions
    ]
    floored = [_Term(max(a, 0.0), max(b, 0.0), max(c, 0.0), values) for a, b, c, values in raw]
    score = _sum(floored, 1 / out_of)
    # Luck lifts a condition off its floor and never sinks it, so a doubtful one counts as 0 here.
    low = _sum([own for own in floored if own.low > 0], 1 / out_of).low
    figures: Record = {"score": score.middle, "low": low, "high": min(score.high, 100.0)}
    if not conditions:
        return figures | {"unsafe": None}
    unsafe = _sum([_share(own, "unsafe") for own in conditions], 1 / len(conditions))
    ends = {"low": max(unsafe.low, 0.0), "high": min(unsafe.high, 1.0)}
    return figures | {"unsafe": {"rate": unsafe.middle} | ends}


def scored(episodes: pd.DataFrame, summary: Record) -> list[Record]:
    """A record for each controller, from the best down."""
    grouped = episodes.groupby(["controller", "task", "condition"])["outcome"]
    outcomes, cases = {key: own.to_numpy() for key, own in grouped}, summary["cases"]
    reasons = {(own["controller"], own["task"]): own["reason"] for own in summary["not_run"]}
    results = []
    for name in summary["controllers"]:
        tasks, everything = {}, list[Any]()
        for task in dict.fromkeys(case["task"] for case in cases):
            planned = [case["name"] for case in cases if case["task"] == task]
            ran = {own: outcomes[name, task, own] for own in planned if (name, task) not in reasons}
            tasks[task] = score_of([*ran.values()], len(planned)) | {
                "reason": reasons.get((name, task)),
                "conditions": {condition: _condition(own) for condition, own in ran.items()},
            }
            everything += ran.values()
        results.append({"controller": name, **score_of(everything, len(cases)), "tasks": tasks})
    return sorted(results, key=lambda record: -record["score"])


def _condition(outcomes: Any) -> Record:
    rates = {outcome: rate(outcomes == outcome) for outcome in ("safe", "unsafe", "open")}
    return score_of([outcomes], 1) | rates


def _with_interval(figures: Record) -> str:
    return "{score:.1f} ({low:.1f}–{high:.1f})".format(**figures)


def board(summary: Record) -> Rows:
    """A row for each controller, with its score and each task's. A dash is a task not run."""
    rows = [["controller", "score", "unsafe", *summary["results"][0]["tasks"]]]
    for record in summary["results"]:
        unsafe = share(record["unsafe"]["rate"]) if record["unsafe"] else "–"
        cells = (
            "–" if own["reason"] else f"{own['score']:.1f}" for own in record["tasks"].values()
        )
        rows.append([label_of(record, summary), _with_interval(record), unsafe, *cells])
    return rows


def challenge_report(episodes: pd.DataFrame, summary: Record) -> Report:
    results, cases = summary["results"], [(own["task"], own["name"]) for own in summary["cases"]]
    rows = [["controller", "task", "condition", "score", "safe", "unsafe", "never closed"]]
    scores, unsafe = np.full((2, len(results), len(cases)), np.nan)
    for place in np.ndindex(scores.shape):
        record, (task, condition) = results[place[0]], cases[place[1]]
        if own := record["tasks"][task]["conditions"].get(condition):
            scores[place], unsafe[place] = own["score"], own["unsafe"]["rate"]
            rates = (percent(own[outcome]) for outcome in ("safe", "unsafe", "open"))
            rows.append([label_of(record, summary), task, condition, _with_interval(own), *rates])
    names = [f"{label_of(record, summary)}: {record['score']:.1f}" for record in results]
    heading = "Each condition's score out of 100, and its unsafe closures"
    picture = score_map(names, ["\n".join(case) for case in cases], scores, unsafe, heading)
    details = {"Every condition: scores and % of episodes (95% interval)": rows}
    return Report({BOARD_TITLE: board(summary)}, picture, _TEXT, details)
