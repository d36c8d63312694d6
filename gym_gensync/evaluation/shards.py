"""An evaluation as independent pieces, each of which is saved as it arrives."""

import io
import json
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.control.loading import ControllerSpec, build_for
from gym_gensync.control.nominal import Nominal
from gym_gensync.envs.infos import Columns
from gym_gensync.envs.vector import GenSyncVectorEnv
from gym_gensync.evaluation.rollout import blaming, roll_out
from gym_gensync.output import write_file
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, DataSheet
from gym_gensync.plant.inrush import closure_inrush
from gym_gensync.scenario.scenario import Scenario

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
        with blaming(self.names[controller], "to load"):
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


class ShardStore:
    """The finished shards of one evaluation, in a folder that is removed once it is complete."""

    def __init__(self, out: Path, identity: dict[str, Any], overwrite: bool) -> None:
        self.folder = out / "unfinished"
        self._identity = json.dumps(identity, sort_keys=True).encode()
        self._marker = self.folder / "evaluation.json"
        if not self.folder.exists():
            return
        if not self._marker.is_file():
            if any(self.folder.iterdir()):
                raise FileExistsError(f"{self.folder} is in the way: choose another folder")
        elif self._marker.read_bytes() != self._identity:
            if not overwrite:
                raise FileExistsError(
                    f"{out} holds an unfinished evaluation with other settings: repeat its command "
                    "to resume it, choose another folder, or pass --overwrite"
                )
            self.remove()

    def _path(self, shard: Shard) -> Path:
        return self.folder / f"{shard.controller}-{shard.first_seed}.npz"

    def load(self, shard: Shard) -> Columns | None:
        if not self._path(shard).is_file():
            return None
        with np.load(self._path(shard), allow_pickle=False) as stored:
            return dict(stored)

    def save(self, shard: Shard, columns: Columns) -> None:
        if not self._marker.exists():
            self.folder.mkdir(parents=True, exist_ok=True)
            self._marker.write_bytes(self._identity)
        plain = {name: a.astype(str) if a.dtype == object else a for name, a in columns.items()}
        content = io.BytesIO()
        np.savez(content, allow_pickle=False, **plain)
        write_file(self._path(shard), content.getvalue(), overwrite=True)

    def remove(self) -> None:
        if self.folder.exists():
            shutil.rmtree(self.folder)
