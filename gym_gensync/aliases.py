"""The import paths of earlier releases that now lead elsewhere. Nothing in the package uses them.

Stored files name some of them, and people copy examples and controllers that import others.
"""

import importlib
import sys
from collections.abc import Sequence
from importlib.machinery import ModuleSpec, PathFinder, SourceFileLoader
from types import ModuleType
from typing import Any

# Each folder as it was named, the one that these of its modules are in now, and the modules.
_MOVED_OUT = (
    ("controllers", "controllers", "autosync certified median oracle paper pulse random robust"),
    ("controllers", "controllers", "ppo setters steering"),
    ("controllers.learned", "policies", "as_trained calling function normalisation onnx_file"),
    ("controllers.learned", "policies", "policy sb3_files sb3_model sb3_wrappers shield"),
    ("controllers.learned", "learning", "attacking export recipes side_by_side training"),
    ("control", "policies", "discovery loading specs"),
    ("evaluation", "evaluation.report", "plots tables video"),
    (
        "plant",
        "plant.paper",
        "generator high_order inrush phase_damping replay second_order stiffness",
    ),
    ("plant.field", "plant.field.governors", "degov1 gast hygov tgov1"),
)
RENAMED = {
    f"{old}.{name}": f"{new}.{name}" for old, new, names in _MOVED_OUT for name in names.split()
} | {
    "cli.settings": "scenario.settings",
    "control.choosing": "control.pulses",
    "control.training": "learning.settings",
    "controllers.learned.network": "network",
    "controllers.learned.shipped": "controllers.ppo",
    "engine.attack": "task.attack",
    "engine.truth": "engine.oracle_access",
    "envs.outputs": "engine.outputs",
    "evaluation.attack": "suite.search",
    "evaluation.seeds": "evaluation.rollout",
    "filters.bus_model": "plant.bus_model",
    "filters.fit": "plant.bus_fit",
    "filters.kinds": "filters",
    "plant.registry": "scenario.registry",
    "scenario.curves": "plant.curves",
    "task.observation": "sensors.observation",
    "task.voting": "sensors.voting",
}
"""Each old path that gives the very module at the new one."""

SCATTERED: dict[str, tuple[str, ...]] = {
    "compiled.records": ("arrays",),
    "control.isolation": ("control.generators",),
    "control.nominal": ("task.nominal", "plant.paper.phase_damping"),
    "controllers.learned": (),
    "controllers.setters": ("controllers.gains",),
    "envs.batch": ("engine.batch", "engine.inputs"),
    "evaluation.report.plots": ("evaluation.report.episode_plot",),
    "evaluation.run": ("evaluation.request",),
    "plant.field.rotor": ("plant.field.control",),
    "plant.interface": ("plant.conditions", "plant.load"),
    "plant.paper.replay": ("plant.recorded",),
    "plant.paper.second_order": ("plant.interface",),
    "scenario.checks": ("plant.conditions", "sensors.pmu"),
    "scenario.draws": ("scenario.load_draws", "scenario.spoof_draws"),
    "scenario.shapes": ("plant.load",),
    "sensors.observation": ("sensors.pmu",),
    "suite.run": ("suite.benchmark",),
    "task.certifier": ("task.obstacles",),
}
"""Each module that has lost names, or is gone, and the modules in which those are to be found."""


def _scale_spoof(batch: Any, share: float) -> None:
    """``Batch.scale_spoof``, which the trainer of version 0.1.0 calls."""
    from gym_gensync.engine.packing import pack

    batch.arguments[1][:] = pack(batch.scenario.with_spoof_scaled(share)).settings
    batch.limit_steps(batch.step_limit)


def _constants_reader(layout_of: Any) -> Any:
    """The steering of version 0.2.0 calls this, and gives what it makes a module that is unused."""
    from gym_gensync.compiled.jit import equation
    from gym_gensync.compiled.references import packed_reader

    record_in = packed_reader(layout_of(None))
    return equation(lambda module, packed: record_in(packed))


def _truth_entries(pmus: int, has_voltage: bool) -> Any:
    from gym_gensync.scenario.scenario import Scenario
    from gym_gensync.task.spaces import Spaces

    return Spaces.of(Scenario(plant="field" if has_voltage else "replay", pmus=pmus)).possible_truth


# What has left a module or one of its classes for good, by the module and its dotted name there.
_STAND_INS: dict[str, dict[str, Any]] = {
    "compiled.references": {"constants_reader": _constants_reader},
    "envs.spaces": {"is_shielded": lambda space: hasattr(space, "gym_gensync_shield")},
    "engine.batch": {"Batch.scale_spoof": _scale_spoof},
    "filters.base": {"Filter.bounds": property(lambda used: used.spaces.observation_bounds)},
    "policies.calling": {"TRIAL_ROWS": 7},
    "sensors.observation": {"truth_entries": _truth_entries},
}
_LISTED = {*RENAMED, *SCATTERED, *_STAND_INS}


def _add_aliases(module: ModuleType) -> None:
    path = module.__name__.removeprefix("gym_gensync.")

    def moved(name: str) -> Any:
        for target in () if name.startswith("__") else SCATTERED.get(path, ()):
            if hasattr(found := importlib.import_module(f"gym_gensync.{target}"), name):
                return getattr(found, name)
        raise AttributeError(f"module {module.__name__!r} has no attribute {name!r}")

    vars(module)["__getattr__"] = moved
    for dotted, stand_in in _STAND_INS.get(path, {}).items():
        owner, _, name = dotted.rpartition(".")
        setattr(getattr(module, owner) if owner else module, name, stand_in)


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
        package, own = name.partition(".")[0], name.removeprefix("gym_gensync.")
        if package not in ("gym_gensync", "controllers") or own not in _LISTED:
            return None
        if package == "controllers" and not hasattr(sys.modules[package], "__gensync_alias__"):
            return None
        if (spec := PathFinder.find_spec(name, path)) is None or spec.loader is None:
            return ModuleSpec(name, self, is_package=own == "controllers.learned")  # type: ignore[arg-type]
        if type(spec.loader) is SourceFileLoader and package == "gym_gensync":
            spec.loader = _SourceLoader(name, spec.loader.path)
        return spec

    def create_module(self, spec: ModuleSpec) -> None:
        return None

    def exec_module(self, module: ModuleType) -> None:
        if (new := RENAMED.get(module.__name__.removeprefix("gym_gensync."))) is None:
            _add_aliases(module)
        else:  # An import returns whatever stands here once the module has run.
            sys.modules[module.__name__] = importlib.import_module(f"gym_gensync.{new}")


def install_aliases() -> None:
    sys.meta_path.insert(0, _Finder())
