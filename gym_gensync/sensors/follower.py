"""What the follower's own readings prove of its motion, from now until the contacts would meet.

If its setters may go on moving, only the plant's limits hold. If they stop at the command, it does
little more than answer what it has already been fed, and all of that has been measured.
docs/certificate.md has the argument.
"""

import math
from typing import Any

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.records import Room
from gym_gensync.plant.limits import ENVELOPE_TERMS, Envelope, History
from gym_gensync.sensors.observation import OWN_SPEED

_ENTRIES = {
    "acceleration": "own_acceleration_rad_s2",
    "gap": "speed_set_point_gap_rad_s",
    "voltage": "own_voltage_pu",
    "voltage_gap": "voltage_set_point_gap_pu",
}
_PUSH, _VOLTAGE_RATE, _SPEED, _ACCELERATION, _GAP, _VOLTAGE_SETTER, _BEND = range(7)
_TORQUE, _VOLTAGE, _KEPT = (_BEND + terms * ENVELOPE_TERMS for terms in (1, 2, 3))
"""What is kept: the two bounds, the last frame's readings, and the terms of three envelopes."""


class Entries:
    """The index of each in the observation, or 0 if it is absent."""

    acceleration: int
    gap: int
    voltage: int
    voltage_gap: int


class FollowerMargins:
    entries: Entries
    has_history: int
    history: History
    kept: int


def follower_margins(names: tuple[str, ...], history: History | None, room: Room) -> dict[str, Any]:
    """With no ``history``, the setters are taken to be free until contact."""
    return {
        "entries": {key: names.index(own) if own in names else 0 for key, own in _ENTRIES.items()},
        "has_history": history is not None,
        "history": history,
        "kept": room.reserve(_KEPT if history else 0),
    }


@equation
def _weighed(terms: Array, envelope: Envelope) -> float:
    total = 0.0
    for term in range(ENVELOPE_TERMS):
        total += envelope.gains[term] * terms[term]
    return total


@equation
def _feed(terms: Array, envelope: Envelope, size: float) -> None:
    for term in range(ENVELOPE_TERMS):
        terms[term] = envelope.decays[term] * terms[term] + size


@subroutine
def follow_history(memory: Array, observation: Observations, margins: Any, starts: bool) -> None:
    """An episode's machine starts steady, with nothing left of what it was fed before."""
    own, per_period = margins.follower.history, 1.0 / margins.control_period_s
    kept, at = memory[margins.follower.kept :], margins.follower.entries
    speed, gap = float(observation[OWN_SPEED]), float(observation[at.gap])
    acceleration = abs(float(observation[at.acceleration]))
    voltage_setter = float(observation[at.voltage]) + float(observation[at.voltage_gap])
    if starts:
        for word in range(_KEPT):
            kept[word] = 0.0
    else:
        # Within its deadband or at a limit, the loop moves as if its set point followed the speed.
        moved = abs(speed + gap - kept[_SPEED] - kept[_GAP])
        pace = max(moved, abs(speed - kept[_SPEED])) * per_period
        pace = max(pace, max(acceleration, kept[_ACCELERATION]))
        bend = min(own.bend_s * pace + _weighed(kept[_BEND:], own.bend), own.most_bend_rad_s)
        if abs(speed + gap) > 0.999 * own.span_rad_s:  # The setter may have stopped between frames.
            bend += moved
        fed = max(abs(gap), abs(kept[_GAP])) + bend - own.deadband_rad_s
        _feed(kept[_BEND:], own.bend, pace)
        _feed(kept[_TORQUE:], own.torque, max(fed, 0.0))
        _feed(
            kept[_VOLTAGE:], own.voltage, abs(voltage_setter - kept[_VOLTAGE_SETTER]) * per_period
        )
    coasting = acceleration * (1.0 + own.running_away) + _weighed(kept[_TORQUE:], own.torque)
    still_to_come = max(abs(gap) + coasting * margins.breaker_delay - own.deadband_rad_s, 0.0)
    kept[_PUSH] = coasting + own.feedback_per_s * still_to_come
    kept[_VOLTAGE_RATE] = _weighed(kept[_VOLTAGE:], own.voltage)
    kept[_SPEED], kept[_ACCELERATION], kept[_GAP] = speed, acceleration, gap
    kept[_VOLTAGE_SETTER] = voltage_setter


@equation
def most_acceleration(kept: Array, observation: Observations, margins: Any) -> float:
    """The most that the follower's acceleration can average from now to any time until contact."""
    own, limits = margins.follower, margins.motion_limits
    drag = limits.follower_drag_per_s * abs(float(observation[OWN_SPEED]))
    push = limits.follower_acceleration_rad_s2 + drag
    if own.entries.acceleration and limits.follower_jerk_rad_s3 < math.inf:
        now = abs(float(observation[own.entries.acceleration]))
        push = min(max(push, now), now + 0.5 * limits.follower_jerk_rad_s3 * margins.breaker_delay)
    return min(push, kept[own.kept + _PUSH]) if own.has_history else push


@equation
def most_voltage_rate(kept: Array, margins: Any) -> float:
    """The same for the rate of its voltage."""
    own, most = margins.follower, margins.motion_limits.follower_voltage_rate_pu_s
    is_known = own.has_history and not own.history.can_wind_up
    return min(most, kept[own.kept + _VOLTAGE_RATE]) if is_known else most
