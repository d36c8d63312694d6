"""Closing by a deadline, by keeping synchronism deep inside what can still be reached.

The follower is a mass with a little drag. Of all the ways to match the bus's speed by the deadline,
pushing first and braking last turns it furthest, and the reverse turns it least. Every phase
between those two can be reached, and a closed form gives both. The controller takes the action
after which it can end the most standard deviations inside the limits, at any whole turn.

It measures what it relies on. The follower's own speed and angle have no noise, so a few steps give
its response and the length of a step. A bank of Kalman filters, each with its own guess at the
noise and at how restless the bus is, gives the bus's motion and the risk of closing now.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr, softmax

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import BREAKER, BUS_ANGLE, FRESH, OPEN, OWN_SPEED
from gym_gensync.task.nominal import Nominal

from ..steering import actions, measured_gap, steer

# Each filter takes the noise and the bus's wander to be so many times what it was told.
_NOISES, _WANDERS = (grid.ravel() for grid in np.meshgrid([1, 2.5, 6, 15], [1, 3, 10, 30, 100]))
_FIRST = np.zeros(4), np.zeros(16), np.repeat([0, 0, 100**2, 0, 0.2**2, 0], _NOISES.size)
_SHARES = np.sqrt(np.arange(6) / 6)[:, None, None]  # How much of the slip limit each plan uses.


class Caution(NamedTuple):
    timing_s: float = 0.03
    """The doubt in the breaker's delay and in the PMU's latency, which no observation shows."""
    angle_rad: float = 0.01
    """The doubt in the PMU's fixed error, beyond any that it is told of."""
    straying_rad_s: float = 0.1
    """How fast the doubt in a forecast of the bus's angle grows."""
    ample: float = 6.0
    """With so many standard deviations to spare, it steers as ``autosync`` does, to close early."""
    early_risk: float = 1e-6
    """The chance of an unsafe closure that it takes before the last step, when 1 in 11 pays."""


def reach(push: Any, drag: Any, speed: Any, time_s: Any, wanted: Any, leeway: Any) -> Any:
    """The least and most that ω̇ = ±push − drag ω turns to end near a speed, and any shortfall."""
    felt_s = -np.expm1(-drag * time_s) / drag  # The time, less what the drag takes from a push.
    lacking, ways = wanted - speed * (1 - drag * felt_s), np.reshape([-1, 1], (2, 1, 1, 1))
    reversed_s = np.clip((felt_s - (ways * lacking + leeway) / push) / 2, 0, felt_s)
    lost_s = -np.log1p(np.maximum(-drag * reversed_s, 1e-15 - 1)) / drag - reversed_s
    low, high = speed * felt_s + ways * push * (time_s - felt_s - 2 * lost_s) / drag
    return low, high, np.maximum(np.abs(lacking) - leeway - push * felt_s, 0)


def identify(told: Nominal, sums: Array, last: Array, speed: Array, angle: Array) -> Any:
    """Fit the step's length, push and drag by least squares, with the design data as weak prior."""
    (steps, action, old_speed, old_angle), period_s = np.hsplit(last, 4), told.control_period_s
    pace = (speed + old_speed) / 2
    turned = pace * period_s + wrap(angle - old_angle - pace * period_s)
    sample = np.hstack([action, -pace, speed - old_speed, turned]) * (steps > 0)
    sums = sums.reshape(-1, 4, 4) + sample[:, :, None] * sample[:, None]
    step_s = (0.01 * period_s - sums[:, 1, 3:]) / (0.01 + sums[:, 1, 1:2])
    prior = np.array([told.governor_authority_pu, told.follower.damping_pu_s])
    moments = sums[:, :2, 2] / step_s + 1e-6 * prior / told.follower.inertia_pu_s2
    fit = np.linalg.solve(sums[:, :2, :2] + 1e-6 * np.eye(2), moments[..., None]).clip(1e-4)
    return sums.reshape(-1, 16), step_s, fit[:, 0], fit[:, 1]


def track_bus(told: Any, bank: Array, seen: Array, step_s: Array) -> Any:
    """Step each filter. Also give the bus's angle and speed now, and their variances at contact."""
    angle, speed, aa, av, vv, fit = np.hsplit(bank, 6)  # aa, av and vv are the covariance.
    wander = _WANDERS**2 * (told.bus_model.speed @ told.bus_model.intensity @ told.bus_model.speed)
    angle, aa = angle + speed * step_s, aa + step_s * (2 * av + step_s * (vv + wander * step_s / 3))
    av, vv = av + step_s * (vv + wander * step_s / 2), vv + wander * step_s
    spread = aa + (_NOISES * max(told.noise_std_rad, 1e-3)) ** 2
    gain, error = seen[:, [FRESH]] / spread, seen[:, [BUS_ANGLE]] - angle
    angle, speed = angle + aa * gain * error, speed + av * gain * error
    aa, av, vv = aa - aa * aa * gain, av - aa * av * gain, vv - av * av * gain
    fit = fit - gain * (error**2 + spread * np.log(spread)) / 2
    ahead_s = told.latency_s + told.breaker_delay_s
    doubts = aa + ahead_s * (2 * av + ahead_s * vv), vv + wander * ahead_s
    each = softmax(fit, axis=1) * [angle + speed * told.latency_s, speed, *doubts]
    return np.hstack([angle, speed, aa, av, vv, fit]), *each.sum(axis=2, keepdims=True)


def _chance_beyond(limit: float, mean: Array, variance: Array) -> Any:
    return ndtr((mean - limit) / np.sqrt(variance)) + ndtr((-mean - limit) / np.sqrt(variance))


class DeadlineExpert(BatchController):
    """The expert for ``GenSyncChallenge/Deadline-v0``. It trusts the first PMU."""

    by_row = True
    caution = Caution()

    def __init__(self, nominal: Nominal) -> None:
        nominal.require_torque("the expert for a deadline plans the follower's torque")
        super().__init__(nominal)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Update the estimates, weigh each action, and close if one makes that safe enough."""
        told, caution, seen = self.nominal, self.caution, observations.astype(float)
        last, sums, bank = map(np.where, [starts[:, None]] * 3, _FIRST, state or _FIRST)
        speed, angle = seen[:, [OWN_SPEED]], (measured_gap(seen) + seen[:, BUS_ANGLE])[:, None]
        sums, step_s, push, drag = identify(told, sums, last, speed, angle)
        bank, bus_angle, bus_speed, phase_var, slip_var = track_bus(told, bank, seen, step_s)
        phase, slip, delay_s = wrap(angle - bus_angle), speed - bus_speed, told.breaker_delay_s
        phase_limit, slip_limit = told.phase_limit_rad, told.slip_limit_rad_s
        phase_var += caution.angle_rad**2 + (told.pmu_offset_rad**2 + told.clock_offset_rad**2) / 3
        phase_var += caution.timing_s**2 * (np.minimum(slip**2, slip_limit**2) + bus_speed**2)
        choices = np.linspace(-1, 1, 3 if told.spaces.discrete else 9)
        closing = choices * (not told.spaces.discrete)  # A discrete step that closes cannot push.

        rate = push * closing - drag * speed
        meets = wrap(phase + (slip + rate * delay_s / 2) * delay_s), slip + rate * delay_s
        risks = _chance_beyond(phase_limit, meets[0], phase_var)
        risks += _chance_beyond(slip_limit, meets[1], slip_var + (caution.timing_s * rate) ** 2)
        later_s = (np.ceil(told.horizon_s / step_s - 0.05) - 2 - last[:, :1]) * step_s
        close = risks.min(axis=1) < np.where(later_s[:, 0] < 0, 1 / 11, caution.early_risk)

        gain, left_s = (push * choices - drag * speed) * step_s, later_s.clip(0) + delay_s
        low, high, short = reach(push, drag, speed + gain, left_s, bus_speed, slip_limit * _SHARES)
        middle = phase + (slip + gain / 2) * step_s + (high + low) / 2 - bus_speed * left_s
        phase_room = (high - low) / 2 - np.abs(wrap(middle)) + phase_limit
        phase_room /= np.sqrt(phase_var + (caution.straying_rad_s * left_s) ** 2)
        slip_room = slip_limit * (1 - _SHARES) - short
        slip_room /= np.sqrt(slip_var + (caution.timing_s * push) ** 2)
        danger = np.logaddexp(*-np.minimum([phase_room, slip_room], caution.ample)).min(axis=0)
        hurried = steer(told, observations, phase[:, 0], slip[:, 0]).clip(-1, 1)[:, None]
        best = choices[(danger + 1e-4 * np.abs(choices - hurried)).argmin(axis=1)]
        # The first step only cuts the slip, since braking on a wrong guess cannot be made good.
        best = np.where(starts, -np.sign(slip[:, 0]), best)
        governor = np.where(close, closing[risks.argmin(axis=1)], best)
        governor = np.where(seen[:, BREAKER] == OPEN, governor, last[:, 1])  # The risk assumed so.
        last = np.column_stack([last[:, 0] + 1, governor, speed, angle])
        return actions(governor, close), (last, sums, bank)
