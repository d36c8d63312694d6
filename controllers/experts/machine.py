"""An expert for a steam unit whose data are unknown: learn its response, and plan with that.

The action moves a set point, which the speed follows through a deadband and two lags. With its
valve shut, only friction brakes the machine. It measures its own acceleration exactly, so an
unscented Kalman filter can learn these six parameters within seconds. At each step the learned
model tries plans of the form "head for one set point, and after so many seconds for another". The
best passes soon and centrally through the window in which closing is safe, once the voltage
matches. The phase is the median of the sensors' (PMUs') readings, which one liar cannot move far.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.maths import clip, wrap
from gym_gensync.sensors.observation import OWN_SPEED, SLIP_FILTER_S
from gym_gensync.task.nominal import Nominal

from ..median import MedianSynchronizer
from ..steering import actions

_PLANS, _STEP_S, _LOOK_S = 32, 0.25, 20.0
# A typical unit's gain (1/s), valve lag (s), prompt share of the torque, turbine lag (s), deadband
# (rad/s) and braking (rad/s²). The filter's state is the valve, and then these logarithms.
_GUESS = np.log([1.5, 0.5, 0.3, 7.0, 0.23, 0.58])
# A plan is a set point, a wait and another set point. A try is such a triple, and how much of the
# last plan to add to it: the first try keeps that plan, most nudge it, and the rest start anew.
_TRIES, _RANDOM = np.ones((128, 4, _PLANS)), np.random.default_rng(0)
_TRIES[:, :3] = _RANDOM.normal(size=(128, 3, _PLANS)) * np.linspace(0, 1.7, _PLANS) ** 2
_TRIES[..., -12:] = _RANDOM.uniform([-6, 0, -6, 0], [6, 12, 6, 0], (128, 12, 4)).swapaxes(1, 2)


class Settings(NamedTuple):
    """These were chosen on validation seeds."""

    doubt: float = 0.6
    """The standard deviation of each parameter's logarithm at the start."""
    misfit: float = 0.2
    """The share of a step's change in acceleration that the model need not explain."""
    haste_per_s: float = 0.07
    """The cost of a second's wait, where a phase error or a slip at its limit costs 1."""
    effort_s2: float = 0.06
    """The cost of the set point's squared lead at contact, so that a plan keeps a reserve."""
    share: float = 0.9
    """It closes only within this share of each limit, after allowing for the sensors' errors."""


@equation
def _respond(model: Any, valve: Any, push: Any, lead: Any) -> tuple[Any, Any]:
    """One step of the valve and of the acceleration ``push``, both in rad/s²."""
    gain, valve_pace, prompt, turbine_pace, band, braking = model
    asked = gain * (lead - np.minimum(np.maximum(lead, -band), band))
    moved = np.maximum(valve_pace * (asked - valve), -braking - valve)
    lagging = turbine_pace * (valve + moved * (1 - prompt) / 2 - push)
    return valve + moved, push + prompt * moved + lagging


def _stepped(logarithms: Array, step_s: float) -> Array:
    """The parameters, with each lag as the share of its way that it goes in one step."""
    model: Array = np.exp(logarithms)
    model[1:4:2] = 1 - np.exp(-step_s / model[1:4:2])
    return model


@entry_point
def _search(rows: Array, models: Array, tries: Array, weights: Any, work: Array) -> None:
    """Simulate each row's tries side by side, which vectorises, and keep the best plan."""
    # A row holds these five states, the plan, and its timing. Each try is a column of ``work``.
    phase, slip, push, valve, point, cost = work[0], work[1], work[2], work[3], work[4], work[8]
    per_phase, per_slip, haste, effort = weights[0] ** -2, weights[1] ** -2, weights[2], weights[3]
    for row in range(len(rows)):
        m, (ready_s, left_s, reach, count) = models[row], rows[row, 8:]
        model, own = (m[0], m[1], m[2], m[3], m[4], m[5]), int(count) % len(tries)
        for j in range(8):
            for i in range(_PLANS):
                nudge, kept = (tries[own, j - 5, i], tries[own, 3, i]) if j >= 5 else (0.0, 1.0)
                work[j, i], cost[i] = nudge + kept * rows[row, j], np.inf
        for step in range(max(int(left_s / _STEP_S), 1)):
            if haste * step * _STEP_S > cost[0]:
                break
            early_s = max(min(ready_s, left_s - _STEP_S) - (step + 1) * _STEP_S, 0.0)
            for i in range(_PLANS):
                first = clip(work[6, i] / _STEP_S - step, 0.0, 1.0) * reach
                moved = point[i] + clip(work[5, i] - point[i], -first, first)
                moved += clip(work[7, i] - moved, first - reach, reach - first)
                midway = slip[i] + push[i] * (_STEP_S / 2)
                opened, after = _respond(model, valve[i], push[i], (point[i] + moved) / 2 - midway)
                angle, speed = wrap(phase[i] + midway * _STEP_S), midway + after * (_STEP_S / 2)
                # The breaker can also close between these coarse steps.
                off = per_phase * max(abs(angle) - abs(speed) * (_STEP_S / 4), 0.0) ** 2
                off += per_slip * speed**2 + effort * (moved - speed) ** 2
                cost[i] = min(cost[i], off + (haste * step * _STEP_S + 10 * early_s))
                phase[i], slip[i], push[i], valve[i], point[i] = angle, speed, after, opened, moved
        rows[row, 5], rows[row, 6], rows[row, 7] = work[5:8, cost.argmin()]


class MachineExpert(MedianSynchronizer):
    """Learns and plans on a steam unit. Other real machines answer well to the shared steering."""

    by_row = True
    settings = Settings()

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        nominal.require_setters("MachineExpert moves a real machine's set points")
        if nominal.pmus <= 2 * nominal.spoofed_pmus:
            raise ValueError("MachineExpert takes a vote, so pmus must be over twice spoofed_pmus")
        self._lead = self.observation_names.index("speed_set_point_gap_rad_s")
        error_pu = nominal.voltage_offset_pu + 3 * nominal.voltage_noise_std_pu
        self._room_pu = self.settings.share * np.ptp(nominal.voltage_limits_pu) / 2 - error_pu
        if self._room_pu <= 0:
            raise ValueError("voltage_limits_pu is too narrow for the voltmeter's error")
        doubt = np.diag([1e-8] + [self.settings.doubt**2] * 6)
        # The filter's mean and covariance, then the four readings and the plan of ``_plan``.
        self._first = np.concatenate([[0], _GUESS, doubt.ravel(), np.zeros(7)])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Steer, and close at the best moment of a pass through the window."""
        told, real, share = self.nominal, self.real, self.settings.share
        assert real is not None
        (phase, slip, _), period_s = self.reading(observations), told.control_period_s
        kept, last, jitter, stale_s = state or (self._first, None, 0.0, 0.0)
        is_calm, bus = real.bus_is_calm(observations, slip, last, starts)
        kept, (bus_speed, age_s) = np.where(starts[:, None], self._first, kept), bus.T
        phase, push = phase - bus_speed * told.latency_s, real.acceleration(observations)
        # Noise and swings of the bus both spoil the readings, and both stir its measured speed.
        change = np.abs(bus - (bus if last is None else last))[:, 0]
        jitter = np.where(starts, 0.0, jitter + (4 * change - jitter) * min(period_s, 1.0))
        stale_s = (stale_s + period_s) * (observations[:, self._places[:, -1]] == 0)
        blur = told.pmu_offset_rad + jitter * SLIP_FILTER_S + abs(bus_speed) * stale_s.max(axis=1)
        miss_pu, room_pu = abs(real.voltage_excess(observations)), self._room_pu
        ready_s = np.maximum(miss_pu - room_pu / 2, 0) / real.setters.voltage_rate_pu_s
        if told.machine.governor.model == "TGOV1":
            speed = self._plan(observations, kept, phase, slip, ready_s, age_s)
        else:
            speed = real.move_speed(observations, phase, slip)
        # The errors as shares of their limits: at contact, with a slow breaker, and a step later.
        delay_s = told.breaker_delay_s + np.array([[0], [told.breaker_lateness_s], [period_s]])
        angle = (abs(wrap(phase + slip * delay_s)) + blur) / told.phase_limit_rad
        worst = np.maximum(angle, (abs(slip + push * delay_s) + jitter) / told.slip_limit_rad_s)
        is_best = (angle[2] > angle[0]) | (worst[2] > share) | (age_s + delay_s[2] > told.horizon_s)
        close = is_calm & is_best & (miss_pu < room_pu) & (worst[0] < share) & (worst[1] < 1)
        chosen = np.column_stack([actions(speed, close), real.move_voltage(observations)])
        return chosen, (kept, bus, jitter, stale_s)

    def _learn(self, kept: Array, lead: Array, before: Array, now: Array) -> tuple[Array, Array]:
        """One step of the unscented filter, from the acceleration before it and the one now."""
        period_s = self.nominal.control_period_s
        root = np.linalg.cholesky(kept[:, 7:56].reshape(-1, 7, 7) + 1e-4 * period_s * np.eye(7))
        points = kept.T[:7, None] + np.concatenate([root.T, -root.T]).swapaxes(0, 1)
        points[0], expected = _respond(_stepped(points[1:], period_s), points[0], before, lead)
        middle = (joint := np.concatenate([points, expected[None]])).mean(axis=1)
        apart = np.ascontiguousarray((joint - middle[:, None]).T)
        both = apart.swapaxes(1, 2) @ apart / 2
        variance = both[:, 7, 7] + (self.settings.misfit * (now - before)) ** 2 + 1e-6
        gain = both[:, :7, 7] / variance[:, None]
        mean = middle[:7].T + gain * (now - middle[7])[:, None]
        mean[:, 1:] = np.clip(mean[:, 1:], _GUESS - 4, _GUESS + 4)
        return mean, both[:, :7, :7] - gain[..., None] * both[:, 7:, :7]

    def _plan(self, observations: Observations, kept: Array, *given: Array) -> Array:
        """Learn from the last step, improve the plan, and update ``kept`` in place."""
        told, own, (phase, slip, ready_s, age_s) = self.nominal, self.settings, given
        assert self.real is not None
        push, lead = self.real.acceleration(observations), observations[:, self._lead].astype(float)
        last_lead, last_push, last_point, rate, *plan = kept.T[56:]
        mean, covariance = self._learn(kept, (lead + last_lead) / 2, last_push, push)
        # The setter's top rate is the fastest that it has yet been seen to move.
        point, period_s = observations[:, OWN_SPEED] + lead, told.control_period_s
        rate = np.where(age_s > 0, np.maximum(rate, np.abs(point - last_point) / period_s), 0.05)
        # Braking is unknown until the valve has shut, and a plan that overrates it cannot recover.
        wary = mean.T[1:] - np.outer([0, 0, 0, 0, 0, 1], np.sqrt(covariance[:, 6, 6]))
        left_s = np.minimum(told.horizon_s - age_s - period_s, _LOOK_S)
        rest = ready_s, left_s, rate * _STEP_S, np.rint(age_s / period_s)
        rows = np.column_stack([phase, slip, push, mean[:, 0], slip + lead, *plan, *rest])
        weights = told.phase_limit_rad, told.slip_limit_rad_s, own.haste_per_s, own.effort_s2
        _search(rows, _stepped(wary, _STEP_S).T.copy(), _TRIES, weights, np.empty((9, _PLANS)))
        first, wait_s, second = rows.T[5:8]
        first = np.where(wait_s > period_s / 2, first, second)
        later = push, point, rate, first, np.maximum(wait_s - period_s, 0), second
        kept[:] = np.column_stack([mean, covariance.reshape(-1, 49), lead, *later])
        return (first - slip - lead) / (rate * period_s)
