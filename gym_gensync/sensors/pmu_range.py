"""The PMUs' part of the certificate: an honest one's range, the vote, and their common clock.

Each reading is widened by all that can separate an honest one from the truth, at any time from now
until the contacts would meet. docs/certificate.md has the argument.
"""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.compiled.records import Room
from gym_gensync.plant.interface import NOISE_DEVIATIONS
from gym_gensync.sensors.follower import most_acceleration
from gym_gensync.sensors.interface import Obstacle, Proof
from gym_gensync.sensors.observation import OWN_SPEED, PMU_PLACES, SLIP_FILTER_S, further_places
from gym_gensync.sensors.voting import agreed

CAUSES = "noise, dropouts, latency, breaker delay and the motion of the bus and the follower"
_SETTLING_STEPS = 200
# Covers an observation's rounding to float32, in rad and in rad/s.
_ROUNDING = 1e-3
_KEPT = 11
AGE, BIAS, OLD_NOISE, NEW_GAIN, SIN, COS, SLIP, BUS_SPEED = range(8)
PHASE, PHASE_RADIUS, SLIP_RADIUS = range(8, _KEPT)
"""What is kept for each PMU.

``AGE`` is the time since its last frame. ``BIAS`` bounds how far its filtered bus speed lags the
true one. The noise in that speed is the last frame's times ``NEW_GAIN``, plus that of all earlier
frames, whose variance is ``OLD_NOISE`` times one frame's. Its last reading comes next. The rest
widens that, and is only worked out when a proof is asked for, which is seldom behind the shield.
"""


class Margins:
    pmus: int
    spoofed_pmus: int
    pmu_offset_rad: float
    noise_std_rad: float
    clock_offset_rad: float
    clock_drift_rad_s: float
    kept: int
    clock: int
    """The place of the middle of the range that holds the clock's offset, and next its radius.

    A sensor that needs no clock may narrow that range.
    """
    push: int
    """The place of the most that the follower's acceleration can average until contact."""
    second_entry: int


def places(pmus: int, room: Room) -> dict[str, int]:
    return {"kept": room.reserve(pmus * _KEPT), "clock": room.reserve(2), "push": room.reserve(1)}


@equation
def _filter_over(interval: float, margins: Any) -> tuple[float, float, float, float]:
    """For a frame after this interval: the filter's gain and memory, what the bus's speed may have
    gained, and the angle that may be miscounted.
    """
    own, limits = margins.pmu, margins.motion_limits
    gain = 1.0 / (interval + SLIP_FILTER_S)
    # If the bus may have turned by over half a turn between frames, whole turns may be miscounted.
    noise = NOISE_DEVIATIONS * own.noise_std_rad + limits.bus_angle_jitter_rad
    turned = (limits.bus_speed_rad_s + own.clock_drift_rad_s) * interval
    miscounted = TURN * np.floor((turned + 2.0 * noise) / TURN + 0.5)
    return gain, SLIP_FILTER_S * gain, limits.bus_acceleration_rad_s2 * interval, miscounted


@equation
def _receive(kept: Array, gain: float, memory: float, gained: float, miscounted: float) -> None:
    """Follow the errors of the filtered bus speed through one more frame."""
    kept[BIAS] = memory * (kept[BIAS] + gained) + (1.0 - memory) * 0.5 * gained + gain * miscounted
    kept[OLD_NOISE] = memory**2 * kept[OLD_NOISE] + (memory * kept[NEW_GAIN] - gain) ** 2
    kept[AGE], kept[NEW_GAIN] = 0.0, gain


@equation
def _speed_error(kept: Array, margins: Any) -> float:
    limits, noise = margins.motion_limits, NOISE_DEVIATIONS * margins.pmu.noise_std_rad
    return (
        kept[BIAS]
        + noise * math.sqrt(kept[OLD_NOISE] + kept[NEW_GAIN] ** 2)
        + limits.bus_speed_jitter_rad_s
        + 2.0 * limits.bus_angle_jitter_rad / (margins.control_period_s + SLIP_FILTER_S)
        + 2.0 * margins.pmu.clock_drift_rad_s
    )


@equation
def _angle_error(margins: Any, speed_error: float, ahead: float) -> float:
    """How far the bus can be from where a frame puts it, so long after that frame was taken."""
    own, limits = margins.pmu, margins.motion_limits
    noise = NOISE_DEVIATIONS * own.noise_std_rad
    fixed = own.pmu_offset_rad + noise + 2.0 * limits.bus_angle_jitter_rad + _ROUNDING
    return fixed + (speed_error + 0.5 * limits.bus_acceleration_rad_s2 * ahead) * ahead


@equation
def _widen(kept: Array, margins: Any, push: float) -> None:
    gap, slip = math.atan2(np.float32(kept[SIN]), np.float32(kept[COS])), kept[SLIP]
    delay, frame_age = margins.breaker_delay, kept[AGE] + margins.latency_s
    ahead, bus_push = frame_age + delay, margins.motion_limits.bus_acceleration_rad_s2
    speed_error = _speed_error(kept, margins)
    kept[SLIP_RADIUS] = speed_error + bus_push * ahead + push * delay + _ROUNDING
    kept[PHASE] = wrap(gap - kept[BUS_SPEED] * frame_age + 0.5 * slip * delay)
    slipped = 0.5 * (abs(slip) + push * delay) * delay
    kept[PHASE_RADIUS] = _angle_error(margins, speed_error, ahead) + slipped


@subroutine
def _widen_all(kept: Array, margins: Any) -> None:
    own = margins.pmu
    for index in range(own.pmus):
        _widen(kept[own.kept + index * _KEPT :], margins, kept[own.push])


@equation
def follow(kept: Array, observation: Observations, margins: Any, starts: bool) -> None:
    own, period = margins.pmu, margins.control_period_s
    usual = _filter_over(period, margins)
    kept[own.push] = most_acceleration(kept, observation, margins)
    for index in range(own.pmus):
        row = kept[own.kept + index * _KEPT :]
        sin, cos, _, slip, fresh = further_places(own.second_entry, index) if index else PMU_PLACES
        if starts:
            # The filtered speed starts at nominal, and knows nothing yet.
            row[AGE] = row[OLD_NOISE] = row[NEW_GAIN] = 0.0
            row[BIAS] = margins.motion_limits.bus_speed_rad_s
        elif observation[fresh] <= 0.5:
            row[AGE] += period
        elif row[AGE] == 0.0:
            _receive(row, *usual)
        else:
            _receive(row, *_filter_over(row[AGE] + period, margins))
        row[SIN], row[COS], row[SLIP] = observation[sin], observation[cos], observation[slip]
        row[BUS_SPEED] = observation[OWN_SPEED] - observation[slip]
    if starts:
        kept[own.clock], kept[own.clock + 1] = 0.0, own.clock_offset_rad
    else:
        kept[own.clock + 1] += own.clock_drift_rad_s * period


@subroutine
def narrow(proof: Proof, kept: Array, margins: Any) -> Proof:
    """The truth lies among the values on which all but the liars agree, turned by the clock."""
    own, liars = margins.pmu, margins.pmu.spoofed_pmus
    _widen_all(kept, margins)
    rows = kept[own.kept :][: own.pmus * _KEPT]
    phase, phase_radius = agreed(rows[PHASE::_KEPT], rows[PHASE_RADIUS::_KEPT], liars, True)
    slip, slip_radius = agreed(rows[SLIP::_KEPT], rows[SLIP_RADIUS::_KEPT], liars, False)
    phase, phase_radius = wrap(phase + kept[own.clock]), phase_radius + kept[own.clock + 1]
    return Proof(phase, phase_radius, slip, slip_radius, proof.rest_holds)


@equation
def _present_radius(row: Array, margins: Any) -> float:
    return _angle_error(margins, _speed_error(row, margins), row[AGE] + margins.latency_s)


@subroutine
def present_gap(kept: Array, margins: Any, spare: Array) -> tuple[float, float]:
    """The range that holds the phase error less the clock's offset, at this very moment.

    It comes after ``follow``, and overwrites two floats of ``spare`` for each PMU.
    """
    own = margins.pmu
    _widen_all(kept, margins)
    middles, radii = spare[: own.pmus], spare[own.pmus : 2 * own.pmus]
    for index in range(own.pmus):
        row = kept[own.kept + index * _KEPT :]
        middles[index] = row[PHASE] - 0.5 * row[SLIP] * margins.breaker_delay
        radii[index] = _present_radius(row, margins)
    return agreed(middles, radii, own.spoofed_pmus, True)


def _at_best(nominal: Any, margins: Any) -> Array:
    """A PMU that reads zero beside a quiet follower, long after the start."""
    kept, ideal = np.zeros(_KEPT), np.zeros(len(nominal.spaces.observation), np.float32)
    for _ in range(_SETTLING_STEPS):
        _receive(kept, *_filter_over(margins.control_period_s, margins))
    quiet = np.zeros(margins.pmu.kept)
    _widen(kept, margins, most_acceleration(quiet, ideal, margins))
    return kept


def obstacles(nominal: Any, margins: Any, reference_rad: float = math.inf) -> dict[str, Obstacle]:
    """``reference_rad`` is the error of any other sensor by which the clock can be set."""
    if nominal.pmus <= nominal.spoofed_pmus:
        text = (
            f"with pmus={nominal.pmus} and spoofed_pmus={nominal.spoofed_pmus}, no PMU is sure "
            "to be honest. Add PMUs, as GenSyncThreePmu-v0 does"
        )
        return {"pmus": Obstacle(math.inf, text)}
    if nominal.dropout_probability == 1:
        return {"dropout_probability": Obstacle(math.inf, "dropouts leave it no frame at all")}
    kept, offsets = _at_best(nominal, margins), f"offsets of {nominal.pmu_offset_rad:.3g} rad"
    clock = min(nominal.clock_offset_rad, reference_rad + _present_radius(kept, margins))
    offsets = f"the clock, {offsets}" if clock else offsets
    phase, slip = kept[PHASE_RADIUS] + clock, kept[SLIP_RADIUS]
    return {
        "phase_limit_rad": Obstacle(
            phase / nominal.phase_limit_rad if nominal.phase_limit_rad < math.pi else 0.0,
            f"{offsets}, {CAUSES} leave the phase uncertain by {phase:.3g} rad, and "
            f"phase_limit_rad is {nominal.phase_limit_rad:.3g}",
        ),
        "slip_limit_rad_s": Obstacle(
            slip / nominal.slip_limit_rad_s,
            f"{CAUSES} leave the slip uncertain by {slip:.3g} rad/s, and slip_limit_rad_s is "
            f"{nominal.slip_limit_rad_s:.3g}",
        ),
    }
