"""Finding code by name: in entry-point groups, and in users' files, each with its own imports."""

import contextlib
import functools
import importlib.util
import sys
from collections.abc import Callable, Iterator
from importlib.machinery import EXTENSION_SUFFIXES, ModuleSpec, PathFinder, SourceFileLoader
from importlib.metadata import EntryPoint, entry_points
from pathlib import Path
from types import ModuleType
from typing import Any, ClassVar

from gym_gensync.control.isolation import TURN, is_library
from gym_gensync.scenario.registry import PLANTS, SENSORS
from gym_gensync.text import existing_file

CONTROLLERS = "gym_gensync.controllers"
_ENTRY, _COMPILED = "_gym_gensync_user_", tuple(EXTENSION_SUFFIXES)
_left_behind: dict[str, ModuleType] = {}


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


class _FromSource(SourceFileLoader):
    """Takes no cached bytecode, which misses an edit that is made within the same second."""

    def path_stats(self, path: str) -> Any:
        raise OSError


class Imports:
    """The modules of one entry, which stand in for all but the libraries while it runs."""

    current: ClassVar["Imports | None"] = None

    def __init__(self) -> None:
        self.folders: list[Path] = []
        self.paths: list[str] = []
        self.modules: dict[str, ModuleType] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return Imports, ()

    @contextlib.contextmanager
    def in_force(self) -> Iterator[None]:
        """Nothing changes unless a file has been loaded, or until one is."""
        with TURN, contextlib.ExitStack() as self._stack:
            self._stack.callback(setattr, Imports, "current", Imports.current)
            Imports.current = self
            if self.folders:
                self._stack.enter_context(self._swapped())
            yield

    def add(self, folder: Path) -> None:
        if not self.folders:
            self._stack.enter_context(self._swapped())
        if folder not in self.folders:
            self.folders.append(folder)
            sys.path[:0] = [str(folder), str(Path.cwd())]
            _take_out(_is_shadowed(folder))
            importlib.invalidate_caches()

    @contextlib.contextmanager
    def _swapped(self) -> Iterator[None]:
        modules, self._inherited = dict(sys.modules), sys.path[:]
        _take_out(_is_users, spares_fixed=True)
        for folder in self.folders:
            _take_out(_is_shadowed(folder))
        sys.modules.update(self.modules)
        sys.path[:0] = self.paths
        sys.meta_path.insert(0, self)
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            self.paths, self.modules = self._own_paths(), _take_out(_is_users, spares_fixed=True)
            sys.modules.update(modules)
            sys.path[:] = self._inherited

    def _own_paths(self) -> list[str]:
        return [path for path in sys.path if sys.path.count(path) > self._inherited.count(path)]

    def find_spec(self, name: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        """A folder that the entry appends to the path still comes before the caller's."""
        spec = PathFinder.find_spec(name, path)
        if not (Imports.current is self and spec and spec.origin and _is_users(name, spec.origin)):
            return None
        own = PathFinder.find_spec(name, path or self._own_paths())
        spec = own if own and own.origin else spec
        if type(spec.loader) is SourceFileLoader:
            spec.loader = _FromSource(name, spec.loader.path)
        return spec


def _is_users(name: str, place: str) -> bool:
    """Where the name ``controllers`` leads depends on the path, so it is never a library's."""
    return name == "controllers" or name.startswith(_ENTRY) or not is_library(name, place)


def _is_shadowed(folder: Path) -> Callable[[str, str], bool]:
    """Whether a module has the name of one in this folder, and is another."""
    files = [*folder.glob("*.py"), *(file.parent for file in folder.glob("*/__init__.py"))]
    names = {file.stem for file in files if not is_library(file.stem, "here")}
    return lambda name, place: name in names and folder not in Path(place).parents


def _take_out(
    is_wanted: Callable[[str, str], bool], spares_fixed: bool = False
) -> dict[str, ModuleType]:
    """Whole packages. A fixed one has compiled parts, a plant or a sensor, and cannot run twice."""
    modules, places = dict(sys.modules), {}
    for name, module in modules.items():
        known = getattr(module, "__dict__", {}) if type(module) is ModuleType else {}
        places[name] = known.get("__file__") or next(iter(known.get("__path__", ())), "")
    fixed = [type(part).__module__ for part in (*PLANTS.values(), *SENSORS.values())]
    fixed += [name for name in places if "." in name and places[name].endswith(_COMPILED)]
    tops = {name for name in places if "." not in name and is_wanted(name, places[name])}
    tops -= {name.partition(".")[0] for name in fixed if spares_fixed}
    return {name: sys.modules.pop(name) for name in modules if name.partition(".")[0] in tops}


@contextlib.contextmanager
def own_imports() -> Iterator[Imports]:
    """Those in force, or else new ones, which stay within reach for what is imported later."""
    with TURN:
        if Imports.current:
            yield Imports.current
            return
        with (imports := Imports()).in_force():
            yield imports
        for folder in imports.folders:
            names = module_names(folder) & _left_behind.keys()
            _take_out(lambda name, _: name in names and _left_behind[name] is sys.modules[name])  # noqa: B023
        sys.path[:] = dict.fromkeys([*imports.paths, *sys.path])
        free = {k: own for k, own in imports.modules.items() if k.split(".")[0] not in sys.modules}
        sys.modules.update(free)
        _left_behind.update(free)


def import_from_beside(file: Path) -> None:
    """Let the code in a user's file import from its own folder first, and from the current one."""
    with own_imports() as imports:
        imports.add(file.resolve().parent)


def module_names(folder: Path) -> set[str]:
    """What could be imported from the folder."""
    return {path.stem for path in folder.glob("*") if path.suffix == ".py" or path.is_dir()}


def load_from_file(path: str, name: str) -> Any:
    """Run a user's file, as Python would run a script beside its own modules, and get a name."""
    file = existing_file(path).resolve()
    key = f"{_ENTRY}{abs(hash(file)):x}"
    with own_imports():
        import_from_beside(file)
        if (module := sys.modules.get(key)) is None:
            loader = _FromSource(key, str(file))
            spec: Any = importlib.util.spec_from_file_location(key, file, loader=loader)
            module = sys.modules[key] = importlib.util.module_from_spec(spec)
            try:
                loader.exec_module(module)
            except BaseException:
                del sys.modules[key]
                raise
    if not hasattr(module, name):
        own = [k for k, it in vars(module).items() if isinstance(it, type) and it.__module__ == key]
        raise ValueError(f"{path} defines no {name!r}; its classes: {', '.join(own) or 'none'}")
    return getattr(module, name)
