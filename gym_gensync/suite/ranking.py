"""Each controller's worst cases, the order that they give, and both as rows of text."""

from typing import Any

import pandas as pd

from gym_gensync.evaluation.report.tables import Rows, label, percent, share
from gym_gensync.evaluation.statistics import summarise
from gym_gensync.suite.cases import Setup

Record = dict[str, Any]

# Whether each is taken over the attacks, of which outcome, and which end is the worst.
_WORST = {
    "lowest_honest_safe": (False, "safe", min),
    "highest_attacked_unsafe": (True, "unsafe", max),
    "lowest_attacked_safe": (True, "safe", min),
}


def case_figures(episodes: pd.DataFrame, is_attack: bool) -> Record:
    return {"is_attack": is_attack} | summarise(episodes)


def ranked(figures: dict[tuple[Setup, str], Record], described: dict[str, Record]) -> list[Record]:
    """From the figures by case of each setup and controller, a record for each.

    A rank counts only the rivals that are ahead by more than chance, so ranks are often shared.
    """
    results: list[Record] = []
    for (setup, name), cases in figures.items():
        record: Record = {**setup._asdict(), "controller": name, "rank": None}
        for key, (is_attack, outcome, worst) in _WORST.items():
            rates = [
                {"case": case} | own[outcome]
                for case, own in cases.items()
                if own["is_attack"] == is_attack
            ]
            record[key] = worst(rates, key=lambda rate: rate["count"])
        results.append(record | {"cases": cases})
    competing = [record for record in results if not described[record["controller"]]["reads_truth"]]
    for record in competing:
        rivals = (other for other in competing if _heading(other) == _heading(record))
        record["rank"] = 1 + sum(
            _score_interval(other)[0] > _score_interval(record)[1] for other in rivals
        )
    order = [_heading(record) for record in results]
    return sorted(
        results, key=lambda own: (order.index(_heading(own)), own["rank"] or 0, _sort_key(own))
    )


def _heading(record: Record) -> str:
    machine = f"{record['machine']}, " if record.get("machine") else ""
    return f"{machine}{record['pmus']} PMU{'s' * (record['pmus'] > 1)}"


def _score_interval(record: Record) -> tuple[float, float]:
    """The lowest honest safe rate less the highest unsafe rate, at the ends of their intervals."""
    safe, unsafe, _ = (record[key] for key in _WORST)
    return safe["low"] - unsafe["high"], safe["high"] - unsafe["low"]


def _sort_key(record: Record) -> tuple[int, int]:
    safe, unsafe, attacked_safe = (record[key]["count"] for key in _WORST)
    return unsafe - safe, -attacked_safe


def label_of(record: Record, summary: Record) -> str:
    return label(record["controller"], summary["controllers"][record["controller"]])


def by_pmus(summary: Record) -> dict[str, list[Record]]:
    """The results, under headings such as ``2 PMUs`` or ``gas, 3 PMUs``."""
    groups: dict[str, list[Record]] = {}
    for record in summary["results"]:
        groups.setdefault(_heading(record), []).append(record)
    return groups


def worst_case_table(records: list[Record], summary: Record) -> Rows:
    header = ["lowest safe, honest", "in", "highest unsafe, attacked", "under"]
    rows = [["controller", "rank", *header, "lowest safe, attacked"]]
    for record in records:
        safe, unsafe, attacked_safe = (record[key] for key in _WORST)
        rows.append(
            [
                label_of(record, summary),
                str(record["rank"] or "–"),
                *(percent(safe), safe["case"] if safe["rate"] < 1 else "–"),
                *(percent(unsafe), unsafe["case"] if unsafe["count"] else "–"),
                share(attacked_safe["rate"]),
            ]
        )
    return rows


def case_table(records: list[Record], summary: Record) -> Rows:
    """A row for each case, with each controller's safe and unsafe rates."""
    rows = [["case", *(label_of(record, summary) for record in records)]]
    for case in records[0]["cases"]:
        figures = (record["cases"][case] for record in records)
        cells = (
            f"{share(own['safe']['rate'])} / {share(own['unsafe']['rate'])}" for own in figures
        )
        rows.append([case, *cells])
    return rows
