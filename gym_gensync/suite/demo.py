"""The demo: three runs side by side, a short table of each, and one page that explains them."""

import json
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation import run
from gym_gensync.evaluation.job import Result, Shard, Work
from gym_gensync.evaluation.parallel.schedule import finish_shards
from gym_gensync.evaluation.report.files import write_page
from gym_gensync.evaluation.report.tables import (
    ORACLE_NOTE,
    Rows,
    rate_of,
    table_by_controller,
    typical,
)
from gym_gensync.evaluation.request import check_request
from gym_gensync.output import claimed, staged
from gym_gensync.scenario.presets import UNSAFE_PENALTY
from gym_gensync.suite import clocks
from gym_gensync.suite.challenge import EPISODES, challenge
from gym_gensync.suite.challenge_score import board
from gym_gensync.suite.definition import Record
from gym_gensync.suite.run import FILES, run_suite

PAGE = "index.html"
COMPARED = ["paper", "autosync", "robust", "ppo", "ppo-filtered", "oracle"]
ON_THE_BOARD = ["expert", "learned", "certified", "autosync"]
# Each part's folder and its episodes. The longest comes first, so that two workers end together.
SIZES = {"challenge": 400, "clocks": 500, "paper": 2000}
COLUMNS = {
    "safe": rate_of("safe"),
    "unsafe": rate_of("unsafe"),
    "sync err": typical("sync_error_rad_s", 3),
    "phase err": typical("contact_phase_error_rad", 3),
    "time, s": typical("contact_time_s", 1),
}
_MOST_RUNS = 48  # The board has four controllers in twelve conditions.
# The tables show these failures of the certificate, which the demo brings about on purpose.
_EXPECTED = "certified can never close|'reference' made .* that the certificate allowed"


class Section(NamedTuple):
    title: str
    rows: Rows
    note: str


@dataclass(frozen=True)
class _Parts(Work):
    """Each shard is a whole run, which writes its own folder."""

    out: Path
    overwrite: bool
    episodes: int | None
    names: tuple[str, ...] = tuple(SIZES)

    def run(self, shard: Shard) -> Result:
        name = self.names[shard.controller]
        episodes = self.episodes or SIZES[name]
        shared: Any = {"episodes": episodes, "out": self.out / name, "overwrite": self.overwrite}
        if name == "paper":
            run.evaluate(COMPARED, **shared)
        elif name == "challenge":
            challenge(ON_THE_BOARD, **shared)
        else:
            run_suite(clocks.clocks_suite(), clocks.CONTROLLERS, **shared)
        return Result({})


def run_demo(
    out: Path, episodes: int | None, workers: int, overwrite: bool, progress: Callable[..., None]
) -> list[Section]:
    """Write the three reports and the page, and return the page's tables."""
    where = check_request(1 if episodes is None else episodes, _MOST_RUNS, 0, workers, None)
    shards = [Shard(number, 0, 1) for number in range(len(SIZES))]
    files = {part: run.FILES if part == "paper" else FILES for part in SIZES}
    with claimed(out, [PAGE, *(f"{p}/{name}" for p in files for name in files[p])], overwrite):
        # All the parts need this step, so it is compiled here once, and not by every worker.
        env = GenSyncVectorEnv(num_envs=1)
        env.reset(seed=0)
        env.step(np.zeros(env.batch.action_shape))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", _EXPECTED)
            parts = _Parts(out, overwrite, episodes)
            finish_shards(parts, shards, lambda _: None, None, where, progress, replay=False)
        summaries = {part: json.loads((out / part / "summary.json").read_bytes()) for part in files}
        sections = _sections(summaries)
        with staged(out) as scratch:
            write_page(
                Path(__file__).with_name("demo.html.jinja"),
                scratch,
                title="Synchronizing a generator to a grid whose clocks can lie",
                summary=summaries["paper"],
                sections=sections,
                pictures={part: (out / part / files[part][2]).read_bytes() for part in files},
            )
            (scratch / "report.html").rename(scratch / PAGE)
    return [*sections.values()]


def _sections(summaries: dict[str, Record]) -> dict[str, Section]:
    count = {part: f"{own['seeds']['count']:,} episodes" for part, own in summaries.items()}
    return {
        "paper": Section(
            "The paper's controller beside the others: % of episodes (95% interval)",
            table_by_controller(summaries["paper"], COLUMNS),
            f"Each ran {count['paper']} of GenSync-v0. The sync error is the RMS true slip over "
            "the last 2 s, in rad/s, and the phase error is the true one at contact, in rad. They "
            f"and the time are medians. {ORACLE_NOTE}",
        ),
        "challenge": Section(
            "The challenge: scores out of 100 (95% interval)",
            [row[:2] + row[3:] for row in board(summaries["challenge"])],
            f"A score is % safe less {UNSAFE_PENALTY} times % unsafe, and at least 0. These are "
            f"from {count['challenge']} of each condition. The README's board is from the "
            f"{EPISODES:,} that gensync challenge runs.",
        ),
        "clocks": Section(
            clocks.TITLE,
            clocks.clocks_table(summaries["clocks"]),
            f"Each attack has {count['clocks']}. In the last two rows there are three PMUs, and "
            "all the clocks also share an unknown error. The relay needs no clock.",
        ),
    }
