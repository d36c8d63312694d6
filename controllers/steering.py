"""The phase and slip control that all the hand-written controllers but ``paper`` share.

They differ only in where the phase error comes from and in when they close, so that a comparison
between them is not one of governors.
"""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import BREAKER, CLOSED, GAP_COS, GAP_SIN, OWN_SPEED

_BRAKING_SHARE = 0.9
_SLIP_GAIN_PER_S = 6.0


def measured_gap(observations: Observations) -> Array:
    return np.arctan2(observations[:, GAP_SIN], observations[:, GAP_COS], dtype=float)


def steer(nominal: Nominal, observations: Observations, phase: Array, slip: Array) -> Array:
    """The governor action: nearly time-optimal far from synchronism, and linear close to it."""
    inertia, authority = nominal.follower.inertia_pu_s2, nominal.governor_authority_pu
    most = authority / inertia
    slip_gain = min(_SLIP_GAIN_PER_S, 0.6 / nominal.control_period_s)
    phase_gain = slip_gain / 3
    # Aim at the whole turn nearest to where full braking would stop.
    phase = phase - TURN * np.rint((phase + slip * np.abs(slip) / (2 * most)) / TURN)
    knee = _BRAKING_SHARE * most / phase_gain
    wanted = -np.sign(phase) * (np.sqrt(knee**2 + 2 * _BRAKING_SHARE * most * np.abs(phase)) - knee)
    drag = nominal.follower.damping_pu_s * observations[:, OWN_SPEED]
    drive = inertia * slip_gain * (wanted - slip) + drag
    # Once on the bus, the machine idles until load sharing takes over.
    return np.where(observations[:, BREAKER] == CLOSED, 0.0, drive / authority)


def within_window(
    nominal: Nominal, governor: Array, phase: Array, slip: Array, shares: tuple[float, float]
) -> Flags:
    """Whether phase and slip will be within these shares of their limits when the contacts meet."""
    delay = nominal.breaker_delay_s
    push = np.clip(governor, -1, 1) * nominal.governor_authority_pu / nominal.follower.inertia_pu_s2
    gained = push * min(delay, nominal.control_period_s)
    advanced = wrap(phase + (slip + 0.5 * gained) * delay)
    in_phase = np.abs(advanced) <= shares[0] * nominal.phase_limit_rad
    return in_phase & (np.abs(slip + gained) <= shares[1] * nominal.slip_limit_rad_s)


def actions(governor: Array, close: Flags) -> Array:
    return np.column_stack([governor, np.where(close, 1.0, -1.0)])
