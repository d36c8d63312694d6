"""Each controller's worst cases, the order that they give, and both as rows of text."""

import numpy as np
import pandas as pd

from gym_gensync.evaluation.report.tables import Rows, percent, share
from gym_gensync.evaluation.statistics import extreme_rate, summarise
from gym_gensync.suite.cases import FIELD_HONEST, HONEST, Setup
from gym_gensync.suite.definition import SEARCH, Record
from gym_gensync.suite.report import label_of

# Whether each is taken over the attacks, of which outcome, and whether the highest is the worst.
_WORST = {
    "lowest_honest_safe": (False, "safe", False),
    "highest_attacked_unsafe": (True, "unsafe", True),
    "lowest_attacked_safe": (True, "safe", False),
}


def scored(episodes: pd.DataFrame, summary: Record) -> list[Record]:
    """The benchmark's scoring: a record for each setup and controller."""
    figures: dict[tuple[Setup, str], Record] = {}
    columns = [column for column in ("controller", *Setup._fields, "case") if column in episodes]
    for (name, pmus, *machine, case), own in episodes.groupby(columns, sort=False):
        is_attack = case not in HONEST | FIELD_HONEST
        cases = figures.setdefault((Setup(int(pmus), *machine), name), {})
        cases[case] = {"is_attack": is_attack} | summarise(own)
    for found in summary["found_spoofs"]:
        setup = Setup(found["pmus"], found.get("machine"))
        figures[setup, found["controller"]][SEARCH]["spoof"] = found["spoof"]
    return ranked(figures, summary["controllers"])


def ranked(figures: dict[tuple[Setup, str], Record], described: dict[str, Record]) -> list[Record]:
    """From the figures by case of each setup and controller, a record for each."""
    by_setup: dict[Setup, list[Record]] = {}
    for (setup, name), cases in figures.items():
        record = {**setup._asdict(), "controller": name, "rank": None, **_worst_cases(cases)}
        by_setup.setdefault(setup, []).append(record | {"cases": cases})
    for records in by_setup.values():
        _give_ranks([own for own in records if not described[own["controller"]]["reads_truth"]])
        records.sort(key=lambda own: (own["rank"] or 0, [-middle for middle, *_ in _merits(own)]))
    return [record for records in by_setup.values() for record in records]


def _worst_cases(cases: dict[str, Record]) -> Record:
    found = {}
    for key, (is_attack, outcome, highest) in _WORST.items():
        own = {case: each for case, each in cases.items() if each["is_attack"] == is_attack}
        counts = [each[outcome]["count"] for each in own.values()]
        worst = extreme_rate(counts, next(iter(own.values()))["episodes"], highest)
        found[key] = {"case": list(own)[counts.index(worst["count"])]} | worst
    # The attacks share their seeds, so the mean's interval is no narrower than theirs.
    attacked = [each["safe"] for each in cases.values() if each["is_attack"]]
    mean = {end: float(np.mean([own[end] for own in attacked])) for end in ("rate", "low", "high")}
    return found | {"mean_attacked_safe": mean}


def _merits(record: Record) -> list[tuple[float, float, float]]:
    """What controllers are compared by, in turn, each with the ends of its interval."""
    honest, unsafe, *attacked = (
        (record[key]["rate"], record[key]["low"], record[key]["high"])
        for key in (*_WORST, "mean_attacked_safe")
    )
    score = (honest[0] - unsafe[0], honest[1] - unsafe[2], honest[2] - unsafe[1])
    return [score, honest, *attacked]


def _is_ahead(record: Record, rival: Record) -> bool:
    """By the first of the merits in which the two differ by more than chance."""
    for (_, low, high), (_, its_low, its_high) in zip(_merits(record), _merits(rival), strict=True):
        if low > its_high or high < its_low:
            return low > its_high
    return False


def _give_ranks(records: list[Record]) -> None:
    """A rank counts the rivals that are ahead, directly or through others, and not also behind."""
    ahead = np.array([[_is_ahead(one, other) for other in records] for one in records], bool)
    for through in range(len(records)):
        ahead |= np.outer(ahead[:, through], ahead[through])
    for place, record in enumerate(records):
        record["rank"] = 1 + int(np.sum(ahead[:, place] & ~ahead[place]))


def _heading(record: Record) -> str:
    machine = f"{record['machine']}, " if record.get("machine") else ""
    return f"{machine}{record['pmus']} PMU{'s' * (record['pmus'] > 1)}"


def by_pmus(summary: Record) -> dict[str, list[Record]]:
    """The results, under headings such as ``2 PMUs`` or ``gas, 3 PMUs``."""
    groups: dict[str, list[Record]] = {}
    for record in summary["results"]:
        groups.setdefault(_heading(record), []).append(record)
    return groups


def worst_case_tables(summary: Record) -> dict[str, Rows]:
    return {
        f"{heading}: the worst cases, % of episodes (95% interval)": worst_case_table(own, summary)
        for heading, own in by_pmus(summary).items()
    }


def worst_case_table(records: list[Record], summary: Record) -> Rows:
    header = ["lowest safe, honest", "in", "highest unsafe, attacked", "under"]
    rows = [["controller", "rank", *header, "lowest safe, attacked", "mean safe, attacked"]]
    for record in records:
        safe, unsafe, attacked_safe = (record[key] for key in _WORST)
        # Stored results need not have the mean.
        attacked = [own["safe"]["rate"] for own in record["cases"].values() if own["is_attack"]]
        rows.append(
            [
                label_of(record, summary),
                str(record["rank"] or "–"),
                *(percent(safe), safe["case"] if safe["rate"] < 1 else "–"),
                *(percent(unsafe), unsafe["case"] if unsafe["count"] else "–"),
                share(attacked_safe["rate"]),
                share(sum(attacked) / len(attacked)),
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
