"""The phasor measurement units (PMUs), and what the follower makes of their frames.

The first is ``slot.pmu``. Any others lie further on in the slot, so one kernel serves any number.
"""

import math
import sys
from typing import Annotated, Any, Self

import numpy as np
from pydantic import Field, model_validator

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, stage, subroutine
from gym_gensync.compiled.maths import TURN, clip, sincos, wrap
from gym_gensync.compiled.random import normal_pair, substream, uniform
from gym_gensync.compiled.records import LANES, Layout, Room
from gym_gensync.compiled.references import further, get_word, set_word
from gym_gensync.plant.conditions import DISCLOSED, BreakerParameters
from gym_gensync.plant.interface import MOST_ANGLE, MOST_SPEED, NOISE_DEVIATIONS, Entry, Plant
from gym_gensync.sensors.interface import Proof, Sensor, Start, Wiring
from gym_gensync.sensors.observation import COMMON_ENTRIES, OWN_SPEED, PMU_PLACES, SLIP_FILTER_S
from gym_gensync.sensors.voting import agreed
from gym_gensync.validation import Count, NonNegative, Number

MOST_PMUS, MOST_LATENCY_FRAMES = 16, 256
# The substreams of an episode's own. Stored episodes rest on the first PMU's having the first two.
_NOISE, _DROPOUTS, _PMUS = 6, 7, 8


class PmuParameters(BreakerParameters):
    noise_std_rad: Annotated[Number, Field(ge=0, le=1), DISCLOSED] = 0.003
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
    """How many of the PMUs carry the spoof. Each episode draws which ones. With 0 there is no
    spoof.
    """
    pmu_offset_rad: Annotated[Number, Field(ge=0, le=math.pi), DISCLOSED] = 0.0
    """The largest fixed error of a PMU, in rad. Each episode gives each PMU an error within ± this,
    which stands for its transformer and its place on the grid.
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
    """Its fixed error: its transformer's, and that of its place on the grid."""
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


class Margins:
    pmus: int
    spoofed_pmus: int
    pmu_offset_rad: float
    noise_std_rad: float
    kept: int
    second_entry: int
    acceleration_entry: int
    """The index of the acceleration in the observation, or 0 if it is absent."""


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
        places = {name: place for place, name in enumerate(nominal.spaces.observation_names)}
        return {
            "kept": room.reserve(nominal.pmus * _KEPT),
            "second_entry": places.get(pmu_entries(2)[0].name, 0),
            "acceleration_entry": places.get("own_acceleration_rad_s2", 0),
        }

    def why_never_certified(self, nominal: Any, margins: Any) -> str | None:
        if nominal.pmus <= nominal.spoofed_pmus:
            return (
                f"with pmus={nominal.pmus} and spoofed_pmus={nominal.spoofed_pmus}, no PMU is sure "
                "to be honest. Add PMUs, as GenSyncThreePmu-v0 does"
            )
        # The best case: a PMU that reads zero, in an episode whose bus was known from the start.
        kept, ideal = np.zeros(_KEPT), np.zeros(len(nominal.spaces.observation), np.float32)
        for _ in range(_SETTLING_STEPS):
            kept[AGE] += margins.control_period_s
            if nominal.dropout_probability < 1:
                _receive(kept, margins)
        _widen(kept, margins, 0.0, 0.0, 0.0, _push(ideal, margins))
        if min(phase := kept[PHASE_RADIUS], math.pi) > nominal.phase_limit_rad:
            return (
                f"offsets of {nominal.pmu_offset_rad:.3g} rad, {CAUSES} leave the phase uncertain "
                f"by {phase:.3g} rad, and phase_limit_rad is {nominal.phase_limit_rad:.3g}"
            )
        if (slip := kept[SLIP_RADIUS]) > nominal.slip_limit_rad_s:
            return (
                f"{CAUSES} leave the slip uncertain by {slip:.3g} rad/s, and slip_limit_rad_s is "
                f"{nominal.slip_limit_rad_s:.3g}"
            )
        return None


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
    for index in range(constants.pmus):
        pmu, own = _pmu_at(slot, constants, index), substream(substream(start.stream, _PMUS), index)
        pmu.spoofed = 1.0 if uniform(own, 0, 0.0, constants.pmus - index) < liars else 0.0
        offset = uniform(own, 1, -constants.pmu_offset_rad, constants.pmu_offset_rad)
        pmu.offset = pmu.drawn_offset = offset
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


@equation
def _take_this_frame(slot: Any, pmu: State, constants: Constants) -> None:
    _take_frame(pmu, constants, slot.steps, slot.grid.bus_angle + _error(pmu, slot.spoof.value))


@stage
def measure(block: Any, settings: Any) -> None:
    """The first PMU has passes of its own, which are faster since its place is a constant."""
    constants = settings.pmu
    for slot in block:
        _take_this_frame(slot, slot.pmu, constants)
    for index in range(1, constants.pmus):
        for slot in block:
            _take_this_frame(slot, _pmu_at(slot, constants, index), constants)
    for index in range(constants.pmus if constants.dropout_probability else 0):
        for slot in block:
            _lose_frame(slot, _pmu_at(slot, constants, index), constants)
    for index in range(constants.pmus if constants.latency_frames else 0):
        for slot in block:
            _delay_frame(slot, constants, index, slot.steps)
    for index in range(1, constants.pmus):
        for slot in block:
            _receive_frame(slot, _pmu_at(slot, constants, index))
    for slot in block:
        _receive_frame(slot, slot.pmu)


@equation
def _write(pmu: State, observations: Observations, row: Any, places: Any) -> None:
    observations[row, places[0]], observations[row, places[1]] = pmu.gap_sin, pmu.gap_cos
    observations[row, places[2]] = clip(pmu.angle, -MOST_ANGLE, MOST_ANGLE)
    observations[row, places[3]] = clip(pmu.slip, -MOST_SPEED, MOST_SPEED)
    observations[row, places[4]] = pmu.fresh


@equation
def _further_places(second_entry: int, index: int) -> tuple[int, ...]:
    first = second_entry + len(PMU_PLACES) * (index - 1)
    return first, first + 1, first + 2, first + 3, first + 4


@equation
def write_reading(slot: Any, observations: Observations, row: Any) -> None:
    """The first PMU's share of the common entries."""
    _write(slot.pmu, observations, row, PMU_PLACES)


@stage
def write_further_readings(
    block: Any, first: int, settings: Any, observations: Observations
) -> None:
    """Wiring these entries one by one would add a tenth to a step with three PMUs."""
    for index in range(1, settings.pmu.pmus):
        places = _further_places(settings.pmu.second_entry, index)
        for row, slot in enumerate(block, first):
            _write(_pmu_at(slot, settings.pmu, index), observations, np.uint64(row), places)


@equation
def permits(slot: Any, settings: Any) -> bool:
    """A sync-check relay sees the first PMU's last reading, spoof and all."""
    in_phase = slot.pmu.gap_cos >= settings.pmu.relay_cosine
    in_step = abs(slot.pmu.slip) <= settings.score.slip_limit_rad_s
    return (settings.sync_check_relay == 0) | (in_phase & in_step & (slot.pmu.fresh != 0))


# The certificate widens each PMU's reading by all that can separate an honest one from the truth,
# at any time from now until the contacts would meet. docs/certificate.md has the argument.

CAUSES = "noise, dropouts, latency, breaker delay and the motion of the bus and the follower"
_SETTLING_STEPS = 200
# Covers an observation's rounding to float32, in rad and in rad/s.
_ROUNDING = 1e-3
_KEPT = 8
AGE, BIAS, OLD_NOISE, NEW_GAIN, PHASE, PHASE_RADIUS, SLIP, SLIP_RADIUS = range(_KEPT)
"""What is kept for each PMU.

``AGE`` is the time since its last frame. ``BIAS`` bounds how far its filtered bus speed lags the
true one. The noise in that speed is the last frame's times ``NEW_GAIN``, plus that of all earlier
frames, whose variance is ``OLD_NOISE`` times one frame's. The rest is its widened reading.
"""


@equation
def _receive(kept: Array, margins: Any) -> None:
    """Follow the errors of the filtered bus speed through one more frame."""
    interval, own, limits = kept[AGE], margins.pmu, margins.motion_limits
    gain = 1.0 / (interval + SLIP_FILTER_S)
    memory, gained = SLIP_FILTER_S * gain, limits.bus_acceleration_rad_s2 * interval
    # If the bus may have turned by over half a turn between frames, whole turns may be miscounted.
    noise = NOISE_DEVIATIONS * own.noise_std_rad + limits.bus_angle_jitter_rad
    miscounted = TURN * np.floor((limits.bus_speed_rad_s * interval + 2.0 * noise) / TURN + 0.5)
    kept[BIAS] = memory * (kept[BIAS] + gained) + (1.0 - memory) * 0.5 * gained + gain * miscounted
    kept[OLD_NOISE] = memory**2 * kept[OLD_NOISE] + (memory * kept[NEW_GAIN] - gain) ** 2
    kept[AGE], kept[NEW_GAIN] = 0.0, gain


@equation
def _push(observation: Observations, margins: Any) -> float:
    """The most that the follower's acceleration can average from now to any time until contact."""
    own, limits = margins.pmu, margins.motion_limits
    drag = limits.follower_drag_per_s * abs(float(observation[OWN_SPEED]))
    push = limits.follower_acceleration_rad_s2 + drag
    if own.acceleration_entry and limits.follower_jerk_rad_s3 < math.inf:
        now = abs(float(observation[own.acceleration_entry]))
        push = min(max(push, now), now + 0.5 * limits.follower_jerk_rad_s3 * margins.breaker_delay)
    return push


@equation
def _widen(
    kept: Array, margins: Any, gap: float, slip: float, own_speed: float, push: float
) -> None:
    own, limits = margins.pmu, margins.motion_limits
    noise, delay = NOISE_DEVIATIONS * own.noise_std_rad, margins.breaker_delay
    frame_age = kept[AGE] + margins.latency_s
    ahead, bus_push = frame_age + delay, limits.bus_acceleration_rad_s2
    speed_error = (
        kept[BIAS]
        + noise * math.sqrt(kept[OLD_NOISE] + kept[NEW_GAIN] ** 2)
        + limits.bus_speed_jitter_rad_s
        + 2.0 * limits.bus_angle_jitter_rad / (margins.control_period_s + SLIP_FILTER_S)
    )
    kept[SLIP] = slip
    kept[SLIP_RADIUS] = speed_error + bus_push * ahead + push * delay + _ROUNDING
    kept[PHASE] = wrap(gap - (own_speed - slip) * frame_age + 0.5 * slip * delay)
    kept[PHASE_RADIUS] = (
        (own.pmu_offset_rad + noise + 2.0 * limits.bus_angle_jitter_rad + _ROUNDING)
        + (speed_error + 0.5 * bus_push * ahead) * ahead
        + 0.5 * (abs(slip) + push * delay) * delay
    )


@subroutine
def follow(kept: Array, observation: Observations, margins: Any, starts: bool) -> None:
    own, own_speed, push = margins.pmu, float(observation[OWN_SPEED]), _push(observation, margins)
    for index in range(own.pmus):
        row = kept[own.kept + index * _KEPT :]
        sin, cos, _, slip, fresh = _further_places(own.second_entry, index) if index else PMU_PLACES
        if starts:
            # The filtered speed starts at nominal, and knows nothing yet.
            row[AGE] = row[OLD_NOISE] = row[NEW_GAIN] = 0.0
            row[BIAS] = margins.motion_limits.bus_speed_rad_s
        else:
            row[AGE] += margins.control_period_s
            if observation[fresh] > 0.5:
                _receive(row, margins)
        gap = math.atan2(float(observation[sin]), float(observation[cos]))
        _widen(row, margins, gap, float(observation[slip]), own_speed, push)


@subroutine
def narrow(proof: Proof, kept: Array, margins: Any) -> Proof:
    """The truth lies among the values on which all but the liars agree."""
    rows, liars = kept[margins.pmu.kept :][: margins.pmu.pmus * _KEPT], margins.pmu.spoofed_pmus
    phase, phase_radius = agreed(rows[PHASE::_KEPT], rows[PHASE_RADIUS::_KEPT], liars, True)
    slip, slip_radius = agreed(rows[SLIP::_KEPT], rows[SLIP_RADIUS::_KEPT], liars, False)
    return Proof(phase, phase_radius, slip, slip_radius, proof.rest_holds)
