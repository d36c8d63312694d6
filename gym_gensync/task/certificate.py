"""The certificate: proof from observations and design data that a closure now would be safe.

Each PMU's reading is widened by all that can separate an honest one from the truth, at any time
from now until the contacts would meet. docs/certificate.md has the argument and its assumptions.
The shield, ``certified``, the filter and the pictures all run these equations.
"""

import math
from typing import NamedTuple, Self

import numpy as np

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.plant.interface import NOISE_DEVIATIONS
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import OWN_SPEED, PMU_PLACES, SLIP_FILTER_S, further_places
from gym_gensync.task.scoring import voltage_window
from gym_gensync.task.voting import agreed

# Covers an observation's rounding to float32, in rad and in rad/s.
_ROUNDING = 1e-3

STATE_SIZE = 9
AGE, BIAS, OLD_NOISE, NEW_GAIN, PHASE, PHASE_RADIUS, SLIP, SLIP_RADIUS, VOLTAGE = range(STATE_SIZE)
"""What is kept for each PMU.

``AGE`` is the time since its last frame. ``BIAS`` bounds how far its filtered bus speed lags the
true one. The noise in that speed is the last frame's times ``NEW_GAIN``, plus that of all earlier
frames, whose variance is ``OLD_NOISE`` times one frame's. The rest is its widened reading.
``VOLTAGE``, which only the first PMU has, is its far end as a share of the limit.
"""


class Margins(NamedTuple):
    """The design data that the certificate needs. ``MotionLimits`` explains those of motion."""

    liars: int
    second_pmu_entry: int
    acceleration_entry: int
    """Where it stands in the observation, or 0 if it is not there, and next the voltage gap."""
    voltage_entry: int
    period: float
    latency: float
    breaker_delay: float
    """The longest."""
    noise_std: float
    offset: float
    phase_limit: float
    slip_limit: float
    bus_speed: float
    bus_acceleration: float
    speed_jitter: float
    angle_jitter: float
    follower_acceleration: float
    follower_drag: float
    follower_jerk: float
    voltage_middle: float
    voltage_scale: float
    voltage_error: float
    """All that does not grow with the age of a frame."""
    bus_voltage_rate: float

    @classmethod
    def of(cls, nominal: Nominal) -> Self:
        if (limits := nominal.motion_limits) is None:
            raise ValueError("the certificate needs motion_limits: use Nominal.of(scenario)")
        names = nominal.spaces.observation_names
        delay = nominal.breaker_delay_s + nominal.breaker_lateness_s
        voltage_error = (
            nominal.voltage_offset_pu
            + NOISE_DEVIATIONS * nominal.voltage_noise_std_pu
            + limits.bus_voltage_jitter_pu
            + limits.follower_voltage_rate_pu_s * delay
        )
        numbers = (
            *(nominal.control_period_s, nominal.latency_s, delay),
            *(nominal.noise_std_rad, nominal.pmu_offset_rad),
            *(nominal.phase_limit_rad, nominal.slip_limit_rad_s),
            *(*limits[:6], limits.follower_jerk_rad_s3),
            *voltage_window(nominal.voltage_limits_pu),
            *(voltage_error, limits.bus_voltage_rate_pu_s),
        )
        second = len(names) - len(PMU_PLACES) * (nominal.pmus - 1)
        optional = ("own_acceleration_rad_s2", "voltage_gap_pu")
        acceleration, voltage = (names.index(name) if name in names else 0 for name in optional)
        return cls(int(nominal.spoofed_pmus), second, acceleration, voltage, *map(float, numbers))


@equation
def _receive(kept: Array, margins: Margins) -> None:
    """Follow the errors of the filtered bus speed through one more frame."""
    interval = kept[AGE]
    gain = 1.0 / (interval + SLIP_FILTER_S)
    memory, gained = SLIP_FILTER_S * gain, margins.bus_acceleration * interval
    # If the bus may have turned by over half a turn between frames, whole turns may be miscounted.
    noise = NOISE_DEVIATIONS * margins.noise_std + margins.angle_jitter
    miscounted = TURN * np.floor((margins.bus_speed * interval + 2.0 * noise) / TURN + 0.5)
    kept[BIAS] = memory * (kept[BIAS] + gained) + (1.0 - memory) * 0.5 * gained + gain * miscounted
    kept[OLD_NOISE] = memory**2 * kept[OLD_NOISE] + (memory * kept[NEW_GAIN] - gain) ** 2
    kept[AGE], kept[NEW_GAIN] = 0.0, gain


@equation
def _push(observation: Observations, margins: Margins) -> float:
    """The most that the follower's acceleration can average from now to any time until contact."""
    push = margins.follower_acceleration + margins.follower_drag * abs(
        float(observation[OWN_SPEED])
    )
    if margins.acceleration_entry and margins.follower_jerk < math.inf:
        now = abs(float(observation[margins.acceleration_entry]))
        push = min(max(push, now), now + 0.5 * margins.follower_jerk * margins.breaker_delay)
    return push


@equation
def _widen(
    kept: Array, margins: Margins, gap: float, slip: float, own_speed: float, push: float
) -> None:
    noise, delay = NOISE_DEVIATIONS * margins.noise_std, margins.breaker_delay
    frame_age = kept[AGE] + margins.latency
    ahead = frame_age + delay
    speed_error = (
        kept[BIAS]
        + noise * math.sqrt(kept[OLD_NOISE] + kept[NEW_GAIN] ** 2)
        + margins.speed_jitter
        + 2.0 * margins.angle_jitter / (margins.period + SLIP_FILTER_S)
    )
    kept[SLIP] = slip
    kept[SLIP_RADIUS] = speed_error + margins.bus_acceleration * ahead + push * delay + _ROUNDING
    kept[PHASE] = wrap(gap - (own_speed - slip) * frame_age + 0.5 * slip * delay)
    kept[PHASE_RADIUS] = (
        (margins.offset + noise + 2.0 * margins.angle_jitter + _ROUNDING)
        + (speed_error + 0.5 * margins.bus_acceleration * ahead) * ahead
        + 0.5 * (abs(slip) + push * delay) * delay
    )


@subroutine
def follow(state: Array, observation: Observations, margins: Margins, starts: bool) -> None:
    """Take in one observation. ``state`` has a row for each PMU."""
    own_speed, push = float(observation[OWN_SPEED]), _push(observation, margins)
    for index in range(len(state)):
        kept = state[index]
        places = further_places(margins.second_pmu_entry, index) if index else PMU_PLACES
        sin, cos, _, slip, fresh = places
        if starts:
            # The filtered speed starts at nominal, and knows nothing yet.
            kept[AGE] = kept[OLD_NOISE] = kept[NEW_GAIN] = 0.0
            kept[BIAS] = margins.bus_speed
        else:
            kept[AGE] += margins.period
            if observation[fresh] > 0.5:
                _receive(kept, margins)
        gap = math.atan2(float(observation[sin]), float(observation[cos]))
        _widen(kept, margins, gap, float(observation[slip]), own_speed, push)
    ahead = state[0, AGE] + margins.latency + margins.breaker_delay
    off_middle = abs(float(observation[margins.voltage_entry]) - margins.voltage_middle)
    radius = margins.voltage_error + margins.bus_voltage_rate * ahead
    state[0, VOLTAGE] = (off_middle + radius) * margins.voltage_scale


@subroutine
def certify(state: Array, margins: Margins) -> tuple[float, float, float, float, bool]:
    """The middle and radius of the set of phase errors, those of slips, and whether all is safe."""
    phase, phase_radius = agreed(state[:, PHASE], state[:, PHASE_RADIUS], margins.liars, True)
    slip, slip_radius = agreed(state[:, SLIP], state[:, SLIP_RADIUS], margins.liars, False)
    in_phase = min(abs(phase) + phase_radius, math.pi) <= margins.phase_limit
    holds = in_phase and abs(slip) + slip_radius <= margins.slip_limit and state[0, VOLTAGE] <= 1
    return phase, phase_radius, slip, slip_radius, holds
