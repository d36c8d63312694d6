"""The phase and slip control that all the hand-written controllers but ``paper`` share.

They differ only in where the phase error comes from and in when they close, so that a comparison
between them is not one of governors. Each equation takes arrays from Python, and one number at a
time from compiled code.
"""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.maths import double, wrap
from gym_gensync.compiled.references import packed_reader
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import (
    BREAKER,
    CLOSED,
    GAP_COS,
    GAP_SIN,
    OBSERVATION_NAMES,
    OWN_SPEED,
)
from gym_gensync.task.nominal import DESIGN_LAYOUT, Nominal

from .gains import approach_slip
from .rehearsal import check_steering
from .setters import REAL_ACTIONS, RealFollower

_BRAKING_SHARE = 0.9
_SLIP_GAIN_PER_S = 6.0
ANYWHERE = (math.inf, math.inf)
_FLOAT32, _FLOAT64, _BOOL = np.dtype(np.float32), np.dtype(np.float64), np.dtype(np.bool_)
design_in = packed_reader(DESIGN_LAYOUT)


@equation
def gap_in(entries: Observations) -> Any:
    """``entries`` is one observation, or the transpose of a batch."""
    return np.arctan2(double(entries[GAP_SIN]), double(entries[GAP_COS]))


@equation
def gap_now_in(nominal: Nominal, entries: Observations, slip: Any) -> Any:
    """The measured gap, less what the bus has turned while the frame was on its way."""
    return gap_in(entries) - (entries[OWN_SPEED] - slip) * nominal.latency_s


def measured_gap(observations: Observations) -> Array:
    return np.asarray(gap_in(observations.T))


def gap_now(nominal: Nominal, observations: Observations, slip: Array) -> Array:
    return np.asarray(gap_now_in(nominal, observations.T, slip))


@equation
def _governor(nominal: Nominal, drag: Array, phase: Array, slip: Array) -> Array:
    inertia, authority = nominal.follower.inertia_pu_s2, nominal.governor_authority_pu
    most = authority / inertia
    slip_gain = min(_SLIP_GAIN_PER_S, 0.6 / nominal.control_period_s)
    wanted = approach_slip(phase, slip, most, slip_gain / 3, _BRAKING_SHARE * most)
    return (inertia * slip_gain * (wanted - slip) + drag) / authority


def steer(nominal: Nominal, observations: Observations, phase: Array, slip: Array) -> Array:
    """The governor action for a follower that is given its torque."""
    return steer_and_close(nominal, observations, phase, slip, False)[:, 0]


@equation
def within_window(
    nominal: Nominal, governor: Array, phase: Array, slip: Array, shares: tuple[float, float]
) -> Flags:
    """Whether phase and slip will be within these shares of their limits when the contacts meet."""
    given = np.minimum(np.maximum(governor, -1.0), 1.0)
    push = given * nominal.governor_authority_pu / nominal.follower.inertia_pu_s2
    gained = push * min(nominal.breaker_delay_s, nominal.control_period_s)
    return _meets_within(nominal, gained, phase, slip, shares)


@equation
def _meets_within(
    nominal: Nominal, gained: Array, phase: Array, slip: Array, shares: tuple[float, float]
) -> Flags:
    advanced = wrap(phase + (slip + 0.5 * gained) * nominal.breaker_delay_s)
    in_phase = np.abs(advanced) <= shares[0] * nominal.phase_limit_rad
    return in_phase & (np.abs(slip + gained) <= shares[1] * nominal.slip_limit_rad_s)


def actions(governor: Array, close: Flags) -> Array:
    return np.column_stack([governor, np.where(close, 1.0, -1.0)])


@equation
def steer_one(
    nominal: Nominal,
    observation: Observations,
    phase: Any,
    slip: Any,
    may_close: bool,
    shares: tuple[float, float],
    action: Array,
) -> None:
    drag = np.float32(nominal.follower.damping_pu_s) * observation[OWN_SPEED]
    governor = _governor(nominal, drag, phase, slip)
    # Once on the bus, the machine idles until load sharing takes over.
    if observation[BREAKER] == CLOSED:
        governor = 0.0  # type: ignore[assignment]
    close = may_close and within_window(nominal, governor, phase, slip, shares)
    action[0], action[1] = governor, 1.0 if close else -1.0


@entry_point
def _steer_rows(
    packed: Array,
    observations: Observations,
    phases: Array,
    slips: Array,
    may_close: Flags,
    shares: tuple[float, float],
    out: Array,
) -> None:
    nominal = design_in(packed)
    for row in range(len(out)):
        steer_one(
            nominal, observations[row], phases[row], slips[row], may_close[row], shares, out[row]
        )


def as_batch(
    observations: Observations, names: tuple[str, ...] = OBSERVATION_NAMES
) -> Observations:
    """Compiled code checks no index, and would compile again for another type or stride."""
    given = np.ascontiguousarray(observations, _FLOAT32)
    if given.ndim != 2 or given.shape[1] < len(names):
        raise ValueError(f"expected a batch of observations, got shape {given.shape}")
    return given


def steer_and_close(
    nominal: Nominal,
    observations: Observations,
    phase: Array,
    slip: Array,
    may_close: Flags | bool,
    shares: tuple[float, float] | None = None,
) -> Array:
    """``Steered.steered`` for a follower that is given its torque."""
    given, closes = as_batch(observations), np.ascontiguousarray(may_close, _BOOL)
    phase, slip = np.ascontiguousarray(phase, _FLOAT64), np.ascontiguousarray(slip, _FLOAT64)
    rows = len(given)
    if not phase.shape == slip.shape == closes.shape == (rows,):
        phase, slip, closes = np.full(rows, phase), np.full(rows, slip), np.full(rows, closes)
    out = np.empty((rows, 2))
    _steer_rows(nominal.packed, given, phase, slip, closes, shares or ANYWHERE, out)
    return out


class Steered(BatchController):
    """The base of the controllers that share one steering, and differ in what they steer by.

    It steers whichever follower the env has: the paper's machine by its torque, or a real machine
    by its set points.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        steering: ``"designed"`` for gains that are designed for the real machine at hand, or
            ``"fixed"`` for one set that is only scaled by its response time.
    """

    stops_at_contact = True
    """True, since it is a synchronizer and does not load the machine."""
    real: RealFollower | None = None
    """The helper that moves a real machine's set points, or None if the follower takes a torque."""

    def __init__(self, nominal: Nominal, steering: str = "designed") -> None:
        super().__init__(nominal)
        check_steering(steering)
        if nominal.setters is not None:
            self.real = RealFollower(nominal, type(self).__name__, steering)
            self.steering = steering
            self.observation_names = nominal.spaces.observation_names
            self.action_names = REAL_ACTIONS

    def steered(
        self,
        observations: Observations,
        phase: Array,
        slip: Array,
        may_close: Flags | bool,
        shares: tuple[float, float] | None = None,
    ) -> Array:
        """Work out the actions that bring a phase error and a slip to zero, and that close.

        On a real machine they also bring the measured voltage to the middle of its limits.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            phase: The follower's angle minus the bus's, as the controller believes it, in rad, of
                shape (n,).
            slip: The follower's speed minus the bus's, as the controller believes it, in rad/s, of
                shape (n,).
            may_close: Whether the breaker may be commanded, for all rows or for each.
            shares: The shares of the phase limit and of the slip limit that the errors must be
                within when the contacts meet. A real machine's voltage must then be matched too.
                With None, ``may_close`` alone decides.

        Returns:
            The actions, of shape (n, len(action_names)). They are not yet clipped to ±1.
        """
        nominal, real = self.nominal, self.real
        if real is None:
            return steer_and_close(nominal, observations, phase, slip, may_close, shares)
        close = np.full(len(phase), may_close)
        if shares:
            gained = real.acceleration(observations) * nominal.breaker_delay_s
            close &= _meets_within(nominal, gained, phase, slip, shares)
            close &= real.voltage_is_matched(observations)
        speed = real.move_speed(observations, phase, slip)
        return np.column_stack([actions(speed, close), real.move_voltage(observations)])
