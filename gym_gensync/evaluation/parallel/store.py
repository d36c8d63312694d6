"""Finished shards on disk, from which an interrupted evaluation resumes."""

import io
import json
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from gym_gensync.evaluation.job import Result, Shard
from gym_gensync.output import PARTIAL, staged, write_file
from gym_gensync.scenario.files import with_later_fields
from gym_gensync.version import __version__

UNFINISHED = "unfinished"
START_AFRESH = "pass --overwrite to start afresh, or choose another folder"
_MARKER = "evaluation.json"


class ShardStore:
    """The finished shards of one evaluation, in a subfolder of its results' folder."""

    def __init__(self, out: Path, identity: dict[str, Any], overwrite: bool) -> None:
        self.folder, self.overwrite = out / UNFINISHED, overwrite
        self._identity = json.dumps(identity, sort_keys=True).encode()
        marker = self.folder / _MARKER
        files = self.folder.iterdir() if self.folder.exists() else ()
        if not [file for file in files if file != marker and not file.name.startswith(PARTIAL)]:
            self.clear()
        elif not marker.is_file():
            raise FileExistsError(f"{self.folder} is in the way: choose another folder")
        elif self._predates_closure_figures(marker.read_bytes()):
            warnings.warn(
                f"the unfinished episodes in {out} lack the figures of what follows contact, so "
                "they are run again",
                stacklevel=2,
            )
            self.clear()
        elif other := _first_difference(marker.read_bytes(), json.loads(self._identity)):
            if not overwrite:
                raise self.refusal(
                    f"with other settings ({other}): repeat its command to resume it,"
                )
            self.clear()
        elif (began := json.loads(marker.read_bytes()).get("package_version")) != __version__:
            if overwrite:
                self.clear()
            else:
                warnings.warn(
                    f"{out} holds episodes from gym-gensync {began}. They are kept if a sample of "
                    f"them replays alike. To run them all with {__version__}, pass --overwrite",
                    stacklevel=2,
                )

    def _predates_closure_figures(self, stored: bytes) -> bool:
        """Whether version 0.2.0 began this very evaluation, on a real machine."""
        same = json.loads(self._identity) | {"controllers": {}}
        if b'"loss_pu"' not in stored or b'"windings"' in stored:
            return False
        return _first_difference(stored, same) is None

    def refusal(self, why: str) -> FileExistsError:
        out = self.folder.parent
        return FileExistsError(f"{out} holds an unfinished evaluation {why} {START_AFRESH}")

    def clear(self) -> None:
        if self.folder.exists():
            with staged(self.folder.parent, remove=[UNFINISHED]):
                pass

    def _path(self, shard: Shard) -> Path:
        case = f"-{shard.case}" if shard.case else ""
        return self.folder / f"{shard.controller}-{shard.first_seed}{case}.npz"

    def load(self, shard: Shard) -> Result | None:
        """None if the shard is missing or damaged, so that it is run again."""
        try:
            with np.load(io.BytesIO(self._path(shard).read_bytes()), allow_pickle=False) as stored:
                columns = dict(stored)
        except Exception:  # Damage can raise nearly anything.
            return None
        # Version 0.1.0 stored none of the notes, and on NumPy 2.0 stored this keyword as an array.
        columns.pop("allow_pickle", None)
        notes = json.loads(str(columns.pop("notes", "[]")))
        return Result(columns, *notes)

    def save(self, shard: Shard, result: Result) -> None:
        if not (self.folder / _MARKER).exists():
            write_file(self.folder / _MARKER, self._identity, overwrite=False)
        columns, notes = result.columns, result[1:-1]
        plain: dict[str, Any] = {
            name: a.astype(str) if a.dtype == object else a for name, a in columns.items()
        }
        content = io.BytesIO()
        np.savez(content, notes=json.dumps(notes), **plain)
        write_file(self._path(shard), content.getvalue(), overwrite=True)


def resumable_seeds(out: Path, identity: dict[str, Any]) -> dict[str, Any] | None:
    """The seeds of the unfinished run in this folder, if it has this identity in all else."""
    if not (marker := out / UNFINISHED / _MARKER).is_file():
        return None
    differs = _first_difference(stored := marker.read_bytes(), json.loads(json.dumps(identity)))
    return None if differs else json.loads(stored).get("seeds")


def _first_difference(stored: bytes, wanted: dict[str, Any]) -> str | None:
    """What the kept evaluation has otherwise. An older one may say less of its parts."""
    try:
        kept = json.loads(stored)
    except ValueError:
        return f"its {_MARKER} is damaged"
    for part in (kept, *kept.get("cases", ())):
        if isinstance(part.get("scenario"), dict):
            part["scenario"] = json.loads(json.dumps(with_later_fields(part["scenario"])))
    for then, now in zip(kept.get("cases", ()), wanted.get("cases", ()), strict=False):
        then |= now | then
    for name in sorted(
        wanted.keys() - {"controllers", "title", "changed_fields", "package_version"}
    ):
        if kept.get(name) != wanted[name]:
            return name
    for name, described in wanted["controllers"].items():
        for key, value in described.items():
            if kept["controllers"][name].get(key, value) != value:
                return f"the {key} of {name!r}"
    return None
