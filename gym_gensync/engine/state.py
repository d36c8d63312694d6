"""All that one episode keeps, and all that is the same for every episode."""

import functools
from types import ModuleType

import numpy as np

from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import constants_reader, slot_reader
from gym_gensync.plant.grid import Constants, Grid
from gym_gensync.scenario.draws import DrawConstants, LoadDraws
from gym_gensync.sensors.pmu import Pmu, PmuConstants
from gym_gensync.sensors.spoof import SpoofLeg
from gym_gensync.task.observation import MeasuredGap
from gym_gensync.task.scoring import Contact, Score, ScoreConstants


class Slot:
    """One place in a batch, which runs one episode after another."""

    seed: np.uint64
    episodes_begun: int
    """Since the slot was seeded."""
    steps: int
    running: int
    terminated: int
    governor_action: float
    breaker_action: float
    unfinished: int
    """Whether one integration step was not all that this step takes."""
    step_end: float
    """When this step ends or, if that is sooner, when the contacts meet."""
    breaker: float
    load: LoadDraws
    spoof: SpoofLeg
    pmu: Pmu
    gap: MeasuredGap
    score: Score
    contact: Contact
    grid: Grid


class Settings:
    """A scenario, as the numbers that the kernel reads."""

    period: float
    horizon_steps: int
    last_step: int
    """The horizon's step or, if that is sooner, the one at which the caller cuts the episode."""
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
def slot_layout(equations: ModuleType) -> Layout:
    return Layout(Slot, LANES, {"grid": equations.Grid})


@functools.cache
def settings_layout(equations: ModuleType) -> Layout:
    return Layout(Settings, 1, {"grid": equations.Constants})


slot_at = slot_reader(slot_layout)
settings_in = constants_reader(settings_layout)
