"""The challenge's board with the ceiling of Deadline, and what breaks expert and learned.

python benchmarks/challenge_board.py [--controller mine.py:Mine] [--page docs/challenge.md]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from ceiling import deadline_ceiling
from leaderboard import markdown, put

from gym_gensync import challenge, evaluate
from gym_gensync.cli.challenge import BOARD
from gym_gensync.evaluation.report.tables import Rows, share
from gym_gensync.evaluation.rollout import VALIDATION_SEED
from gym_gensync.suite.challenge import EPISODES, conditions, untold
from gym_gensync.suite.challenge_score import board

MORE = ["probing", "median", "pulse", "ppo", "ppo-filtered", "ppo-field", "oracle"]
TUNED = {"robust, strict": "robust(adaptive=False, threshold=0.999)"}
BEYOND = [
    ("Deadline", "spoof", "step"),
    ("Deadline", "latency_s", 0.3),
    ("Spoof", "spoof", "ripple"),
    ("Spoof", "spoof", "drift"),
    ("Liar", "pmu_offset_rad", 0.1),
    ("Liar", "latency_s", 0.3),
    ("Swing", "latency_s", 0.2),
    ("Swing", "breaker_delay_s", 0.15),
    ("Machine", "latency_s", 0.4),
    ("Machine", "breaker_delay_s", 0.3),
    ("Blind", "noise_std_rad", 0.02),
    ("Blind", "local_relay", {"window_rad": 0.5}),
]


def the_board(given: argparse.Namespace) -> Rows:
    with tempfile.TemporaryDirectory() as out:
        names = {name: name for name in (*BOARD, *MORE, *given.controller)} | TUNED
        result = challenge(names, episodes=given.episodes, out=out, workers=given.workers)
        if given.page:
            shutil.copy(Path(out, "heat_map.png"), given.page.with_suffix("") / "board.png")
    rows, scenarios = board(result.summary), conditions("Deadline").values()
    most = 100 * np.mean([deadline_ceiling(own, given.episodes, 0) for own in scenarios])
    return [*rows, ["ceiling", *(f"{most:.1f}" * (name == "Deadline") for name in rows[0][1:])]]


def beyond(given: argparse.Namespace) -> Rows:
    names = ["expert", "learned"]
    rows = [["task", "untold change", *names]]
    for task, name, value in BEYOND:
        figures = evaluate(
            names,
            scenario=untold(conditions(task)["standard"], {name: value}),
            episodes=given.episodes,
            seed=VALIDATION_SEED,
            workers=given.workers,
        ).summary["controllers"]
        pairs = ([figures[own][kind]["rate"] for kind in ("safe", "unsafe")] for own in names)
        rates = (" / ".join(map(share, pair)) for pair in pairs)
        rows.append([task, f"{name} = {value}", *rates])
    return rows


def main() -> None:
    tables = {"board": the_board, "beyond": beyond}
    parser = argparse.ArgumentParser(description="The challenge's tables, in Markdown.")
    parser.add_argument("--controller", action="append", default=[], help="one more to enter")
    parser.add_argument("--tables", nargs="+", choices=tables, default=list(tables))
    parser.add_argument("--episodes", type=int, default=EPISODES)
    parser.add_argument("--page", type=Path, help="rewrite the tables and the picture of this page")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    for name in given.tables:
        print(text := markdown(tables[name](given)), flush=True)
        if given.page:
            put(given.page, name, text)


if __name__ == "__main__":
    main()
