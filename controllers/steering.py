"""The phase and slip control that all the hand-written controllers but ``paper`` share.

They differ only in where the phase error comes from and in when they close, so that a comparison
between them is not one of governors.
"""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import BREAKER, CLOSED, GAP_COS, GAP_SIN, OWN_SPEED

from .setters import RealFollower, approach_slip

_BRAKING_SHARE = 0.9
_SLIP_GAIN_PER_S = 6.0


def measured_gap(observations: Observations) -> Array:
    return np.arctan2(observations[:, GAP_SIN], observations[:, GAP_COS], dtype=float)


def steer(nominal: Nominal, observations: Observations, phase: Array, slip: Array) -> Array:
    """The governor action for a follower that is given its torque."""
    inertia, authority = nominal.follower.inertia_pu_s2, nominal.governor_authority_pu
    most = authority / inertia
    slip_gain = min(_SLIP_GAIN_PER_S, 0.6 / nominal.control_period_s)
    wanted = approach_slip(phase, slip, most, slip_gain / 3, _BRAKING_SHARE * most)
    drag = nominal.follower.damping_pu_s * observations[:, OWN_SPEED]
    drive = inertia * slip_gain * (wanted - slip) + drag
    # Once on the bus, the machine idles until load sharing takes over.
    return np.where(observations[:, BREAKER] == CLOSED, 0.0, drive / authority)


def within_window(
    nominal: Nominal, governor: Array, phase: Array, slip: Array, shares: tuple[float, float]
) -> Flags:
    """Whether phase and slip will be within these shares of their limits when the contacts meet."""
    push = np.clip(governor, -1, 1) * nominal.governor_authority_pu / nominal.follower.inertia_pu_s2
    gained = push * min(nominal.breaker_delay_s, nominal.control_period_s)
    return _meets_within(nominal, gained, phase, slip, shares)


def _meets_within(
    nominal: Nominal, gained: Array, phase: Array, slip: Array, shares: tuple[float, float]
) -> Flags:
    advanced = wrap(phase + (slip + 0.5 * gained) * nominal.breaker_delay_s)
    in_phase = np.abs(advanced) <= shares[0] * nominal.phase_limit_rad
    return in_phase & (np.abs(slip + gained) <= shares[1] * nominal.slip_limit_rad_s)


def actions(governor: Array, close: Flags) -> Array:
    return np.column_stack([governor, np.where(close, 1.0, -1.0)])


class Steered(BatchController):
    """Steers whichever follower the env has: by its torque, or by a real machine's set points."""

    real: RealFollower | None = None

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        if nominal.setters is not None:
            self.real = RealFollower(nominal, type(self).__name__)
            self.observation_names = nominal.spaces.observation_names
            self.action_names = nominal.spaces.action_names

    def calm(
        self, observations: Observations, slip: Array, last: Array | None, starts: Flags
    ) -> tuple[Flags | bool, Array | None]:
        """``RealFollower.bus_is_calm``. Any other follower does not wait, and keeps nothing."""
        return (
            self.real.bus_is_calm(observations, slip, last, starts) if self.real else (True, None)
        )

    def steered(
        self,
        observations: Observations,
        phase: Array,
        slip: Array,
        may_close: Flags | bool,
        shares: tuple[float, float] | None = None,
    ) -> Array:
        """The actions. With ``shares``, it closes only within those shares of the two limits."""
        nominal, real, close = self.nominal, self.real, np.full(len(phase), may_close)
        if real is None:
            governor = steer(nominal, observations, phase, slip)
            if shares:
                close &= within_window(nominal, governor, phase, slip, shares)
            return actions(governor, close)
        if shares:
            gained = real.acceleration(observations) * nominal.breaker_delay_s
            close &= _meets_within(nominal, gained, phase, slip, shares)
            close &= real.voltage_is_matched(observations)
        speed = real.move_speed(observations, phase, slip)
        return np.column_stack([actions(speed, close), real.move_voltage(observations)])
