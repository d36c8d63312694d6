"""The phasor measurement units (PMUs), and what the follower makes of their frames.

The first is ``slot.pmu``. Any others lie further on in the slot, so one kernel serves any number.
"""

import math
import sys
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from gym_gensync.arrays import Observations
from gym_gensync.compiled.jit import equation, interleaved, subroutine
from gym_gensync.compiled.maths import clip, sincos, wrap
from gym_gensync.compiled.random import normal_pair, substream, uniform
from gym_gensync.compiled.records import LANES, Layout, Room
from gym_gensync.compiled.references import further, get_word, set_word
from gym_gensync.plant.conditions import DISCLOSED, BreakerParameters
from gym_gensync.plant.interface import MOST_ANGLE, MOST_SPEED, Entry, Plant
from gym_gensync.sensors import pmu_range
from gym_gensync.sensors.interface import Obstacle, Sensor, Start, Wiring
from gym_gensync.sensors.observation import (
    COMMON_ENTRIES,
    PMU_PLACES,
    SLIP_FILTER_S,
    further_places,
)
from gym_gensync.sensors.pmu_range import Margins, follow, narrow
from gym_gensync.units import Plausible
from gym_gensync.validation import Count, NonNegative, Number

__all__ = ["Margins", "follow", "narrow"]

MOST_PMUS, MOST_LATENCY_FRAMES = 16, 256
# The substreams of an episode's own. Stored episodes rest on the first PMU's having the first two.
_NOISE, _DROPOUTS, _PMUS = 6, 7, 8
_ERROR = Plausible(0.0, 0.4)
WIRING_DEG = {"correct": 0, "reversed": 180, "shifted": 30, "swapped": 120}


class PmuParameters(BreakerParameters):
    noise_std_rad: Annotated[Number, Field(ge=0, le=1), _ERROR, DISCLOSED] = 0.003
    """The standard deviation of the white Gaussian noise in each measured angle, in rad."""
    dropout_probability: Annotated[Number, Field(ge=0, le=1), DISCLOSED] = 0.0
    """The probability that a PMU's frame is lost, in which case its last frame is held."""
    latency_s: Annotated[NonNegative, DISCLOSED] = 0.0
    """How long a PMU's frame takes to arrive, in seconds. It is rounded up to whole frames, of
    which there can be at most 256.
    """
    pmus: Annotated[Count, Field(ge=1, le=MOST_PMUS), DISCLOSED] = 1
    """The number of phasor measurement units (PMUs) that report the bus's angle, at most 16. Each
    has its own clock, noise, dropouts and offset.
    """
    spoofed_pmus: Annotated[Count, DISCLOSED] = 1
    """How many of the PMUs carry the spoof. Each episode draws which ones. They all carry the same
    spoof, unless an attacker moves each, so two liars agree and the odd one out of three is honest.
    With 0 there is no spoof.
    """
    pmu_offset_rad: Annotated[Number, Field(ge=0, le=math.pi), _ERROR, DISCLOSED] = 0.0
    """The largest fixed error of a PMU, in rad. Each episode gives each PMU an error within ± this,
    which stands for its transformer and its place on the grid.
    """
    clock_offset_rad: Annotated[Number, Field(ge=0, le=math.pi), DISCLOSED] = 0.0
    """The largest error that all the PMUs share at the start, in rad. Each episode draws one within
    ± this, and it adds to any spoof. It stands for a spoof of every clock, or of the follower's.
    """
    clock_drift_rad_s: Annotated[Number, Field(ge=0, le=1), DISCLOSED] = 0.0
    """The fastest that the shared error drifts, in rad/s. Each episode draws a rate within ± this.
    """
    wiring: Literal["correct", "reversed", "shifted", "swapped"] = "correct"
    """A fault in the wiring of every PMU's transformer, which no controller is told of. The bus
    then seems ahead by 180° if the polarity is ``"reversed"``, by 30° if it is ``"shifted"`` by a
    delta-wye transformer, and by 120° if a phase is ``"swapped"`` for another.
    """

    @model_validator(mode="after")
    def _pmus_are_possible(self) -> Self:
        if self.latency_s / self.control_period_s > MOST_LATENCY_FRAMES:
            raise ValueError(f"latency_s is more than {MOST_LATENCY_FRAMES} control periods")
        if self.spoofed_pmus > self.pmus:
            raise ValueError(f"spoofed_pmus is {self.spoofed_pmus}, but pmus is only {self.pmus}")
        return self

    @property
    def latency_frames(self) -> int:
        """The latency as a number of frames, rounded up. A PMU sends one frame at each step."""
        return math.ceil(self.latency_s / self.control_period_s - 1e-9)


class State:
    noise_stream: np.uint64
    dropout_stream: np.uint64
    drawn_offset: float
    """The error of its transformer and wiring, its place on the grid, and the shared clock."""
    offset: float
    """That error, and whatever an attacker adds to this PMU alone."""
    spoofed: float
    """1 if it carries the episode's spoof, and otherwise 0."""
    frame: float
    """The frame on its way to the follower."""
    angle: float
    """The last frame received, unwrapped."""
    angle_time: float
    fresh: float
    bus_speed: float
    """The rate of the received angles, through a first-order low-pass filter."""
    gap_sin: float
    """The gap is the follower's angle less the one that this PMU reports, and so is the slip."""
    gap_cos: float
    slip: float


_STATE = Layout(State, LANES)
_WORDS = _STATE.words


class Constants:
    pmus: int
    spoofed_pmus: int
    pmu_offset_rad: float
    wiring_rad: float
    clock_offset_rad: float
    clock_drift_rad_s: float
    noise_std_rad: float
    dropout_probability: float
    latency_frames: int
    second: int
    """How many words the second PMU lies after the first."""
    in_transit: int
    """The place in the slot of the frames in transit, ``latency_frames`` for each PMU."""
    second_entry: int
    """The index in the observation of the second PMU's first entry."""
    relay_cosine: float


def record_of(number: int) -> str:
    """The name of a PMU's state in the slot, counted from 1."""
    return f"pmu_{number}" if number > 1 else "pmu"


def pmu_entries(number: int) -> tuple[Entry, ...]:
    """The entries of a PMU, counted from 1."""
    prefix = f"pmu_{number}_" if number > 1 else ""
    entries = (COMMON_ENTRIES[place] for place in PMU_PLACES)
    return tuple(entry._replace(name=prefix + entry.name) for entry in entries)


class Pmu(Sensor):
    name = "pmu"
    equations = sys.modules[__name__]
    parameters = PmuParameters

    def wiring(self, scenario: PmuParameters) -> Wiring:
        numbers = range(1, scenario.pmus + 1) if scenario.pmus > 1 else range(0)
        return Wiring(
            {entry: "" for number in numbers[1:] for entry in pmu_entries(number)},
            {Entry(f"true_pmu_{n}_captured", 0.0, 1.0): f"{record_of(n)}.spoofed" for n in numbers},
            spoofed_infos={f"pmu_{n}_spoofed": f"{record_of(n)}.spoofed" for n in numbers},
        )

    def constants(self, scenario: Any, room: Room) -> dict[str, Any]:
        ahead = [scenario.plant_model, *scenario.plant_sensors]
        second = room.place(_STATE, map(record_of, range(2, scenario.pmus + 1)))
        return {
            "second": second - room.word_of("pmu.noise_stream"),
            "in_transit": room.reserve(scenario.pmus * scenario.latency_frames),
            "second_entry": len(COMMON_ENTRIES) + sum(len(own.observations) for own in ahead),
            "wiring_rad": math.radians(WIRING_DEG[scenario.wiring]),
            "relay_cosine": math.cos(scenario.phase_limit_rad),
        }

    def pinned_streams(self, scenario: Any) -> dict[str, int]:
        first = getattr(scenario.plant_model, "first_sensor_stream", Plant.first_sensor_stream)
        return {
            f"{record_of(index + 1)}.{name}": first + 12 * index + number
            for index in range(scenario.pmus)
            for number, name in enumerate(("noise_stream", "dropout_stream"))
        }

    def design_data(self, scenario: PmuParameters) -> dict[str, Any]:
        return {"latency_s": scenario.latency_frames * scenario.control_period_s}

    def margins(self, nominal: Any, room: Room) -> dict[str, Any]:
        names, second = nominal.spaces.observation_names, pmu_entries(2)[0].name
        entry = names.index(second) if second in names else 0
        return pmu_range.places(nominal.pmus, room) | {"second_entry": entry}

    def obstacles(self, nominal: Any, margins: Any) -> dict[str, Obstacle]:
        return pmu_range.obstacles(nominal, margins)


@equation
def _pmu_at(slot: Any, constants: Constants, index: int) -> State:
    # The ``min`` changes no index. Without it the compiler checks for overlap once for all PMUs
    # together, finds some, and runs each pass unvectorised.
    return further(
        slot.pmu, constants.second + (min(index, MOST_PMUS) - 1) * _WORDS if index else 0
    )


@equation
def _error(pmu: State, spoof: float) -> float:
    return pmu.spoofed * spoof + pmu.offset


@equation
def false_angle(slot: Any, spoof: float) -> float:
    """What the first PMU adds to the bus's angle, apart from noise."""
    return _error(slot.pmu, spoof)


@equation
def _take_frame(pmu: State, constants: Constants, number: int, spoofed_angle: float) -> None:
    pmu.frame = spoofed_angle + constants.noise_std_rad * normal_pair(pmu.noise_stream, number)[0]


@equation
def delayed(slot: Any, first: int, frames: int, number: int, frame: float) -> float:
    """Put a frame in transit, and return the one that has waited out the latency."""
    arrived = get_word(slot, first + number % frames)
    set_word(slot, first + number % frames, frame)
    return arrived


@equation
def _delay_frame(slot: Any, constants: Constants, index: int, number: int) -> None:
    pmu, frames = _pmu_at(slot, constants, index), constants.latency_frames
    pmu.frame = delayed(slot, constants.in_transit + index * frames, frames, number, pmu.frame)


@equation
def _compare(pmu: State, grid: Any) -> None:
    pmu.gap_sin, pmu.gap_cos = sincos(grid.follower_angle - pmu.angle)
    pmu.slip = grid.follower_speed - pmu.bus_speed


@equation
def _receive_frame(slot: Any, pmu: State) -> None:
    """Unless it is dropped or the episode is over, unwrap the frame, which is known modulo 2π."""
    time, weight = slot.grid.time, pmu.fresh if slot.running else 0.0
    change, interval = weight * wrap(pmu.frame - pmu.angle), weight * (time - pmu.angle_time)
    pmu.bus_speed += (change - pmu.bus_speed * interval) / (interval + SLIP_FILTER_S)
    pmu.angle += change
    pmu.angle_time = weight * time + (1.0 - weight) * pmu.angle_time
    _compare(pmu, slot.grid)


@equation
def draw(slot: Any, settings: Any, start: Start) -> None:
    """All choices of the spoofed PMUs are equally likely."""
    constants, liars = settings.pmu, settings.pmu.spoofed_pmus
    clock = constants.clock_offset_rad * uniform(substream(start.stream, _PMUS), -1, -1.0, 1.0)
    for index in range(constants.pmus):
        pmu, own = _pmu_at(slot, constants, index), substream(substream(start.stream, _PMUS), index)
        pmu.spoofed = 1.0 if uniform(own, 0, 0.0, constants.pmus - index) < liars else 0.0
        offset = uniform(own, 1, -constants.pmu_offset_rad, constants.pmu_offset_rad)
        pmu.offset = pmu.drawn_offset = offset + clock + constants.wiring_rad
        pmu.noise_stream, pmu.dropout_stream = substream(own, 2), substream(own, 3)
        liars -= int(pmu.spoofed)
    slot.pmu.noise_stream = substream(start.stream, _NOISE)
    slot.pmu.dropout_stream = substream(start.stream, _DROPOUTS)


@equation
def switch_on(slot: Any, settings: Any, start: Start) -> None:
    """The frames that are already in transit saw the bus turn at its present speed."""
    constants = settings.pmu
    for index in range(constants.pmus):
        pmu = _pmu_at(slot, constants, index)
        angle = slot.grid.bus_angle + _error(pmu, start.spoof)
        speed = slot.grid.bus_speed + pmu.spoofed * start.spoof_rate
        for number in range(-constants.latency_frames, 1):
            _take_frame(pmu, constants, number, angle + speed * number * settings.control_period_s)
            if constants.latency_frames:
                _delay_frame(slot, constants, index, number)
        pmu.angle, pmu.angle_time, pmu.fresh, pmu.bus_speed = pmu.frame, 0.0, 1.0, 0.0
        _compare(pmu, slot.grid)


@equation
def _lose_frame(slot: Any, pmu: State, constants: Constants) -> None:
    kept = uniform(pmu.dropout_stream, slot.steps, 0.0, 1.0) >= constants.dropout_probability
    pmu.fresh = (1.0 if kept else 0.0) if slot.running else pmu.fresh


@subroutine
def _drift_clock(slot: Any, settings: Any) -> None:
    """The rate comes from a stream that a redraw seeds, so it is part of the future."""
    constants, period = settings.pmu, settings.control_period_s
    rate = constants.clock_drift_rad_s * uniform(slot.pmu.dropout_stream, -2, -1.0, 1.0)
    moved = rate * (slot.grid.time - (slot.steps - 1) * period)
    for index in range(constants.pmus if slot.running else 0):
        pmu = _pmu_at(slot, constants, index)
        pmu.offset, pmu.drawn_offset = pmu.offset + moved, pmu.drawn_offset + moved


@interleaved
def _take_frames(block: Any, constants: Constants) -> None:
    for index in range(constants.pmus):
        for slot in block:
            pmu = _pmu_at(slot, constants, index)
            _take_frame(
                pmu, constants, slot.steps, slot.grid.bus_angle + _error(pmu, slot.spoof.value)
            )


@equation
def measure(block: Any, settings: Any) -> None:
    constants = settings.pmu
    if constants.clock_drift_rad_s:
        for slot in block:
            _drift_clock(slot, settings)
    _take_frames(block, constants)
    for index in range(constants.pmus if constants.dropout_probability else 0):
        for slot in block:
            _lose_frame(slot, _pmu_at(slot, constants, index), constants)
    for index in range(constants.pmus if constants.latency_frames else 0):
        for slot in block:
            _delay_frame(slot, constants, index, slot.steps)
    for index in range(1, constants.pmus):
        for slot in block:
            _receive_frame(slot, _pmu_at(slot, constants, index))
    for slot in block:  # The first PMU's pass is faster, since its place is a constant.
        _receive_frame(slot, slot.pmu)


@equation
def _write(pmu: State, observations: Observations, row: Any, places: Any) -> None:
    observations[row, places[0]], observations[row, places[1]] = pmu.gap_sin, pmu.gap_cos
    observations[row, places[2]] = clip(pmu.angle, -MOST_ANGLE, MOST_ANGLE)
    observations[row, places[3]] = clip(pmu.slip, -MOST_SPEED, MOST_SPEED)
    observations[row, places[4]] = pmu.fresh


@equation
def write_reading(slot: Any, observations: Observations, row: Any) -> None:
    """The first PMU's share of the common entries."""
    _write(slot.pmu, observations, row, PMU_PLACES)


@equation
def write_further_readings(
    block: Any, first: int, settings: Any, observations: Observations
) -> None:
    """Wiring these entries one by one would add a tenth to a step with three PMUs."""
    for index in range(1, settings.pmu.pmus):
        places = further_places(settings.pmu.second_entry, index)
        for row, slot in enumerate(block, first):
            _write(_pmu_at(slot, settings.pmu, index), observations, np.uint64(row), places)


@equation
def permits(slot: Any, settings: Any) -> bool:
    """A sync-check relay sees the first PMU's last reading, spoof and all."""
    in_phase = slot.pmu.gap_cos >= settings.pmu.relay_cosine
    in_step = abs(slot.pmu.slip) <= settings.score.slip_limit_rad_s
    return (settings.sync_check_relay == 0) | (in_phase & in_step & (slot.pmu.fresh != 0))
