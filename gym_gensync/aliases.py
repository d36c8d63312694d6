"""The import paths of version 0.1.0 that now lead elsewhere. Nothing in the package uses them.

Stored files name some of them, and people copy examples and controllers that import others.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Each module as it was named, and the modules in which its names are now to be found.
MOVED: dict[str, tuple[str, ...]] = {
    "compiled.records": ("arrays",),
    "control.nominal": ("task.nominal", "plant.phase_damping"),
    "envs.batch": ("engine.batch", "engine.inputs"),
    "envs.outputs": ("engine.outputs",),
    "evaluation.attack": ("suite.search",),
    "evaluation.plots": ("evaluation.report.plots",),
    "evaluation.seeds": ("evaluation.rollout",),
    "evaluation.tables": ("evaluation.report.tables",),
    "evaluation.video": ("evaluation.report.video",),
    "filters.bus_model": ("plant.bus_model",),
    "filters.fit": ("plant.bus_fit",),
    "filters.kinds": ("filters",),
    "scenario.draws": ("scenario.load_draws", "scenario.spoof_draws"),
}


def _scale_spoof(batch: Any, share: float) -> None:
    """``Batch.scale_spoof``, which the trainer of version 0.1.0 calls."""
    from gym_gensync.engine.packing import pack

    batch.arguments[1][:] = pack(batch.scenario.with_spoof_scaled(share))[0]
    batch.limit_steps(batch.step_limit)


# Methods that have left a class, by its module and name.
_METHODS: dict[str, dict[tuple[str, str], Any]] = {
    "engine.batch": {("Batch", "scale_spoof"): _scale_spoof},
    "filters.base": {("Filter", "bounds"): property(lambda used: used.spaces.observation_bounds)},
}


def _add_aliases(module: ModuleType) -> None:
    path = module.__name__.removeprefix("gym_gensync.")

    def moved(name: str) -> Any:
        for target in () if name.startswith("__") else MOVED.get(path, ()):
            if hasattr(found := importlib.import_module(f"gym_gensync.{target}"), name):
                return getattr(found, name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = moved
    for (owner, name), method in _METHODS.get(path, {}).items():
        setattr(getattr(module, owner), name, method)


class _SourceLoader(SourceFileLoader):
    """Loads a module that still exists, but has lost some names."""

    def exec_module(self, module: ModuleType) -> None:
        super().exec_module(module)
        _add_aliases(module)


class _Finder:
    """Finds the modules that are listed above, and stands in for those that have no file."""

    def find_spec(
        self, name: str, path: Sequence[str] | None, target: ModuleType | None = None
    ) -> ModuleSpec | None:
        package, _, module = name.partition(".")
        if package != "gym_gensync" or not (module in MOVED or module in _METHODS):
            return None
        spec = PathFinder.find_spec(name, path)
        if spec is None:
            return ModuleSpec(name, self)  # type: ignore[arg-type]
        if type(spec.loader) is SourceFileLoader:
            spec.loader = _SourceLoader(name, spec.loader.path)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        _add_aliases(module)


def install_aliases() -> None:
    sys.meta_path.insert(0, _Finder())
