"""The certificate: proof from observations and design data that a closure now would be safe.

Each sensor that can prove something narrows the proof in turn, and it holds if all that is left is
safe. docs/certificate.md has the argument and its assumptions. The shield, ``certified``, the
filter and the pictures all run these equations.
"""

import functools
import math
from typing import Any, NamedTuple

from gym_gensync.arrays import Array, Observations
from gym_gensync.compiled.jit import equation, in_turn
from gym_gensync.compiled.records import Layout, RecordView, Room
from gym_gensync.plant.limits import HeldLimits, MotionLimits
from gym_gensync.sensors.follower import FollowerMargins, follow_history, follower_margins
from gym_gensync.sensors.interface import Proof, Sensor
from gym_gensync.task.nominal import Nominal


class Margins:
    """The design data that every sensor's part may read. Each one's own follow, by its name."""

    control_period_s: float
    latency_s: float
    breaker_delay: float
    """The longest."""
    phase_limit_rad: float
    slip_limit_rad_s: float
    motion_limits: MotionLimits
    follower: FollowerMargins


class Certificate(NamedTuple):
    margins: Layout
    """That of the record which both functions take."""
    follow: Any
    """``follow(kept, observation, margins, starts)`` takes in one observation."""
    certify: Any
    """``certify(kept, margins)`` returns the ``Proof``, and whether all of it is safe."""


def packed_margins(nominal: Nominal, hold: bool) -> tuple[Array, int]:
    """The margins as an array, and how many floats the certificate keeps.

    ``hold`` says whether the setters stop at the command to close.
    """
    if nominal.motion_limits is None:
        raise ValueError("the certificate needs motion_limits: use Nominal.of(scenario)")
    room = Room(Layout({}, lanes=1))
    limits, history = (hold and nominal.held_limits) or HeldLimits(nominal.motion_limits)
    values: dict[str, Any] = {
        "breaker_delay": nominal.breaker_delay_s + nominal.breaker_lateness_s,
        "motion_limits": limits,
        "follower": follower_margins(nominal.spaces.observation_names, history, room),
    }
    values |= {sensor.name: sensor.margins(nominal, room) for sensor in nominal.sensors}
    return certificate_for(nominal.sensors).margins.pack(values, nominal), room.words


def margins_view(nominal: Nominal, packed: Array) -> Any:
    """The margins as the compiled functions find them, for plain Python."""
    return RecordView(certificate_for(nominal.sensors).margins.dtype, packed)


def _follow_both(first: Any, second: Any) -> Any:
    def follow(kept: Array, observation: Observations, margins: Any, starts: bool) -> None:
        first(kept, observation, margins, starts)
        second(kept, observation, margins, starts)

    return equation(follow)


def _narrow_both(first: Any, second: Any) -> Any:
    return equation(lambda proof, kept, margins: second(first(proof, kept, margins), kept, margins))


@functools.cache
def certificate_for(sensors: tuple[Sensor, ...]) -> Certificate:
    modules = {sensor.name: sensor.equations for sensor in sensors}
    modules = {name: own for name, own in modules.items() if hasattr(own, "Margins")}
    narrow = in_turn(modules.values(), "narrow", _narrow_both)
    follow_sensors = in_turn(modules.values(), "follow", _follow_both)

    def follow(kept: Array, observation: Observations, margins: Margins, starts: bool) -> None:
        if margins.follower.has_history:
            follow_history(kept, observation, margins, starts)
        follow_sensors(kept, observation, margins, starts)

    def certify(kept: Array, margins: Margins) -> tuple[Proof, bool]:
        proof = narrow(Proof(0.0, math.inf, 0.0, math.inf, True), kept, margins)
        phase, phase_radius, slip, slip_radius, rest_holds = proof
        in_phase = min(abs(phase) + phase_radius, math.pi) <= margins.phase_limit_rad
        in_step = abs(slip) + slip_radius <= margins.slip_limit_rad_s
        return proof, in_phase and in_step and rest_holds

    return Certificate(
        Layout(Margins, 1, {name: own.Margins for name, own in modules.items()}),
        equation(follow),
        equation(certify),
    )
