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
    from gym_gensync.engine.saved import EnvState
    from gym_gensync.envs.game import parallel_env
    from gym_gensync.envs.sb3 import GenSyncVecEnv
    from gym_gensync.envs.single import GenSyncEnv
    from gym_gensync.envs.vector import GenSyncVectorEnv
    from gym_gensync.evaluation.dataset import record
    from gym_gensync.evaluation.run import Evaluation, evaluate
    from gym_gensync.filters.sb3 import VecFilteredObservation
    from gym_gensync.filters.wrappers import FilteredObservation, VectorFilteredObservation
    from gym_gensync.learning.study import study
    from gym_gensync.learning.study_results import Study
    from gym_gensync.plant.bus_fit import fit_bus_model
    from gym_gensync.plant.bus_model import BusModel
    from gym_gensync.plant.conditions import DISCLOSED, Needs, Parameters
    from gym_gensync.plant.data_sheet import DataSheet, Windings, reduce_machine
    from gym_gensync.plant.field.buses import Interconnection, Island
    from gym_gensync.plant.field.control import Governor
    from gym_gensync.plant.field.governors import register_governor
    from gym_gensync.plant.field.governors.degov1 import Degov1
    from gym_gensync.plant.field.governors.gast import Gast
    from gym_gensync.plant.field.governors.ggov1 import Ggov1
    from gym_gensync.plant.field.governors.hygov import Hygov
    from gym_gensync.plant.field.governors.ieeeg1 import Ieeeg1
    from gym_gensync.plant.field.governors.ieesgo import Ieesgo
    from gym_gensync.plant.field.governors.tgov1 import Tgov1
    from gym_gensync.plant.field.machines import RealMachine
    from gym_gensync.plant.field.sexs import Sexs
    from gym_gensync.plant.interface import Entry, Plant
    from gym_gensync.plant.limits import MotionLimits, Unbounded
    from gym_gensync.plant.load import OscillatingLoad, RandomLoad, SineLoad, StepLoad, TriangleLoad
    from gym_gensync.plant.paper.inrush import closure_inrush
    from gym_gensync.plant.paper.second_order import SecondOrderPlant
    from gym_gensync.plant.parameters import Machine
    from gym_gensync.policies.loading import make_controller
    from gym_gensync.recordings.load import read_load
    from gym_gensync.recordings.pmu import read_pmu
    from gym_gensync.recordings.recording import Recording
    from gym_gensync.scenario.attacker import Attacker, load_attacker
    from gym_gensync.scenario.dyr.fleet import Fleet, read_dyr
    from gym_gensync.scenario.files import load_scenario, save_scenario
    from gym_gensync.scenario.registry import register_plant, register_sensor
    from gym_gensync.scenario.scenario import Scenario
    from gym_gensync.scenario.shapes import RandomSpoof
    from gym_gensync.sensors.interface import Obstacle, Proof, Sensor, Wiring
    from gym_gensync.sensors.local_relay import LocalRelay
    from gym_gensync.sensors.observation import OBSERVATION_NAMES
    from gym_gensync.suite.benchmark import benchmark
    from gym_gensync.suite.challenge import challenge
    from gym_gensync.suite.definition import Suite
    from gym_gensync.suite.fleet import evaluate_fleet
    from gym_gensync.suite.report import Report
    from gym_gensync.suite.run import run_suite
    from gym_gensync.suite.sweep import sweep
    from gym_gensync.task.certifier import Certifier
    from gym_gensync.task.nominal import Nominal
    from gym_gensync.task.spaces import ACTION_NAMES

_NAMES_BY_MODULE = {
    "control.base": ("BatchController", "Controller"),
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
    "plant.conditions": ("DISCLOSED", "Needs", "Parameters"),
    "plant.data_sheet": ("DataSheet", "Windings", "reduce_machine"),
    "plant.field.buses": ("Interconnection", "Island"),
    "plant.field.governors": ("register_governor",),
    "plant.field.governors.degov1": ("Degov1",),
    "plant.field.governors.gast": ("Gast",),
    "plant.field.governors.ggov1": ("Ggov1",),
    "plant.field.governors.hygov": ("Hygov",),
    "plant.field.governors.ieeeg1": ("Ieeeg1",),
    "plant.field.governors.ieesgo": ("Ieesgo",),
    "plant.field.governors.tgov1": ("Tgov1",),
    "plant.field.machines": ("RealMachine",),
    "plant.field.control": ("Governor",),
    "plant.field.sexs": ("Sexs",),
    "plant.interface": ("Entry", "Plant"),
    "plant.limits": ("MotionLimits", "Unbounded"),
    "plant.load": ("OscillatingLoad", "RandomLoad", "SineLoad", "StepLoad", "TriangleLoad"),
    "plant.paper.inrush": ("closure_inrush",),
    "plant.paper.second_order": ("SecondOrderPlant",),
    "plant.parameters": ("Machine",),
    "policies.loading": ("make_controller",),
    "recordings.load": ("read_load",),
    "recordings.pmu": ("read_pmu",),
    "recordings.recording": ("Recording",),
    "scenario.attacker": ("Attacker", "load_attacker"),
    "scenario.dyr.fleet": ("Fleet", "read_dyr"),
    "scenario.files": ("load_scenario", "save_scenario"),
    "scenario.registry": ("register_plant", "register_sensor"),
    "scenario.scenario": ("Scenario",),
    "scenario.shapes": ("RandomSpoof",),
    "sensors.interface": ("Obstacle", "Proof", "Sensor", "Wiring"),
    "sensors.local_relay": ("LocalRelay",),
    "sensors.observation": ("OBSERVATION_NAMES",),
    "suite.benchmark": ("benchmark",),
    "learning.study": ("study",),
    "learning.study_results": ("Study",),
    "suite.challenge": ("challenge",),
    "suite.definition": ("Suite",),
    "suite.fleet": ("evaluate_fleet",),
    "suite.report": ("Report",),
    "suite.run": ("run_suite",),
    "suite.sweep": ("sweep",),
    "task.certifier": ("Certifier",),
    "task.nominal": ("Nominal",),
    "task.spaces": ("ACTION_NAMES",),
}
# These are public too. Each needs an extra, so a star import leaves them out.
_OF_EXTRAS = {"GenSyncVecEnv", "VecFilteredObservation", "parallel_env"}
__all__ = sorted({"ENV_IDS", "__version__"}.union(*_NAMES_BY_MODULE.values()) - _OF_EXTRAS)


def __getattr__(name: str) -> Any:
    if name in ("analysis", "controllers"):
        return importlib.import_module(f"{__name__}.{name}")
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(importlib.import_module(f"{__name__}.{module}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__


install_aliases()
register_envs()
