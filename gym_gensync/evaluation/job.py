"""An evaluation as independent pieces of work: its shards."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

import numpy as np

from gym_gensync.arrays import Columns
from gym_gensync.control.isolation import Snapshot
from gym_gensync.evaluation.checks import played, reported
from gym_gensync.evaluation.player import Entrant, Player
from gym_gensync.evaluation.wrapping import Wrappers
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, DataSheet
from gym_gensync.plant.paper.inrush import closure_inrush
from gym_gensync.policies.specs import ControllerSpec
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal
from gym_gensync.text import file_digest

CHECKED_STEPS = 3000
"""About so many steps of an evaluation's first shard are compared with the plain loop."""
SHARD_EPISODES = 500
"""Fixed, so that no result depends on the number of workers."""
MOST_SEED = 2**62
_IMPORT_TOKEN = uuid.uuid4().hex


@dataclass(frozen=True)
class Shard:
    controller: int
    first_seed: int
    size: int
    case: int = 0
    """Which scenario, where the work has several."""
    checked_steps: int = field(default=0, compare=False)


class Result(NamedTuple):
    """A finished shard."""

    columns: Columns
    reads_truth: bool = False
    origin: str = ""
    """Stands for the process that ran it."""
    file_sha256: str = ""
    """Of the file that the controller was named by, as that process found it."""
    found: tuple[str, ...] = ()
    """What the checks had found of the controller by then."""
    failure: str = ""
    """Why the controller could not run the shard, where the work excuses that."""


class Work:
    """What runs shards, here or on a worker."""

    names: tuple[str, ...]

    def run(self, shard: Shard) -> Result:
        raise NotImplementedError

    def found(self, shard: Shard) -> set[str]:
        """What the checks have found of its controller so far. The caller may add to it."""
        return set()

    def close(self) -> None:
        """Close the controllers that the user built."""


@dataclass(frozen=True)
class Job(Work):
    """All that a worker needs, besides a shard. Leaving it as a context closes it."""

    scenario: Scenario
    nominal: Nominal
    names: tuple[str, ...]
    controllers: tuple[ControllerSpec | Snapshot, ...]
    wrappers: tuple[Wrappers | None, ...]
    serial: bool = False
    entrants: dict[tuple[int, str], Entrant] = field(default_factory=dict)
    """By a controller's number and any path, since a suite can fill in another for each group."""

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        with contextlib.ExitStack() as each:
            for (number, _), entrant in self.entrants.items():
                each.callback(entrant.close, self.names[number])

    def on(self, scenario: Scenario) -> "Job":
        """The same controllers in another scenario."""
        return replace(self, scenario=scenario, nominal=Nominal.of(scenario))

    def shards(
        self, seed: int, episodes: int, case: int = 0, checked_steps: int = CHECKED_STEPS
    ) -> list[Shard]:
        return [
            Shard(
                number,
                seed + done,
                min(SHARD_EPISODES, episodes - done),
                case,
                checked_steps * (not done),
            )
            for done in range(0, episodes, SHARD_EPISODES)
            for number in range(len(self.names))
        ]

    def _entrant(self, number: int) -> Entrant:
        spec = self.controllers[number]
        key = (number, str(spec) if isinstance(spec, str | os.PathLike) else "")
        return self.entrants.setdefault(key, Entrant({"asked"} if self.serial else set()))

    def found(self, shard: Shard) -> set[str]:
        return self._entrant(shard.controller).found

    def findings(self, number: int) -> dict[str, Any]:
        """Warn of all that was found of a controller, and return what the results say of it."""
        found = (own.found for (whose, _), own in self.entrants.items() if whose == number)
        return reported(self.names[number], set().union(*found))

    @contextlib.contextmanager
    def player(self, number: int) -> Iterator[Player]:
        own = self.names[number], self.controllers[number], self.wrappers[number]
        with Player(*own, self.scenario, self.nominal, self._entrant(number)).seated() as player:
            yield player

    def run(self, shard: Shard) -> Result:
        with self.player(shard.controller) as player:
            columns = joined(played(player, shard.first_seed, shard.size, shard.checked_steps))
            digest, origin = file_digest(player.file) or "", f"{_IMPORT_TOKEN}-{os.getpid()}"
            found = tuple(sorted(player.entrant.found - {"tried"}))
            return Result(
                columns | self._inrush(columns), player.reads_truth, origin, digest, found
            )

    def _inrush(self, columns: Columns) -> Columns:
        if self.scenario.machine is not None:
            return {}  # Its plant has given them, from more than these columns hold.
        follower, closed = self.scenario.follower, columns["outcome"] != "open"
        peaks = np.full((2, len(closed)), np.nan)
        peaks[:, closed] = closure_inrush(
            columns["contact_phase_error_rad"][closed],
            columns["contact_slip_rad_s"][closed],
            follower if isinstance(follower, DataSheet) else FOLLOWER_SHEET,
            self.scenario.nominal_frequency_hz,
        )
        return {"peak_current_pu": peaks[0], "peak_torque_pu": peaks[1]}


def joined(parts: list[Columns]) -> Columns:
    """A column that only some parts have is one of text, and is empty in the others."""
    names = dict.fromkeys(name for part in parts for name in part)
    return {
        name: np.concatenate([part.get(name, [""] * len(part["seed"])) for part in parts])
        for name in names
    }
