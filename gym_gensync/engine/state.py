"""All that one episode keeps, and all that is the same for every episode."""

import functools
import re
from types import ModuleType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array
from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.records import LANES, Layout
from gym_gensync.compiled.references import constants_reader, part_reader, slot_reader
from gym_gensync.plant.grid import Constants, Grid
from gym_gensync.scenario.checks import has_decoy
from gym_gensync.scenario.draws import DrawConstants
from gym_gensync.scenario.load_draws import LoadDraws
from gym_gensync.scenario.scenario import Scenario
from gym_gensync.sensors.pmu import MOST_PMUS, Pmu, PmuConstants
from gym_gensync.sensors.spoof import SpoofLeg
from gym_gensync.task.certificate import STATE_SIZE, Margins
from gym_gensync.task.observation import MeasuredGap
from gym_gensync.task.scoring import Contact, Score, ScoreConstants


class Slot:
    """One place in a batch, which runs one episode after another.

    It ends with the fields of the first PMU's ``Sensor``. Those of any other PMUs follow it in
    memory, and then a ``Decoy`` if the scenario can draw one.
    """

    seed: np.uint64
    episodes_begun: int
    """Since the slot was seeded."""
    load: LoadDraws
    contact: Contact
    steps: int
    running: int
    terminated: int
    step_end: float
    """When this step ends or, if that is sooner, when the contacts meet."""
    breaker: float
    spoof: SpoofLeg
    score: Score
    grid: Grid
    pmu: Pmu
    gap: MeasuredGap


class Sensor:
    pmu: Pmu
    gap: MeasuredGap


class Decoy:
    """Another draw of the leader and its load, whose bus the spoofed PMUs report."""

    load: LoadDraws
    grid: Grid


class Settings:
    """A scenario, as the numbers that the kernel reads."""

    period: float
    horizon_steps: int
    last_step: int
    """The horizon's step or, if that is sooner, the one at which the caller cuts the episode."""
    authority: float
    relay: int
    relay_cosine: float
    sharing_start: float
    sharing_delay: float
    first_sensor_word: int
    first_voltage_place: int
    voltage_noise: float
    voltage_offset: float
    draws: DrawConstants
    margins: Margins
    pmu: PmuConstants
    score: ScoreConstants
    grid: Constants


@functools.cache
def slot_layout(equations: ModuleType) -> Layout:
    return Layout(Slot, LANES, {"grid": equations.Grid})


@functools.cache
def settings_layout(equations: ModuleType) -> Layout:
    return Layout(Settings, 1, {"grid": equations.Constants})


@functools.cache
def decoy_layout(equations: ModuleType) -> Layout:
    return Layout(Decoy, LANES, {"grid": equations.Grid})


_SELDOM_USED = re.compile(
    r"seed|episodes_begun|load\..*|contact\.(?!time).*|spoof\.(stream|count)|grid\.sharing\..*"
    r"|grid\.follower\.(?!inertia|damping).*|pmu\.dropout_stream"
)


def busy_words(equations: ModuleType) -> NDArray[np.intp]:
    """Where the fields lie that a usual step reads or writes. Only its speed depends on this."""
    layout = slot_layout(equations)
    names = layout.views(layout.allocate(1))
    return np.flatnonzero([not _SELDOM_USED.fullmatch(name) for name in names])


SENSOR_LAYOUT = Layout(Sensor, LANES)
SENSOR_WORDS = SENSOR_LAYOUT.words


def allocate(scenario: Scenario, slots: int) -> tuple[Array, dict[str, NDArray[Any]]]:
    """Memory for a batch, and a view of each field. A PMU's are also under its number, from 1."""
    equations = scenario.plant_model.equations
    layout, more_words = slot_layout(equations), (scenario.pmus - 1) * SENSOR_WORDS
    if has_decoy(scenario):
        more_words += decoy_layout(equations).words
    memory = layout.allocate(slots, more_words)
    fields = layout.views(memory)
    for index in range(scenario.pmus):
        own = SENSOR_LAYOUT.views(memory, layout.words + (index - 1) * SENSOR_WORDS)
        fields |= {f"{index + 1}.{name}": view for name, view in own.items()}
    return memory, fields


def noise_words(scenario: Scenario) -> NDArray[np.intp]:
    """Where a slot keeps the random streams of its PMUs, its plant and any decoy's plant."""
    return _noise_words(scenario.plant_model.equations, scenario.pmus, has_decoy(scenario))


@functools.cache
def _noise_words(equations: ModuleType, pmus: int, with_decoy: bool) -> NDArray[np.intp]:
    layouts = [slot_layout(equations), *[SENSOR_LAYOUT] * (pmus - 1)]
    words, first = [], 0
    for layout in layouts + [decoy_layout(equations)] * with_decoy:
        for name, view in layout.views(layout.allocate(1)).items():
            if view.dtype == np.uint64 and name.startswith(("grid.", "pmu.")):
                words.append(first + layout.word_of(name))
        first += layout.words
    return np.array(words, np.intp)


def history_places(scenario: Scenario) -> tuple[int, int]:
    """Where the voltages in transit begin in a PMU's history, and its length.

    It has the angles in transit, what the shield keeps, those voltages, and what an attacker keeps.
    """
    first = scenario.latency_frames + scenario.shield * STATE_SIZE
    voltages = scenario.latency_frames if scenario.voltage_limits_pu else 0
    return first, first + voltages + (scenario.spoofed_pmus > 1)


def cache_of(equations: ModuleType) -> tuple[str, bool]:
    """A name for a plant's machine code, and whether that may be kept on disk.

    The cache would not notice a change in code from outside the package.
    """
    name = equations.__name__.removeprefix("gym_gensync.plant.")
    return name.replace(".", "_"), name != equations.__name__


slot_at = slot_reader(slot_layout)
settings_in = constants_reader(settings_layout)
_sensor_at = part_reader(lambda _: SENSOR_LAYOUT)
_decoy_at = part_reader(decoy_layout)


@equation
def sensor_of(equations: Any, slot: Slot, settings: Settings, index: int) -> Sensor:
    # The ``min`` changes no index. Without it the compiler checks for overlap once for all PMUs
    # together, finds some, and runs each pass unvectorised.
    word = settings.first_sensor_word + min(index, MOST_PMUS) * SENSOR_WORDS
    return _sensor_at(equations, slot, word)


@equation
def decoy_of(equations: Any, slot: Slot, settings: Settings) -> Decoy:
    word = settings.first_sensor_word + settings.draws.pmus * SENSOR_WORDS
    return _decoy_at(equations, slot, word)
