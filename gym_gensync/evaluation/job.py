"""An evaluation as independent pieces of work: its shards."""

import contextlib
import os
import uuid
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple, Protocol

import numpy as np

from gym_gensync.arrays import Columns
from gym_gensync.control.base import Controller, sees_truth
from gym_gensync.control.isolation import Snapshot, generators_preserved, seed_generators
from gym_gensync.engine.oracle_access import TruthWatch
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.identity import file_digest
from gym_gensync.evaluation.rollout import Stepper, as_controller_error, score_episodes
from gym_gensync.evaluation.wrapping import WrappedStepper, Wrappers
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, DataSheet
from gym_gensync.plant.paper.inrush import closure_inrush
from gym_gensync.policies.loading import build_as_trained
from gym_gensync.policies.specs import ControllerSpec, Source, find_source
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal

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


class Result(NamedTuple):
    """A finished shard."""

    columns: Columns
    reads_truth: bool = False
    origin: str = ""
    """Stands for the process that ran it."""
    file_sha256: str = ""
    """Of the file that the controller was named by, as that process found it."""
    failure: str = ""
    """Why the controller could not run the shard, where the work excuses that."""


class Work(Protocol):
    """What runs shards, here or on a worker."""

    @property
    def names(self) -> tuple[str, ...]: ...

    def run(self, shard: Shard) -> Result: ...


class Trial(NamedTuple):
    """A controller and its episodes, ready to start."""

    stepper: Stepper
    controller: Controller
    source: Source
    watch: TruthWatch

    @property
    def reads_truth(self) -> bool:
        """Whether the controller says so, has been seen to, or has it in its observation."""
        declared = (
            getattr(each, "reads_truth", False) for each in (self.controller, self.source.factory)
        )
        spaces = self.stepper.env.batch.spaces
        # A wrapper can put the truth anywhere in the observation.
        wraps_it = bool(spaces.truth) and self.stepper.is_wrapped
        is_given_it = wraps_it or sees_truth(self.controller, spaces)
        return self.watch.was_read or is_given_it or any(declared)


@dataclass(frozen=True)
class Job:
    """All that a worker needs, besides a shard."""

    scenario: Scenario
    nominal: Nominal
    names: tuple[str, ...]
    controllers: tuple[ControllerSpec | Snapshot, ...]
    wrappers: tuple[Wrappers | None, ...]

    def on(self, scenario: Scenario) -> "Job":
        """The same controllers in another scenario."""
        return replace(self, scenario=scenario, nominal=Nominal.of(scenario))

    def shards(self, seed: int, episodes: int, case: int = 0) -> list[Shard]:
        return [
            Shard(controller, seed + done, min(SHARD_EPISODES, episodes - done), case)
            for done in range(0, episodes, SHARD_EPISODES)
            for controller in range(len(self.names))
        ]

    @contextlib.contextmanager
    def trial(self, shard: Shard) -> Iterator[Trial]:
        """A new env and a new controller. Nothing carries over to other shards or the caller."""
        env = GenSyncVectorEnv(num_envs=shard.size, scenario=self.scenario)
        spec, wrappers = self.controllers[shard.controller], self.wrappers[shard.controller]
        with generators_preserved(), TruthWatch(env.batch).watching() as watch:
            with as_controller_error(self.names[shard.controller], "to load"):
                source = find_source(spec.copy() if isinstance(spec, Snapshot) else spec)
                # Every shard gets the same controller, even one that draws its own weights.
                seed_generators(0)
                if wrappers is None:
                    stepper, wrapped = Stepper(env, shard.first_seed), None
                else:
                    stepper = WrappedStepper(env, shard.first_seed, wrappers)
                    wrapped = stepper.wrapped
                controller = build_as_trained(source, self.nominal, env.batch, wrapped)
            seed_generators(shard.first_seed)
            yield Trial(stepper, controller, source, watch)

    def run(self, shard: Shard) -> Result:
        with self.trial(shard) as trial:
            digest = file_digest(trial.source.file) or ""
            columns = score_episodes(trial.stepper, trial.controller, self.names[shard.controller])
        origin = f"{_IMPORT_TOKEN}-{os.getpid()}"
        return Result(columns | self._inrush(columns), trial.reads_truth, origin, digest)

    def _inrush(self, columns: Columns) -> Columns:
        if self.scenario.machine is not None:
            return {}  # A real machine's data has none of the reactances that these need.
        follower, closed = self.scenario.follower, columns["outcome"] != "open"
        peaks = np.full((2, len(closed)), np.nan)
        peaks[:, closed] = closure_inrush(
            columns["contact_phase_error_rad"][closed],
            columns["contact_slip_rad_s"][closed],
            follower if isinstance(follower, DataSheet) else FOLLOWER_SHEET,
            self.scenario.nominal_frequency_hz,
        )
        return {"peak_current_pu": peaks[0], "peak_torque_pu": peaks[1]}
