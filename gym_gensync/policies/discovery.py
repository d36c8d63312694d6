"""Finding code by name: in entry-point groups, and in users' files."""

import functools
import importlib.util
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from gym_gensync.text import existing_file

CONTROLLERS = "gym_gensync.controllers"

_user_folders: set[Path] = set()


@functools.cache
def installed(group: str) -> dict[str, EntryPoint]:
    """A group's entries by name. Another package cannot take over a reference controller's."""
    entries = sorted(entry_points(group=group), key=lambda entry: not _is_ours(entry))
    found: dict[str, EntryPoint] = {}
    for entry in entries:
        found.setdefault(entry.name, entry)
    return found


def _is_ours(entry: EntryPoint) -> bool:
    return entry.dist is not None and entry.dist.name == "gym-gensync"


def load_from_file(path: str, name: str) -> Any:
    """Run a user's file, as Python would run a script beside its own modules, and get a name."""
    file = existing_file(path).resolve()
    stamp = file.stat()
    import_from_beside(file)
    module = _user_module(file, stamp.st_mtime_ns, stamp.st_size)
    if not hasattr(module, name):
        classes = [
            key
            for key, value in vars(module).items()
            if isinstance(value, type) and value.__module__ == module.__name__
        ]
        raise ValueError(f"{path} defines no {name!r}; its classes: {', '.join(classes) or 'none'}")
    return getattr(module, name)


@functools.cache
def _user_module(file: Path, *version: int) -> ModuleType:
    return _execute(f"_gym_gensync_user_{file.stem}_{abs(hash(file)):x}", file)


def import_from_beside(file: Path) -> None:
    """Let the code in a user's file import from its own folder first, and from the current one."""
    own = file.resolve().parent
    for folder in dict.fromkeys([Path.cwd(), own]):
        if str(folder) not in sys.path:
            sys.path.insert(0, str(folder))
        if any(path.exists() for path in (folder / "controllers", folder / "controllers.py")):
            _forget_our_controllers_alias()
        _user_folders.add(folder)
    # Two controllers may each have a helper of one name beside them. Python would give the second
    # the first one's, and score it with that.
    for other in _user_folders - {own}:
        if shared := module_names(own) & module_names(other) - {"gym_gensync"}:
            sys.path[:] = [str(own), *(entry for entry in sys.path if entry != str(own))]
            for name, module in list(sys.modules.items()):
                if (top := name.partition(".")[0]) in shared and _lies_in(module, other / top):
                    del sys.modules[name]


def module_names(folder: Path) -> set[str]:
    """What could be imported from the folder."""
    return {path.stem for path in folder.glob("*") if path.suffix == ".py" or path.is_dir()}


def _lies_in(module: ModuleType, place: Path) -> bool:
    """Whether it is the module or a part of the package at this path, which has no suffix."""
    file = Path(getattr(module, "__file__", None) or "")
    return place in (file.parent / file.stem, *file.parents)


def _forget_our_controllers_alias() -> None:
    """Let a user's own ``controllers`` be imported, even if that name has led to ours."""
    if hasattr(sys.modules.get("controllers"), "__gensync_alias__"):
        for name in [name for name in sys.modules if name.partition(".")[0] == "controllers"]:
            del sys.modules[name]


def _execute(name: str, file: Path) -> ModuleType:
    spec = importlib.util.spec_from_file_location(name, file)
    assert spec is not None and spec.loader is not None
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    try:
        spec.loader.exec_module(module)
    except BaseException:
        del sys.modules[name]
        raise
    return module
