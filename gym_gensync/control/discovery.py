"""Finding code by name: in entry-point groups, and in users' files."""

import functools
import importlib
import importlib.util
import sys
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any

from gym_gensync.text import existing_file

CONTROLLERS = "gym_gensync.controllers"
LEARNING = "gym_gensync.learning"

_OURS = Path(__file__).resolve().parents[2] / "controllers"
_ALIAS = "_gym_gensync_controllers"
_OUR_NAMES = {"gym_gensync", "controllers"}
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


def load_entry(entry: EntryPoint) -> Any:
    """Like ``entry.load()``, but a user's own ``controllers`` package does not get in the way."""
    if not (_is_ours(entry) and _is_shadowed()):
        return entry.load()
    if _ALIAS not in sys.modules:
        _execute(_ALIAS, _OURS / "__init__.py")
    module = importlib.import_module(_ALIAS + entry.module.removeprefix("controllers"))
    return getattr(module, entry.attr)


def _is_shadowed() -> bool:
    if "controllers" in sys.modules:
        origin = getattr(sys.modules["controllers"], "__file__", None)
    else:
        origin = getattr(importlib.util.find_spec("controllers"), "origin", None)
    return origin is None or Path(origin).resolve().parent != _OURS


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
            _make_way(folder)
        _user_folders.add(folder)
    # Two controllers may each have a helper of one name beside them. Python would give the second
    # the first one's, and score it with that.
    for other in _user_folders - {own}:
        if shared := module_names(own) & module_names(other) - _OUR_NAMES:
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


def _make_way(folder: Path) -> None:
    """Let the user's file import the ``controllers`` in ``folder``, even after ours was loaded."""
    if folder == _OURS.parent or _is_shadowed():
        return
    for name in [name for name in sys.modules if name.partition(".")[0] == "controllers"]:
        del sys.modules[name]
    theirs = folder / "controllers"
    if theirs.is_dir() and not (theirs / "__init__.py").exists():
        # A plain folder loses to any real package on the path, so it is put in place by hand.
        sys.modules["controllers"] = ModuleType("controllers")
        sys.modules["controllers"].__path__ = [str(theirs)]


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
