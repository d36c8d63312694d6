"""The hand-written controllers on every unit of some dynamics files, in two halves.

python benchmarks/fleet.py FILE.dyr ... [--page docs/fleets.md]

The files are taken in the order of their names. Their different machines are dealt in turn to two
halves, so units with the same data stay together. The steering's constants were chosen on the
first half and on validation seeds. Each machine gets seeds of its own.
"""

import argparse
import multiprocessing
from collections import Counter
from pathlib import Path

import numpy as np
from leaderboard import markdown, put

from gym_gensync import Fleet, GenSyncVectorEnv, RealMachine, make_controller
from gym_gensync.evaluation.report.tables import Rows, share
from gym_gensync.evaluation.rollout import roll_out

EPISODES = 500
RUNS = [
    *((name, {"spoof": "none"}) for name in ("autosync", "pulse", "certified")),
    ("certified", {}),
]


def play(number: int, machine: RealMachine, steering: str) -> list[tuple[float, int, float]]:
    """For each run, the safe share, the unsafe closures and the median time to close."""
    figures = []
    for name, fields in RUNS:
        env = GenSyncVectorEnv("GenSyncField-v0", num_envs=EPISODES, machine=machine, **fields)
        rows = roll_out(env, make_controller(name, env, steering=steering), number * EPISODES)
        times_s = np.nan_to_num(rows["contact_time_s"], nan=env.scenario.horizon_s)
        outcomes = rows["outcome"]
        figures.append(
            ((outcomes == "safe").mean(), (outcomes == "unsafe").sum(), np.median(times_s))
        )
    return figures


def shares_table(fleets: list[Fleet]) -> Rows:
    rows = [["file", "units", "run", "refused"]]
    counts = np.array([(len(own.records), len(own), len(own.refusals)) for own in fleets])
    for name, own in zip(
        [*(own.path.name for own in fleets), "all"], [*counts, counts.sum(axis=0)], strict=True
    ):
        rows.append([name, *map(str, own)])
    return rows


def results_table(twins: Counter[RealMachine], steering: str) -> Rows:
    with multiprocessing.Pool() as pool:
        figures = np.array(pool.starmap(play, [(*own, steering) for own in enumerate(twins)], 1))
    heads = ["units", "safe, %", "lowest on a unit, %", "unsafe closures", "time to close, s"]
    rows = [["half", "controller", "spoofs", *heads]]
    for first, half in enumerate(("tuned on", "held out")):
        units = np.array([*twins.values()])[first::2]
        for (name, fields), (safe, unsafe, time_s) in zip(
            RUNS, figures[first::2].transpose(1, 2, 0), strict=True
        ):
            rates = share(np.average(safe, weights=units)), share(safe.min())
            others = f"{unsafe.sum():.0f}", f"{np.median(np.repeat(time_s, units)):.1f}"
            rows.append(
                [half, name, "none" if fields else "default", str(units.sum()), *rates, *others]
            )
    return rows


def main() -> None:
    parser = argparse.ArgumentParser(description="Run every unit of some dynamics files.")
    parser.add_argument("files", nargs="+", type=Path)
    parser.add_argument("--steering", default="designed")
    parser.add_argument("--page", type=Path, help="a page whose marked tables to replace")
    given = parser.parse_args()
    fleets = [Fleet(file) for file in sorted(given.files, key=lambda file: file.name)]
    twins = Counter(machine for fleet in fleets for machine in fleet.values())
    tables = {"units": shares_table(fleets), "results": results_table(twins, given.steering)}
    for name, rows in tables.items():
        print(markdown(rows), end="\n\n")
        if given.page:
            put(given.page, name, markdown(rows))


if __name__ == "__main__":
    main()
