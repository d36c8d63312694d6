"""Writing results so that earlier ones are never silently replaced, mixed or half-written."""

import contextlib
import json
import os
import shutil
import uuid
from collections.abc import Iterable, Iterator
from pathlib import Path

PARTIAL = ".partial-"
"""How the name of a file starts while it is being written."""
_LOCK, _STAGE, _PLAN = ".claimed", ".staged-", "plan.json"


def refuse_to_replace(paths: Iterable[Path], overwrite: bool) -> None:
    """Raise before any work is done if it could not be saved."""
    for path in paths:
        if path.is_dir():
            raise FileExistsError(f"{path} is a folder, where a file is to be written")
        if path.exists() and not overwrite:
            raise FileExistsError(f"{path} exists: choose another name, or pass --overwrite")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir():
            raise NotADirectoryError(f"{folder} is a file, where a folder is needed")
        if not os.access(folder, os.W_OK):
            raise PermissionError(f"no permission to write in {folder}")


@contextlib.contextmanager
def claimed(folder: Path, names: Iterable[str], overwrite: bool) -> Iterator[None]:
    """Hold the folder in which a run is to write these files, or raise if it may not.

    The lock is the operating system's, so it ends with the process however that ends.
    """
    import filelock

    paths = [folder / name for name in names]
    refuse_to_replace(paths, overwrite=True)
    created = [path for path in (folder, *folder.parents) if not path.exists()]
    folder.mkdir(parents=True, exist_ok=True)
    lock = filelock.FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except filelock.Timeout:
        raise FileExistsError(
            f"another run is writing to {folder}: wait for it, or choose another folder"
        ) from None
    try:
        for stage in folder.glob(f"{_STAGE}*"):
            if (stage / _PLAN).exists():
                _move_in(stage, folder)
            shutil.rmtree(stage)
        refuse_to_replace(paths, overwrite)
        yield
    finally:
        with contextlib.suppress(OSError):
            (folder / _LOCK).unlink()
        lock.release()
        with contextlib.suppress(OSError):  # A folder that has received anything stays.
            for path in created:
                path.rmdir()


@contextlib.contextmanager
def staged(folder: Path, remove: Iterable[str] = ()) -> Iterator[Path]:
    """A scratch folder whose files replace those in ``folder`` as a set, once all are written.

    The files and folders named in ``remove`` go in the same change. An error or an interrupt undoes
    it. Every old file leaves before a new one arrives, so not even a killed process leaves a mix,
    and the next run that claims the folder completes the change.
    """
    stage = folder / f"{_STAGE}{uuid.uuid4().hex}"
    new, old = stage / "new", stage / "old"
    try:
        new.mkdir(parents=True)
        old.mkdir()
        yield new
        written = [file.name for file in new.iterdir()]
        try:
            removed = [name for name in remove if name not in written]
            write_file(stage / _PLAN, json.dumps(removed).encode(), overwrite=True)
            _move_in(stage, folder)
        except BaseException:
            for name in written:
                if not (new / name).exists():
                    (folder / name).replace(new / name)
            for file in old.iterdir():
                file.replace(folder / file.name)
            (stage / _PLAN).unlink(missing_ok=True)
            raise
        (stage / _PLAN).unlink()
    finally:
        if not (stage / _PLAN).exists():
            shutil.rmtree(stage, ignore_errors=True)


def _move_in(stage: Path, folder: Path) -> None:
    """Carry out a stage's plan, or what is left of it."""
    arriving = sorted((stage / "new").iterdir())
    for name in [*(file.name for file in arriving), *json.loads((stage / _PLAN).read_bytes())]:
        if (folder / name).exists():
            (folder / name).replace(stage / "old" / name)
    for file in arriving:
        file.replace(folder / file.name)


def write_file(path: Path, content: bytes, *, overwrite: bool) -> None:
    """The file has its old content until it has all of the new."""
    refuse_to_replace([path], overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f"{PARTIAL}{uuid.uuid4().hex}")
    try:
        partial.write_bytes(content)
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
