"""An evaluation as independent pieces of work: its shards."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gym_gensync.arrays import Columns
from gym_gensync.control.loading import ControllerSpec, build_for
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import as_controller_error, roll_out
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, DataSheet
from gym_gensync.plant.inrush import closure_inrush
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.task.nominal import Nominal

SHARD_EPISODES = 500
"""Fixed, so that no result depends on the number of workers."""


@dataclass(frozen=True)
class Shard:
    controller: int
    first_seed: int
    size: int


@dataclass(frozen=True)
class Job:
    """All that a worker needs, besides a shard."""

    scenario: Scenario
    nominal: Nominal
    names: tuple[str, ...]
    controllers: tuple[ControllerSpec, ...]

    def shards(self, seed: int, episodes: int) -> list[Shard]:
        return [
            Shard(controller, seed + done, min(SHARD_EPISODES, episodes - done))
            for done in range(0, episodes, SHARD_EPISODES)
            for controller in range(len(self.names))
        ]

    def prepare(self, controller: int, size: int) -> tuple[GenSyncVectorEnv, Any]:
        """A new env and a new controller, so that nothing carries over between shards."""
        env = GenSyncVectorEnv(num_envs=size, scenario=self.scenario)
        with as_controller_error(self.names[controller], "to load"):
            return env, build_for(self.controllers[controller], self.nominal, env.batch, {})

    def run(self, shard: Shard) -> Columns:
        env, controller = self.prepare(shard.controller, shard.size)
        columns = roll_out(env, controller, shard.first_seed, self.names[shard.controller])
        return columns | self._inrush(columns)

    def _inrush(self, columns: Columns) -> Columns:
        follower, closed = self.scenario.follower, columns["outcome"] != "open"
        peaks = np.full((2, len(closed)), np.nan)
        peaks[:, closed] = closure_inrush(
            columns["contact_phase_error_rad"][closed],
            columns["contact_slip_rad_s"][closed],
            follower if isinstance(follower, DataSheet) else FOLLOWER_SHEET,
            self.scenario.nominal_frequency_hz,
        )
        return {"peak_current_pu": peaks[0], "peak_torque_pu": peaks[1]}
