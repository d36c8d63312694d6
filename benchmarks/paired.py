"""Each row of step_speed.py, evaluations and the first step, side by side with the latest release.

python benchmarks/paired.py [--rounds 15] [--starts 3] [--only TEXT]

Each version runs in a process of its own, and they take turns. A ratio is our time over the
release's, taken within a round, so above 1 we are the slower.
"""

import argparse
import statistics
import tempfile
from collections.abc import Iterator

import wall_time
from speed_targets import EPISODE, FIELD_EPISODE, Entrant, Processes, in_turn, variables_of

SIDES = ("now", "latest")


def tasks() -> Iterator[tuple[str, int]]:
    """Each with the steps of a round, which are whole episodes if they are held open."""
    yield "single GenSync-v0 open", 20 * EPISODE
    yield "single GenSync-v0 random", 10 * EPISODE
    yield "single GenSyncHighOrder-v0 open", 5 * EPISODE
    for sizes, count in (("1 1", 10_000), ("1 1024", 500), ("1024 1024", 300)):
        yield from ((f"state GenSync-v0 {sizes}{seed}", count) for seed in ("", " 1"))
    for size, episodes in ((1, 8), (16, 8), (256, 5), (8192, 1), (65_536, 1)):
        yield f"vector GenSync-v0 open {size} 1", episodes * EPISODE
        yield f"vector GenSync-v0 random {size} 1", min(3000, 1_000_000 // size)
        yield f"vector GenSyncThreePmu-v0 open {size} 1", episodes * EPISODE
    for fields in (
        *(f"machine={kind}" for kind in ("diesel", "gas", "steam", "hydro")),
        "grid=island",
    ):
        yield f"single GenSyncField-v0 open {fields}", 6 * FIELD_EPISODE
        yield f"vector GenSyncField-v0 open 1024 1 {fields}", FIELD_EPISODE
    for name, episodes in (("autosync", 10_000), ("robust", 1000), ("ppo", 1000)):
        yield f"evaluate {name}", episodes
    for env_id, steps in (("GenSyncThreePmu-v0", EPISODE), ("GenSyncField-v0", FIELD_EPISODE)):
        yield f"vector {env_id} open 1024 1 shield=True", steps


def print_row(name: str, taken: list[dict[str, float]], unit: str, scale: float) -> None:
    ratios = sorted(times["now"] / times["latest"] for times in taken)
    medians = (scale * statistics.median(times[side] for times in taken) for side in SIDES)
    cells = [name, *(f"{median:,.2f} {unit}" for median in medians)]
    spread = f"{statistics.median(ratios):.2f} ({ratios[0]:.2f}–{ratios[-1]:.2f})"
    print(f"| {' | '.join(cells)} | {spread} |", flush=True)


def time_starts(name: str, code: str, rounds: int) -> None:
    cold, warm = ([{} for _ in range(rounds)] for _ in range(2))
    for number in range(rounds):
        for side in in_turn(number):
            with tempfile.TemporaryDirectory() as cache:
                first, *later = (
                    wall_time.seconds(["-c", code], cache, variables_of(side)) for _ in range(4)
                )
                cold[number][side], warm[number][side] = first, min(later)
    print_row(f"cold start {name}", cold, "s", 1)
    print_row(f"warm start {name}", warm, "s", 1)


def main() -> None:
    parser = argparse.ArgumentParser(description="Our speed beside the latest release's.")
    parser.add_argument("--rounds", type=int, default=15)
    parser.add_argument("--starts", type=int, default=3, help="rounds of the first step")
    parser.add_argument("--only", default="", help="only the rows that have this in their name")
    arguments = parser.parse_args()
    print("| | Now | Release | Ratio (range) |\n| --- |" + " ---: |" * 3)
    with Processes() as processes:
        for task, count in (own for own in tasks() if arguments.only in own[0]):
            taken = [
                {side: processes.seconds(Entrant(side, task, count)) for side in in_turn(number)}
                for number in range(arguments.rounds)
            ]
            print_row(task, taken, "µs", 1e6)
    for name, code in wall_time.FIRST_STEPS.items():
        if arguments.starts and arguments.only in f"start {name}":
            time_starts(name, code, arguments.starts)


if __name__ == "__main__":
    main()
