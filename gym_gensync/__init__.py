"""A benchmark for synchronizing a generator to a grid whose measurements can't be trusted.

Importing the package registers its environments. Each public name is imported on first use, so
that stepping an env loads none of torch, matplotlib or pandas.
"""

import importlib
from typing import TYPE_CHECKING, Any

from gym_gensync.aliases import install_aliases
from gym_gensync.envs.registration import ENV_IDS, register_envs
from gym_gensync.version import __version__

if TYPE_CHECKING:
    from gym_gensync.control.base import BatchController, Controller
    from gym_gensync.control.loading import make_controller
    from gym_gensync.engine.saved import EnvState
    from gym_gensync.envs.game import parallel_env as parallel_env
    from gym_gensync.envs.sb3 import GenSyncVecEnv as GenSyncVecEnv
    from gym_gensync.envs.single import GenSyncEnv
    from gym_gensync.envs.vector import GenSyncVectorEnv
    from gym_gensync.evaluation.dataset import record
    from gym_gensync.evaluation.run import Evaluation, evaluate
    from gym_gensync.filters.sb3 import VecFilteredObservation as VecFilteredObservation
    from gym_gensync.filters.wrappers import FilteredObservation, VectorFilteredObservation
    from gym_gensync.plant.bus_fit import fit_bus_model
    from gym_gensync.plant.bus_model import BusModel
    from gym_gensync.plant.data_sheet import DataSheet, reduce_machine
    from gym_gensync.plant.field.buses import Interconnection, Island
    from gym_gensync.plant.field.degov1 import Degov1
    from gym_gensync.plant.field.gast import Gast
    from gym_gensync.plant.field.hygov import Hygov
    from gym_gensync.plant.field.machines import RealMachine
    from gym_gensync.plant.field.sexs import Sexs
    from gym_gensync.plant.field.tgov1 import Tgov1
    from gym_gensync.plant.inrush import closure_inrush
    from gym_gensync.plant.interface import Entry, MotionLimits, Plant
    from gym_gensync.plant.parameters import Machine
    from gym_gensync.plant.registry import register_plant
    from gym_gensync.plant.second_order import SecondOrderPlant
    from gym_gensync.recordings.load import read_load
    from gym_gensync.recordings.pmu import read_pmu
    from gym_gensync.recordings.recording import Recording
    from gym_gensync.scenario.attacker import Attacker, load_attacker
    from gym_gensync.scenario.files import load_scenario, save_scenario
    from gym_gensync.scenario.scenario import Scenario
    from gym_gensync.scenario.shapes import (
        OscillatingLoad,
        RandomLoad,
        RandomSpoof,
        SineLoad,
        StepLoad,
        TriangleLoad,
    )
    from gym_gensync.suite.run import benchmark
    from gym_gensync.task.certifier import Certifier
    from gym_gensync.task.nominal import Nominal
    from gym_gensync.task.observation import OBSERVATION_NAMES
    from gym_gensync.task.spaces import ACTION_NAMES

# GenSyncVecEnv, VecFilteredObservation and parallel_env are public too. Each needs an extra, so a
# star import leaves them out.
__all__ = [
    "ACTION_NAMES",
    "ENV_IDS",
    "OBSERVATION_NAMES",
    "Attacker",
    "BatchController",
    "BusModel",
    "Certifier",
    "Controller",
    "DataSheet",
    "Degov1",
    "Entry",
    "EnvState",
    "Evaluation",
    "FilteredObservation",
    "Gast",
    "GenSyncEnv",
    "GenSyncVectorEnv",
    "Hygov",
    "Interconnection",
    "Island",
    "Machine",
    "MotionLimits",
    "Nominal",
    "OscillatingLoad",
    "Plant",
    "RandomLoad",
    "RandomSpoof",
    "RealMachine",
    "Recording",
    "Scenario",
    "SecondOrderPlant",
    "Sexs",
    "SineLoad",
    "StepLoad",
    "Tgov1",
    "TriangleLoad",
    "VectorFilteredObservation",
    "__version__",
    "benchmark",
    "closure_inrush",
    "evaluate",
    "fit_bus_model",
    "load_attacker",
    "load_scenario",
    "make_controller",
    "read_load",
    "read_pmu",
    "record",
    "reduce_machine",
    "register_plant",
    "save_scenario",
]

_NAMES_BY_MODULE = {
    "control.base": ("BatchController", "Controller"),
    "control.loading": ("make_controller",),
    "engine.saved": ("EnvState",),
    "envs.game": ("parallel_env",),
    "envs.sb3": ("GenSyncVecEnv",),
    "envs.single": ("GenSyncEnv",),
    "envs.vector": ("GenSyncVectorEnv",),
    "evaluation.dataset": ("record",),
    "evaluation.run": ("Evaluation", "evaluate"),
    "filters.sb3": ("VecFilteredObservation",),
    "filters.wrappers": ("FilteredObservation", "VectorFilteredObservation"),
    "plant.bus_fit": ("fit_bus_model",),
    "plant.bus_model": ("BusModel",),
    "plant.data_sheet": ("DataSheet", "reduce_machine"),
    "plant.field.buses": ("Interconnection", "Island"),
    "plant.field.degov1": ("Degov1",),
    "plant.field.gast": ("Gast",),
    "plant.field.hygov": ("Hygov",),
    "plant.field.machines": ("RealMachine",),
    "plant.field.sexs": ("Sexs",),
    "plant.field.tgov1": ("Tgov1",),
    "plant.inrush": ("closure_inrush",),
    "plant.interface": ("Entry", "MotionLimits", "Plant"),
    "plant.parameters": ("Machine",),
    "plant.registry": ("register_plant",),
    "plant.second_order": ("SecondOrderPlant",),
    "recordings.load": ("read_load",),
    "recordings.pmu": ("read_pmu",),
    "recordings.recording": ("Recording",),
    "scenario.attacker": ("Attacker", "load_attacker"),
    "scenario.files": ("load_scenario", "save_scenario"),
    "scenario.scenario": ("Scenario",),
    "scenario.shapes": (
        "OscillatingLoad",
        "RandomLoad",
        "RandomSpoof",
        "SineLoad",
        "StepLoad",
        "TriangleLoad",
    ),
    "suite.run": ("benchmark",),
    "task.certifier": ("Certifier",),
    "task.nominal": ("Nominal",),
    "task.observation": ("OBSERVATION_NAMES",),
    "task.spaces": ("ACTION_NAMES",),
}


def __getattr__(name: str) -> Any:
    if name == "analysis":
        return importlib.import_module(f"{__name__}.analysis")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


install_aliases()
register_envs()
