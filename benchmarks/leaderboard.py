"""The leaderboard's tables, in Markdown.

python benchmarks/leaderboard.py [--controller mine.py:Mine] [--page docs/leaderboard.md]

Each table is written between its marks, in that page or in one of the folder results beside it.
"""

import argparse
import functools
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from gym_gensync import Evaluation, RandomSpoof, benchmark, evaluate
from gym_gensync.evaluation.report.tables import Rows, result_tables, share
from gym_gensync.evaluation.statistics import paired_rate_difference
from gym_gensync.output import write_file
from gym_gensync.plant.field.machines import KINDS
from gym_gensync.suite.ranking import case_table, worst_case_table

SHIPPED = ["oracle", "robust", "ppo-filtered", "ppo", "autosync", "paper", "random"]
VOTERS = ["certified", "median"]
LINEUPS = {
    1: SHIPPED,
    2: ["oracle", *VOTERS, *SHIPPED[1:]],
    3: ["oracle", "ppo-shielded", *VOTERS, *SHIPPED[1:]],
}
"""By the number of PMUs."""
FIELD, MACHINES = "GenSyncField-v0", tuple(KINDS)
REAL = ["oracle", "ppo-field", *VOTERS, "autosync", "pulse", "relay"]
REAL_COLUMNS = ["safe", "unsafe", "time to close, s", "voltage error", "current, pu", "motoring, %"]
COLUMNS = ["safe", "unsafe", "never closed", "paper's rule", "time to close, s", "return"]
# 0.45 rad is the standard deviation of an offset that is uniform within ±0.25π.
DOUBTING = "robust(initial_spoof_std_rad=0.45{})"
BOTH_ROBUST = [*SHIPPED[:2], "robust(adaptive=False)", *SHIPPED[2:]]
WAITS_S = (120, 300, 600, 900, 1200)


@dataclass(frozen=True)
class Board:
    env_id: str
    episodes: int = 2000
    overrides: dict[str, Any] = field(default_factory=dict)
    controllers: list[str] = field(default_factory=lambda: SHIPPED)


BOARDS = {
    "headline": Board("GenSync-v0"),
    "offset-waiting": Board(
        "GenSyncOffset-v0",
        1000,
        {"horizon_s": WAITS_S[-1]},
        [DOUBTING.format(f", threshold={threshold}") for threshold in (0.5, 0.6, 0.7, 0.8, 0.95)],
    ),
    "two-pmus": Board("GenSyncTwoPmu-v0", controllers=LINEUPS[2]),
    "three-pmus": Board("GenSyncThreePmu-v0", controllers=LINEUPS[3]),
    "stress": Board("GenSyncStress-v0", controllers=[*BOTH_ROBUST[:1], "expert", *BOTH_ROBUST[1:]]),
    "high-order": Board("GenSyncHighOrder-v0"),
    # Nothing in it is random.
    "paper": Board("GenSyncPaper-v0", 1),
    "paper-waiting": Board("GenSyncPaper-v0", 1, controllers=[DOUBTING.format("")]),
    # An episode has a hundred times the steps.
    "phase-damping": Board("GenSyncPhaseDamping-v0", 100),
    "replay": Board("GenSyncReplay-v0", controllers=BOTH_ROBUST),
    "replay-clean": Board("GenSyncReplay-v0", 2000, {"spoof": "none"}, BOTH_ROBUST),
}
# Each has a block of rows for each machine that it names.
REAL_BOARDS = {
    "field-clean": (MACHINES, {"spoof": "none"}),
    "field": (MACHINES, {}),
    "field-island": (["diesel"], {"grid": "island"}),
}
# The suite has these cases, so they run only when they are named.
ON_REQUEST = {
    "clean": Board("GenSyncClean-v0"),
    "other-shapes": Board(
        "GenSync-v0",
        overrides={"spoof": RandomSpoof(odds={"smooth": 1, "oscillating": 1, "repeated": 1})},
    ),
    "offset": Board("GenSyncOffset-v0"),
}
USUAL = ["suite", *BOARDS, *REAL_BOARDS, "field-suite"]
SUITE_TABLES = ["worst-case", "one-pmu-cases"]


def suite_tables(entered: list[str], workers: int) -> dict[str, Rows]:
    tables = {}
    for pmus, lineup in LINEUPS.items():
        summary = benchmark(lineup + entered, pmus=pmus, workers=workers).summary
        header, *rows = worst_case_table(summary["results"], summary)
        worst = tables.setdefault("worst-case", [[header[0], "PMUs", *header[1:]]])
        worst += [[name, str(pmus), *figures] for name, *figures in rows]
        tables.setdefault("one-pmu-cases", case_table(summary["results"], summary))
    return tables


def real_suite_table(entered: list[str], workers: int) -> Rows:
    summary = benchmark(REAL + entered, machine=MACHINES, workers=workers).summary
    machines = ["machine", *(record["machine"] for record in summary["results"])]
    rows = zip(machines, worst_case_table(summary["results"], summary), strict=True)
    return [[machine, *row] for machine, row in rows]


def real_table(name: str, entered: list[str], workers: int) -> Rows:
    (machines, fields), rows = REAL_BOARDS[name], [["machine", "controller", *REAL_COLUMNS]]
    for kind in machines:
        result = evaluate(
            REAL + entered, FIELD, episodes=2000, workers=workers, machine=kind, **fields
        )
        rows += [[kind, *row] for row in table(result, REAL_COLUMNS)[1:]]
    return rows


def table(result: Evaluation, shown: list[str] = COLUMNS) -> Rows:
    columns = {
        column[0]: column
        for rows in result_tables(result.summary).values()
        for column in zip(*rows, strict=True)
    }
    rows = zip(*(columns[name] for name in ["controller", *shown]), strict=True)
    return [list(row) for row in rows]


def waiting_table(result: Evaluation) -> Rows:
    """The shares of all episodes that have closed safely, and unsafely, by each time."""
    rows = [["controller", *(f"by {wait_s:,} s" for wait_s in WAITS_S)]]
    for name, episodes in result.episodes.groupby("controller", sort=False):
        closed = [episodes[episodes["contact_time_s"] <= wait_s]["outcome"] for wait_s in WAITS_S]
        counts = [[(outcomes == kind).sum() for kind in ("safe", "unsafe")] for outcomes in closed]
        cells = (" / ".join(share(count / len(episodes)) for count in pair) for pair in counts)
        rows.append([name, *cells])
    return rows


def transfer(detailed: Evaluation, simple: Evaluation) -> list[str]:
    """A column of each controller's change in the safe rate between plants, seed by seed."""
    cells = ["change in safe"]
    for name in detailed.summary["controllers"]:
        safe = (
            result.episodes.loc[result.episodes["controller"] == name, "is_success"].to_numpy()
            for result in (detailed, simple)
        )
        change, low, high = (100 * value for value in paired_rate_difference(*safe).values())
        cells.append(f"{change:+.1f} ({low:+.1f} to {high:+.1f})")
    return cells


def markdown(rows: Rows) -> str:
    header, *body = ([re.sub(r"([\\|*<\[`])", r"\\\1", cell) for cell in row] for row in rows)
    rule = ["---", *["---:"] * (len(header) - 1)]
    return "".join(f"| {' | '.join(row)} |\n" for row in (header, rule, *body))


def put(page: Path, name: str, text: str) -> None:
    """Replace what stands between a board's two marks."""
    before, start, rest = page.read_text(encoding="utf-8").partition(f"<!-- {name} -->\n")
    _, end, after = rest.partition("<!-- end -->")
    if not end:
        raise ValueError(f"{page} has no marks for the board {name!r}")
    write_file(page, (before + start + text + end + after).encode(), overwrite=True)


def page_of(leaderboard: Path, name: str) -> Path:
    """The page that has a board's marks: the leaderboard, or one of its pages of results."""
    folder = leaderboard.parent / "results"
    pages = [leaderboard, *sorted(folder.glob("*.md"))]
    found = [page for page in pages if f"<!-- {name} -->\n" in page.read_text(encoding="utf-8")]
    if len(found) != 1:
        raise ValueError(
            f"the board {name!r} must have its marks in one page, and has them in {len(found)} "
            f"of {leaderboard} and {folder}"
        )
    return found[0]


def table_names(boards: list[str]) -> list[str]:
    return [name for board in boards for name in (SUITE_TABLES if board == "suite" else [board])]


def main() -> None:
    parser = argparse.ArgumentParser(description="The leaderboard's tables, in Markdown.")
    parser.add_argument("--controller", action="append", default=[], help="one more to enter")
    parser.add_argument("--real-controller", action="append", default=[], help="for real machines")
    parser.add_argument("--boards", nargs="+", choices=[*USUAL, *ON_REQUEST], default=USUAL)
    parser.add_argument("--recording", type=Path, help="the replay boards need it")
    parser.add_argument("--page", type=Path, help="rewrite this page and its pages of results")
    parser.add_argument("--workers", type=int, default=2)
    arguments = parser.parse_args()
    # A missing mark is found here, before any of the long runs.
    written = table_names(arguments.boards) if arguments.page else []
    pages = {name: page_of(arguments.page, name) for name in written}

    @functools.cache
    def run(name: str) -> Evaluation:
        board = (BOARDS | ON_REQUEST)[name]
        return evaluate(
            board.controllers + arguments.controller,
            board.env_id,
            episodes=board.episodes,
            workers=arguments.workers,
            **board.overrides | ({"recording": arguments.recording} if "replay" in name else {}),
        )

    def show(name: str, title: str, rows: Rows) -> None:
        print(f"{name}: {title}\n\n{markdown(rows)}", flush=True)
        if arguments.page:
            put(pages[name], name, markdown(rows))

    for name in arguments.boards:
        if name == "suite":
            for part, rows in suite_tables(arguments.controller, arguments.workers).items():
                show(part, "the benchmark suite", rows)
            continue
        if name.startswith("field"):
            given = (arguments.real_controller, arguments.workers)
            rows = real_table(name, *given) if name in REAL_BOARDS else real_suite_table(*given)
            show(name, FIELD, rows)
            continue
        if "replay" in name and arguments.recording is None:
            print(f"{name}: skipped, since there is no --recording\n")
            continue
        rows = (waiting_table if name == "offset-waiting" else table)(run(name))
        if name == "high-order":
            for row, cell in zip(rows, transfer(run(name), run("headline")), strict=True):
                row.append(cell)
        show(name, run(name).summary["title"], rows)


if __name__ == "__main__":
    main()
