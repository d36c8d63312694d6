"""All that one episode keeps, and all that is the same for every episode."""

import functools
from types import ModuleType

import numpy as np

from gym_gensync.compiled.records import LANES, Layout, constants_reader, slot_reader
from gym_gensync.plant.grid import Constants, Grid
from gym_gensync.plant.pmu import Pmu, PmuConstants
from gym_gensync.scenario.draws import DrawConstants, LoadDraws, SpoofLeg
from gym_gensync.task.observation import Sight
from gym_gensync.task.scoring import Contact, Score, ScoreConstants


class Slot:
    seed: np.uint64
    episode: int
    """Episodes begun since the slot was seeded."""
    steps: int
    running: int
    terminated: int
    governor_action: float
    close_action: float
    unfinished: int
    step_end: float
    """When this step ends or, if that is sooner, when the contacts meet."""
    breaker: float
    load: LoadDraws
    spoof: SpoofLeg
    pmu: Pmu
    sight: Sight
    score: Score
    contact: Contact
    grid: Grid


class Settings:
    period: float
    horizon_steps: int
    authority: float
    breaker_delay: float
    relay: int
    relay_cosine: float
    sharing_start: float
    sharing_delay: float
    draws: DrawConstants
    pmu: PmuConstants
    score: ScoreConstants
    grid: Constants


@functools.cache
def slot_layout(plant: ModuleType) -> Layout:
    return Layout(Slot, LANES, {"grid": plant.Grid})


@functools.cache
def settings_layout(plant: ModuleType) -> Layout:
    return Layout(Settings, 1, {"grid": plant.Constants})


slot_at = slot_reader(slot_layout)
settings_in = constants_reader(settings_layout)
