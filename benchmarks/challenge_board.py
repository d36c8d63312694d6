"""The challenge's board, with the ceiling of Deadline, and the picture of every condition.

python benchmarks/challenge_board.py [--controller mine.py:Mine] [--page docs/challenge.md]
"""

import argparse
import shutil
import tempfile
from pathlib import Path

import numpy as np
from ceiling import deadline_ceiling
from leaderboard import markdown, put

from gym_gensync import challenge
from gym_gensync.cli.challenge import BOARD
from gym_gensync.suite.challenge import EPISODES, conditions
from gym_gensync.suite.challenge_score import board

MORE = ["probing", "median", "robust(adaptive=False, threshold=0.999)", "oracle"]


def main() -> None:
    parser = argparse.ArgumentParser(description="The challenge's board, in Markdown.")
    parser.add_argument("--controller", action="append", default=[], help="one more to enter")
    parser.add_argument("--episodes", type=int, default=EPISODES)
    parser.add_argument("--page", type=Path, help="rewrite the table and the picture of this page")
    parser.add_argument("--workers", type=int, default=2)
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as out:
        names = [*BOARD, *MORE, *given.controller]
        rows = board(
            challenge(names, episodes=given.episodes, out=out, workers=given.workers).summary
        )
        if given.page:
            shutil.copy(Path(out, "heat_map.png"), given.page.with_suffix("") / "board.png")
    scenarios = conditions("Deadline").values()
    most = 100 * np.mean([deadline_ceiling(own, given.episodes, 0) for own in scenarios])
    rows.append(["ceiling", *(f"{most:.1f}" * (name == "Deadline") for name in rows[0][1:])])
    print(markdown(rows))
    if given.page:
        put(given.page, "board", markdown(rows))


if __name__ == "__main__":
    main()
