"""Finished shards on disk, from which an interrupted evaluation resumes."""

import io
import json
import shutil
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.arrays import Columns
from gym_gensync.evaluation.job import Shard
from gym_gensync.output import write_file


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
