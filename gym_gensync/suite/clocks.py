"""What each number of clocks can guarantee, as a suite of the benchmark's attacks."""

import math
from typing import Any

import numpy as np
import pandas as pd

from gym_gensync.evaluation.report.tables import Rows, percent
from gym_gensync.evaluation.statistics import extreme_rate
from gym_gensync.suite.cases import ATTACKS, clean_scenario
from gym_gensync.suite.definition import Record, Suite
from gym_gensync.suite.report import Report, score_map

TITLE = "What the clocks can guarantee: the worst of nine attacks, % (95% interval)"
CONTROLLERS = {"reference": "{closer}"}
"""Each group of cases names the controller that runs it."""
_TEXT = (
    'The name "reference" stands for the controller of each row. The failure above is that of the '
    'row "all", where certified is on purpose not told of the error that the clocks share.'
)
_EVERY_CLOCK = {"clock_offset_rad": math.pi, "clock_drift_rad_s": 0.0005}
# The PMUs, what else the site has, its controller, and what docs/certificate.md proves of it.
_SITES: dict[str, tuple[int, dict[str, Any], str, str]] = {
    "1 of 1": (1, {}, "robust", "nothing"),
    "1 of 2": (2, {}, "certified", "safety"),
    "1 of 3": (3, {}, "certified", "safety, speed"),
    "all": (3, _EVERY_CLOCK | {"told": dict.fromkeys(_EVERY_CLOCK, 0)}, "certified", "nothing"),
    "all + relay": (3, _EVERY_CLOCK | {"local_relay": True}, "probing", "safety"),
}


def clocks_suite() -> Suite:
    cases = {
        (site, closer, kind): clean_scenario(pmus).replace(spoof=kind, **fields)
        for site, (pmus, fields, closer, _) in _SITES.items()
        for kind in ATTACKS
    }
    return Suite("Clocks", 1, cases, _scored, ("spoofed", "closer", "attack"), report=_report)


def _scored(episodes: pd.DataFrame, summary: Record) -> list[Record]:
    """For each site, the counts of safe and of unsafe closures under each attack."""
    records = []
    for (site, closer), own in episodes.groupby(["spoofed", "closer"], sort=False):
        record: Record = {"spoofed": site, "controller": closer}
        for outcome in ("safe", "unsafe"):
            record[outcome] = (own["outcome"] == outcome).groupby(own["attack"]).sum().to_dict()
        records.append(record)
    return records


def clocks_table(summary: Record) -> Rows:
    rows = [["spoofed", "controller", "highest unsafe", "lowest safe", "guarantee"]]
    for own in summary["results"]:
        unsafe, safe = (
            percent(extreme_rate([*own[outcome].values()], summary["seeds"]["count"], highest))
            for outcome, highest in (("unsafe", True), ("safe", False))
        )
        rows.append([own["spoofed"], own["controller"], unsafe, safe, _SITES[own["spoofed"]][-1]])
    return rows


def _report(episodes: pd.DataFrame, summary: Record) -> Report:
    results = summary["results"]
    counts = [
        [[own[end][kind] for kind in ATTACKS] for own in results] for end in ("safe", "unsafe")
    ]
    safe, unsafe = np.array(counts) / summary["seeds"]["count"]
    names = [f"{own['spoofed']}: {own['controller']}" for own in results]
    heading = "Safe closures under each attack, %, and below them any unsafe ones"
    picture = score_map(names, ATTACKS, 100 * safe, unsafe, heading)
    return Report({TITLE: clocks_table(summary)}, picture, _TEXT)
