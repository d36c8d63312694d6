"""The bus's voltage as the first PMU reports it, for a plant that has one.

It comes with that PMU's frames, and is delayed and dropped with them. A wrong clock turns a phasor
and leaves its size alone, so no spoof enters here.
"""

import sys
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, interleaved
from gym_gensync.compiled.random import normal_pair, uniform
from gym_gensync.compiled.records import Room
from gym_gensync.plant.conditions import DISCLOSED
from gym_gensync.plant.interface import NOISE_DEVIATIONS, Entry
from gym_gensync.sensors.follower import most_voltage_rate
from gym_gensync.sensors.interface import Obstacle, Proof, Sensor, Start, Wiring
from gym_gensync.sensors.observation import FRESH
from gym_gensync.sensors.pmu import PmuParameters, delayed
from gym_gensync.sensors.pmu_range import CAUSES
from gym_gensync.units import Plausible
from gym_gensync.validation import Number, Range

_GAP = Entry("voltage_gap_pu", -10.0, 10.0, 0.03)
_TRUE_ERROR = Entry("true_voltage_error_pu", -10.0, 10.0, 0.05)


class VoltmeterParameters(PmuParameters):
    voltage_limits_pu: Annotated[Range | None, Plausible(0.005, 0.4), DISCLOSED] = None
    """The least and the most by which the follower's voltage is above the bus's at a safe closure,
    in pu. It is for ``plant="field"``.
    """
    start_voltage_error_pu: Annotated[Range | None, Plausible(0.0, 0.5)] = None
    """The range of the follower's voltage minus the bus's at the start, in pu. It is for
    ``plant="field"``.
    """
    voltage_noise_std_pu: Annotated[Annotated[Number, Field(ge=0, le=0.1)] | None, DISCLOSED] = None
    """The standard deviation of the white noise in the measured bus voltage, in pu. It is for
    ``plant="field"``.
    """
    voltage_offset_pu: Annotated[Annotated[Number, Field(ge=0, le=0.1)] | None, DISCLOSED] = None
    """The largest fixed error of the measured bus voltage, in pu. Each episode draws an error
    within ± this. It is for ``plant="field"``.
    """

    @model_validator(mode="after")
    def _limits_leave_room(self) -> Self:
        if self.voltage_limits_pu and self.voltage_limits_pu[0] == self.voltage_limits_pu[1]:
            raise ValueError("voltage_limits_pu must be a range, such as (0, 0.05)")
        return self


class State:
    offset: float
    frame: float
    reading: float
    gap: float
    """The follower's voltage less the reading."""


class Constants:
    voltage_noise_std_pu: float
    voltage_offset_pu: float
    in_transit: int


class Margins:
    kept: int
    """The place of the last frame's age. The far end of the reading's range comes next."""
    entry: int
    middle: float
    scale: float
    error: float
    """The doubt about a frame as it is taken."""


def voltage_window(limits_pu: tuple[float, float] | None) -> tuple[float, float]:
    """The middle of the limits and one over half their width, or zeros if there are none."""
    return (sum(limits_pu) / 2, 2 / (limits_pu[1] - limits_pu[0])) if limits_pu else (0.0, 0.0)


class Voltmeter(Sensor):
    name = "voltmeter"
    equations = sys.modules[__name__]
    parameters = VoltmeterParameters
    observations = (_GAP,)

    def wiring(self, scenario: VoltmeterParameters) -> Wiring:
        error = "grid.voltage_error"
        infos = {"voltage_error_pu": error}, {"contact_voltage_error_pu": "contact.voltage_error"}
        return Wiring({_GAP: "voltmeter.gap"}, {_TRUE_ERROR: error}, *infos)

    def constants(self, scenario: VoltmeterParameters, room: Room) -> dict[str, Any]:
        return {"in_transit": room.reserve(scenario.latency_frames)}

    def design_data(self, scenario: VoltmeterParameters) -> dict[str, Any]:
        names = ("voltage_noise_std_pu", "voltage_offset_pu")
        return {name: getattr(scenario, name) or 0.0 for name in names}

    def margins(self, nominal: Any, room: Room) -> dict[str, Any]:
        middle, scale = voltage_window(nominal.voltage_limits_pu)
        return {
            "kept": room.reserve(2),
            "entry": nominal.spaces.observation_names.index(_GAP.name),
            "middle": middle,
            "scale": scale,
            "error": nominal.voltage_offset_pu
            + NOISE_DEVIATIONS * nominal.voltage_noise_std_pu
            + nominal.motion_limits.bus_voltage_jitter_pu,
        }

    def obstacles(self, nominal: Any, margins: Any) -> dict[str, Obstacle]:
        radius = _radius(np.zeros(margins.voltmeter.kept), margins, 0.0)
        text = (
            f"its offset, {CAUSES} leave the voltage uncertain by {radius:.3g} pu each way, and "
            f"voltage_limits_pu is {nominal.voltage_limits_pu}"
        )
        return {"voltage_limits_pu": Obstacle(radius * margins.voltmeter.scale, text)}


@equation
def _take_frame(slot: Any, settings: Any, number: int) -> None:
    noise = settings.voltmeter.voltage_noise_std_pu * normal_pair(slot.pmu.noise_stream, number)[1]
    slot.voltmeter.frame = slot.grid.bus_voltage + slot.voltmeter.offset + noise


@equation
def _delay_frame(slot: Any, settings: Any, number: int) -> None:
    own, frames = slot.voltmeter, settings.pmu.latency_frames
    own.frame = delayed(slot, settings.voltmeter.in_transit, frames, number, own.frame)


@equation
def _receive_frame(slot: Any) -> None:
    own = slot.voltmeter
    own.reading = own.frame if (slot.pmu.fresh != 0) & (slot.running != 0) else own.reading
    own.gap = slot.grid.own_voltage_pu - own.reading


@equation
def switch_on(slot: Any, settings: Any, start: Start) -> None:
    most = settings.voltmeter.voltage_offset_pu
    slot.voltmeter.offset = uniform(slot.pmu.dropout_stream, -1, -most, most)
    for number in range(-settings.pmu.latency_frames, 1):
        _take_frame(slot, settings, number)
        if settings.pmu.latency_frames:
            _delay_frame(slot, settings, number)
    _receive_frame(slot)


@interleaved
def _take_frames(block: Any, settings: Any) -> None:
    for slot in block:
        _take_frame(slot, settings, slot.steps)


@equation
def measure(block: Any, settings: Any) -> None:
    _take_frames(block, settings)
    if settings.pmu.latency_frames:
        for slot in block:
            _delay_frame(slot, settings, slot.steps)
    for slot in block:
        _receive_frame(slot)


@equation
def permits(slot: Any, settings: Any) -> bool:
    """A sync-check relay also ignores a command while the measured voltage is out of limits."""
    share = abs(slot.voltmeter.gap - settings.score.voltage_middle) * settings.score.voltage_scale
    return (settings.sync_check_relay == 0) | (share <= 1)


@equation
def _radius(kept: Array, margins: Any, age: float) -> float:
    fixed = margins.voltmeter.error + most_voltage_rate(kept, margins) * margins.breaker_delay
    ahead = age + margins.latency_s + margins.breaker_delay
    return fixed + margins.motion_limits.bus_voltage_rate_pu_s * ahead


@equation
def follow(kept: Array, observation: Observations, margins: Any, starts: bool) -> None:
    own = margins.voltmeter
    age = 0.0 if starts or observation[FRESH] > 0.5 else kept[own.kept] + margins.control_period_s
    far_end = abs(float(observation[own.entry]) - own.middle) + _radius(kept, margins, age)
    kept[own.kept], kept[own.kept + 1] = age, far_end * own.scale


@equation
def narrow(proof: Proof, kept: Array, margins: Any) -> Proof:
    holds = proof.rest_holds and kept[margins.voltmeter.kept + 1] <= 1
    return Proof(proof[0], proof[1], proof[2], proof[3], holds)
