"""A wide sync-check relay at the breaker, whose one contact is polled.

It is wired to both voltages, so no clock enters it. It is too coarse to close by, but each reading
rules out some offsets of the PMUs' common clock, and the certificate keeps those that are left.
"""

import math
import sys
from collections.abc import Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import Field, PlainValidator

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.compiled.random import uniform
from gym_gensync.compiled.records import Room
from gym_gensync.plant.conditions import DISCLOSED, Parameters
from gym_gensync.plant.grid import phase_error
from gym_gensync.plant.interface import Entry
from gym_gensync.sensors import pmu_range
from gym_gensync.sensors.interface import Obstacle, Proof, Sensor, Start
from gym_gensync.units import Plausible
from gym_gensync.validation import Frozen, Number

MOST_ARCS, _MOST_BINS = 12, 8
_STEPS, _WIDENED_AT, _ARC_COUNT, _ARCS = range(4)
_BINS = _ARCS + 2 * MOST_ARCS
"""What is kept: the steps so far and at the last poll, and two lists of middles and radii.

The arcs hold the clock's offset. The bins are a ring, and hold the phase by the PMUs' clock at each
moment that a reading can be from.
"""


class LocalRelay(Frozen):
    """A wide sync-check relay at the breaker, as the ``local_relay`` of a scenario.

    Its contact says whether the true phase error, plus a fixed error of its own, was within the
    window at some moment up to ``age_s`` before the poll. All five defaults are assumed.
    """

    window_rad: Annotated[Number, Field(gt=0, lt=math.pi), Plausible(0.01, math.pi)] = 0.35
    """The largest phase error, either way, at which the contact is closed, in rad."""
    error_rad: Annotated[Number, Field(ge=0, le=1), Plausible(0.0, 0.4)] = 0.02
    """The largest fixed error of the phase that the relay sees, in rad. Each episode draws one
    within ± this.
    """
    poll_s: Annotated[Number, Field(gt=0, le=1e6)] = 2.0
    """The time from one poll of the contact to the next, in seconds. It is rounded up to whole
    steps, and the first poll is at the start.
    """
    age_s: Annotated[Number, Field(ge=0, le=1e6)] = 0.5
    """The most by which a reading is older than its poll, in seconds. Each poll draws an age in
    whole steps, which never reaches back to the poll before.
    """
    supervises: bool = False
    """Whether a command to close is ignored while the phase is outside the window. That is wired
    in, and waits for no poll.
    """


def as_relay(given: Any, current: LocalRelay | None = None) -> LocalRelay | None:
    """From a switch, or from a mapping of what differs from ``current``."""
    if given is None or isinstance(given, LocalRelay):
        return given
    if isinstance(given, bool | np.bool_):
        return LocalRelay() if given else None
    if not isinstance(given, Mapping):
        raise ValueError(f"expected True, a mapping or a LocalRelay, got {repr(given)[:60]}")
    changed: LocalRelay = (current or LocalRelay()).replace(**{str(k): given[k] for k in given})
    return changed


class RelayParameters(Parameters):
    local_relay: Annotated[LocalRelay | None, PlainValidator(lambda r: as_relay(r)), DISCLOSED] = (
        None
    )
    """A wide sync-check relay at the breaker, which needs no clock and whose contact is polled:
    True, a ``LocalRelay``, or a mapping of the fields to change.
    """


class State:
    stream: np.uint64
    error: float
    sample_step: int
    """The step whose contact the next poll reports."""
    sample: float
    relay_in_window: float
    relay_is_fresh: float
    refusals: int
    first_refused_phase: float
    """The true phase error at the first command that it refused."""


class Constants:
    window_rad: float
    error_rad: float
    supervises: int
    poll_steps: int
    age_steps: int


class Margins:
    window_rad: float
    error_rad: float
    bins: int
    steps_a_bin: int
    entry: int
    kept: int


def _age_steps(relay: LocalRelay, period_s: float) -> int:
    return math.floor(relay.age_s / period_s + 1e-9)


class Relay(Sensor):
    name = "local_relay"
    equations = sys.modules[__name__]
    parameters = RelayParameters
    observations = (Entry("relay_in_window", 0.0, 1.0), Entry("relay_is_fresh", 0.0, 1.0))

    def constants(self, scenario: Any, room: Room) -> dict[str, Any]:
        relay, period_s = scenario.local_relay, scenario.control_period_s
        poll = max(math.ceil(relay.poll_s / period_s - 1e-9), 1)
        age = min(_age_steps(relay, period_s), poll - 1)
        return dict(relay) | {"poll_steps": poll, "age_steps": age}

    def margins(self, nominal: Any, room: Room) -> dict[str, Any]:
        """They rest on no time of a poll, so ``poll_s`` need not be as told."""
        age = _age_steps(nominal.local_relay, nominal.control_period_s)
        steps_a_bin = max(math.ceil(age / _MOST_BINS), 1)
        bins = math.ceil(age / steps_a_bin) + 1
        return dict(nominal.local_relay) | {
            "bins": bins,
            "steps_a_bin": steps_a_bin,
            "entry": nominal.spaces.observation_names.index(self.observations[0].name),
            "kept": room.reserve(_BINS + 2 * bins + 2 * nominal.pmus),
        }

    def obstacles(self, nominal: Any, margins: Any) -> dict[str, Obstacle]:
        return pmu_range.obstacles(nominal, margins, nominal.local_relay.error_rad)


@equation
def _contact(slot: Any, settings: Any) -> float:
    seen = wrap(phase_error(slot.grid) + slot.local_relay.error)
    return 1.0 if abs(seen) <= settings.local_relay.window_rad else 0.0


@equation
def _report(slot: Any, settings: Any) -> None:
    """Answer a poll, and draw the age of the next answer."""
    own, constants = slot.local_relay, settings.local_relay
    own.relay_in_window, own.relay_is_fresh = own.sample, 1.0
    age = int(uniform(own.stream, slot.steps, 0.0, constants.age_steps + 1.0))
    own.sample_step = slot.steps + constants.poll_steps - min(age, constants.age_steps)


@equation
def switch_on(slot: Any, settings: Any, start: Start) -> None:
    own, most = slot.local_relay, settings.local_relay.error_rad
    own.error = uniform(own.stream, -1, -most, most)
    own.sample, own.refusals, own.first_refused_phase = _contact(slot, settings), 0, 0.0
    _report(slot, settings)


@equation
def measure(block: Any, settings: Any) -> None:
    for slot in block:
        if slot.running:
            slot.local_relay.relay_is_fresh = 0.0
            if slot.steps == slot.local_relay.sample_step:
                slot.local_relay.sample = _contact(slot, settings)
            if slot.steps % settings.local_relay.poll_steps == 0:
                _report(slot, settings)


@equation
def permits(slot: Any, settings: Any) -> bool:
    own = slot.local_relay
    if settings.local_relay.supervises == 0 or _contact(slot, settings) > 0.0:
        return True
    if own.refusals == 0:
        own.first_refused_phase = wrap(phase_error(slot.grid))
    own.refusals += 1
    return False


@equation
def _joined(middle: float, radius: float, other: float, reach: float) -> tuple[float, float]:
    """An arc that holds both of these."""
    apart = wrap(other - middle)
    low, high = min(-radius, apart - reach), max(radius, apart + reach)
    return middle + 0.5 * (low + high), min(0.5 * (high - low), math.pi)


@subroutine
def _keep_within(kept: Array, middle: float, radius: float) -> None:
    """Cut every arc down to this one. An arc stays whole if there is no room for its two ends."""
    count, arcs = int(kept[_ARC_COUNT]), kept[_ARCS:]
    for at in range(2 * count - 2, -1, -2):
        own, reach = arcs[at], arcs[at + 1]
        near = wrap(middle - own)
        far = near - math.copysign(TURN, near)
        low, high = max(-reach, near - radius), min(reach, near + radius)
        far_low, far_high = max(-reach, far - radius), min(reach, far + radius)
        if low > high:
            count -= 1
            arcs[at], arcs[at + 1] = arcs[2 * count], arcs[2 * count + 1]
        elif far_low > far_high or count < MOST_ARCS:
            arcs[at], arcs[at + 1] = own + 0.5 * (low + high), 0.5 * (high - low)
            if far_low <= far_high:
                arcs[2 * count] = own + 0.5 * (far_low + far_high)
                arcs[2 * count + 1] = 0.5 * (far_high - far_low)
                count += 1
    kept[_ARC_COUNT] = count


@subroutine
def _hull(kept: Array) -> tuple[float, float]:
    """The shortest arc that holds them all. If none is left, an assumption is false."""
    end, arcs, middle, width = 2 * int(kept[_ARC_COUNT]), kept[_ARCS:], 0.0, math.inf
    for first in range(0, end, 2):
        start, reached = arcs[first] - arcs[first + 1], 0.0
        for at in range(0, end, 2):
            reached = max(reached, (arcs[at] - arcs[at + 1] - start) % TURN + 2.0 * arcs[at + 1])
        if reached < width:
            middle, width = wrap(start + 0.5 * reached), reached
    return middle, 0.5 * width


@subroutine
def _take_reading(memory: Array, margins: Any, in_window: bool) -> None:
    """The true phase error is the PMUs' plus the clock's offset, so it bears on that offset."""
    own, drift = margins.local_relay, margins.pmu.clock_drift_rad_s * margins.control_period_s
    kept = memory[own.kept :]
    for at in range(_ARCS + 1, _BINS, 2):
        kept[at] = min(kept[at] + drift * (kept[_STEPS] - kept[_WIDENED_AT]), math.pi)
    kept[_WIDENED_AT] = kept[_STEPS]
    gap, radius = kept[_BINS], kept[_BINS + 1]
    for at in range(_BINS + 2, _BINS + 2 * own.bins, 2):
        gap, radius = _joined(gap, radius, kept[at], kept[at + 1])
    radius += own.error_rad + drift * own.bins * own.steps_a_bin
    radius += own.window_rad if in_window else math.pi - own.window_rad
    if radius < math.pi:
        _keep_within(kept, -gap if in_window else math.pi - gap, radius)
    memory[margins.pmu.clock], memory[margins.pmu.clock + 1] = _hull(kept)


@subroutine
def follow(memory: Array, observation: Observations, margins: Any, starts: bool) -> None:
    own, kept = margins.local_relay, memory[margins.local_relay.kept :]
    gap, radius = pmu_range.present_gap(memory, margins, kept[_BINS + 2 * own.bins :])
    radius = min(radius, math.pi)
    if starts:
        kept[_STEPS], kept[_WIDENED_AT], kept[_ARC_COUNT] = 0.0, 0.0, 1.0
        kept[_ARCS], kept[_ARCS + 1] = 0.0, margins.pmu.clock_offset_rad
        for at in range(_BINS, _BINS + 2 * own.bins, 2):
            kept[at], kept[at + 1] = gap, radius
    else:
        kept[_STEPS] += 1.0
        number, within = divmod(int(kept[_STEPS]), own.steps_a_bin)
        at = _BINS + 2 * (number % own.bins)
        if within:
            gap, radius = _joined(kept[at], kept[at + 1], gap, radius)
        kept[at], kept[at + 1] = gap, radius
    if observation[own.entry + 1] > 0.5:
        _take_reading(memory, margins, observation[own.entry] > 0.5)


@equation
def narrow(proof: Proof, kept: Array, margins: Any) -> Proof:
    """``follow`` has narrowed the clock's range, which the PMUs' part has already applied."""
    return proof


def offsets_left(states: Array, margins: Any) -> tuple[Array, Array]:
    """The middles and the radii of each state's arcs at its last poll. Spare ones have radius 0."""
    kept = states[:, margins.local_relay.kept :]
    is_used = np.arange(MOST_ARCS) < kept[:, _ARC_COUNT, None]
    middles, radii = wrap(kept[:, _ARCS:_BINS:2]), kept[:, _ARCS + 1 : _BINS : 2]
    return np.where(is_used, middles, 0.0), np.where(is_used, radii, 0.0)
