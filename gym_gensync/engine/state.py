"""All that one episode keeps, and all that is the same for every episode."""

import functools
import hashlib
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import are_ours
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.engine.outputs import Outputs
from gym_gensync.plant.grid import Constants, CurveSpan, Grid
from gym_gensync.scenario.draws import DrawConstants
from gym_gensync.scenario.load_draws import LoadDraws
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.interface import Sensor
from gym_gensync.sensors.spoof import SpoofLeg
from gym_gensync.task.certificate import Margins, certificate_for
from gym_gensync.task.scoring import Contact, Score, ScoreConstants

WORD, PLACE, LOW, HIGH = range(4)
"""The columns of ``wires``. A wire joins a word of the slot to a place in an input or an output."""


class Bus:
    """The machines and the load. A decoy is a second one of these, which the spoof reports."""

    grid: Grid
    load: LoadDraws


class Slot(Bus):
    """One place in a batch, which runs one episode after another.

    Each sensor's state follows these fields under its name. After those come the words that parts
    have set aside, such as for frames in transit, the shield's memory and a decoy.
    """

    seed: np.uint64
    episodes_begun: int
    """Since the slot was seeded."""
    contact: Contact
    steps: int
    running: int
    terminated: int
    step_end: float
    """When this step ends or, if that is sooner, when the contacts meet."""
    breaker: float
    spoof: SpoofLeg
    score: Score


class Wires:
    """Which rows of ``wires`` are of each kind."""

    acted: CurveSpan
    held: CurveSpan
    """The plant's actions, if the shield stops them once the breaker is commanded."""
    observed: CurveSpan
    reported: CurveSpan
    """To a row of ``values``."""
    redrawn: CurveSpan
    """A random stream, with its number in place of a place."""
    seeded: CurveSpan
    """Those streams that no part seeds for itself as an episode begins."""


class Settings:
    """A scenario, as the numbers that the kernel reads. Each sensor's follow under its name.

    A field that is named as an attribute of the scenario holds its value.
    """

    control_period_s: float
    horizon_steps: int
    last_step: int
    """The horizon's step or, if that is sooner, the one at which the caller cuts the episode."""
    governor_authority_pu: float
    sync_check_relay: int
    sharing_start_s: float
    sharing_delay_s: float
    has_load: int
    first_truth: int
    """The index of the first true entry in the observation, or 0 if it has none."""
    decoy: int
    """The place of the decoy in the slot, as the next is that of the shield's memory."""
    shield: int
    shield_words: int
    wires: Wires
    draws: DrawConstants
    margins: Margins
    score: ScoreConstants
    grid: Constants


class Work(NamedTuple):
    """A block of slots, and all else that the stages of a step need."""

    block: Any
    first: int
    """The row of its first slot in the inputs and the outputs."""
    settings: Settings
    curves: Array
    wires: Array
    out: Outputs


class Parts(NamedTuple):
    """All that decides how a scenario's memory is laid out."""

    equations: ModuleType
    """The plant's."""
    sensors: tuple[Sensor, ...]

    @classmethod
    def of(cls, scenario: Scenario) -> "Parts":
        return cls(scenario.plant_model.equations, scenario.sensors)

    @property
    def name(self) -> str:
        plant = self.equations.__name__.removeprefix("gym_gensync.plant.").replace(".", "_")
        return "_".join([plant, *(sensor.name for sensor in self.sensors)])

    @property
    def are_ours(self) -> bool:
        return are_ours(self.equations, *(sensor.equations for sensor in self.sensors))


@functools.cache
def slot_layout(parts: Parts) -> Layout:
    states = {sensor.name: sensor.equations.State for sensor in parts.sensors}
    for name in states.keys() & {
        *Bus.__annotations__,
        *Slot.__annotations__,
        *Settings.__annotations__,
    }:
        raise ValueError(f"a sensor cannot be named {name!r}, which the kernel uses itself")
    return Layout(Slot, LANES, {"grid": parts.equations.Grid} | states)


@functools.cache
def settings_layout(parts: Parts) -> Layout:
    own = {sensor.name: sensor.equations.Constants for sensor in parts.sensors}
    margins = certificate_for(parts.sensors).margins.hints
    return Layout(Settings, 1, own | {"grid": parts.equations.Constants, "margins": margins})


@functools.cache
def layout_digest(parts: Parts) -> str:
    """Memory that was saved under another digest would be misread."""
    return hashlib.sha256(" ".join(slot_layout(parts).fields).encode()).hexdigest()
