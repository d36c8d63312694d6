"""Writing results so that earlier ones are never silently replaced or left half-written."""

import contextlib
import os
import shutil
from collections.abc import Iterable, Iterator
from pathlib import Path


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
def staged(folder: Path) -> Iterator[Path]:
    """A scratch folder whose files move into ``folder`` only once all have been written."""
    scratch = folder / f".staged-{os.getpid()}"
    scratch.mkdir(parents=True, exist_ok=True)
    try:
        yield scratch
        for file in sorted(scratch.iterdir()):
            file.replace(folder / file.name)
    finally:
        shutil.rmtree(scratch)


def write_file(path: Path, content: bytes, *, overwrite: bool) -> None:
    refuse_to_replace([path], overwrite)
    with staged(path.parent) as scratch:
        (scratch / path.name).write_bytes(content)
