"""A synchronizer that learns how the bus swings, and meets it at the crest of a swing.

An oscillating load rocks a small grid faster than a generator can follow. The sensors of the bus's
angle (PMUs) report late and the breaker takes time, so a match that is seen now is gone at contact.
This controller votes out a lying PMU, and forecasts the angle by an autoregression that it fits
during the episode. At a crest the bus's speed is steady for a moment, so it picks one that is easy
to reach, and steers onto the tangent to the angle there. It closes when the forecast is safe, with
room for its recent errors and for longer delays than it was told, which no observation can reveal.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import OWN_SPEED
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import pmu_places, pmu_readings

from ..setters import REAL_ACTIONS, RealFollower


class Settings(NamedTuple):
    lags: int = 16
    """How many past ticks the forecast reads. A tick is the whole steps nearest to 0.1 s."""
    plan_ticks: int = 40
    """How far beyond the time of contact it looks for a crest."""
    memory_s: float = 2.0
    """The time over which it averages the forecast's squared errors."""
    deviations: float = 1.5
    """The room for those errors, in standard deviations. It halves as the deadline nears."""
    late_s: float = 0.16
    """The room for a later frame or a slower breaker. It is gone at 85% of the horizon."""
    slope_cost_s2: float = 0.6
    """How much each rad/s² of the bus's acceleration counts against meeting it at that moment."""
    wait_cost_per_s: float = 0.4
    """How much each second until then counts. To need the setter's full rate costs 1."""


class Forecast(NamedTuple):
    """The errors at contact, of shape (late frame or slow breaker, how late, episode)."""

    phase: Array
    slip: Array
    phase_room: Array
    slip_room: Array
    doubt: Array
    """How far the PMU that it goes by may be from an honest one."""


def _patience(spent: Array) -> Array:
    return 1 - (spent / 0.85).clip(0, 1) ** 3


@entry_point
def extend(weights: Array, series: Array) -> None:
    """Add to each entry after the first ``len(weights)`` the weighted sum of those before it."""
    for tick in range(len(weights), len(series)):
        for lag in range(len(weights)):
            now, weight, then = series[tick], weights[lag], series[tick - len(weights) + lag]
            for row in range(len(now)):
                now[row] += weight[row] * then[row]


class SwingExpert(BatchController):
    """Meets a swinging bus. It needs a real machine, an honest PMU and four frames a second."""

    by_row, settings = True, Settings()

    stops_at_contact = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self._real = RealFollower(nominal, "SwingExpert", "fixed")
        if nominal.pmus <= nominal.spoofed_pmus:
            raise ValueError("SwingExpert needs an honest PMU: pmus must exceed spoofed_pmus")
        if nominal.control_period_s > 0.25:
            raise ValueError("SwingExpert needs control_period_s <= 0.25 to see a swing of 2 Hz")
        self.observation_names, self.action_names = nominal.spaces.observation_names, REAL_ACTIONS
        self._places = pmu_places(self.observation_names, nominal.pmus)
        self._stride = max(round(0.1 / nominal.control_period_s), 1)
        self._tick_s = tick_s = self._stride * nominal.control_period_s
        self._lead_s = nominal.latency_s + nominal.breaker_delay_s
        self._lates_s = self.settings.late_s * np.arange(-1, 9)[:, None] / 8
        knots_s = np.arange(-2 * tick_s, self._lead_s + self.settings.late_s + 2 * tick_s, tick_s)
        spline = CubicSpline(knots_s, np.eye(len(knots_s)))
        self._at_contact = np.array([spline(self._lead_s + self._lates_s[:, 0], n) for n in (0, 1)])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Learn, decide and steer. Inside, the last axis of each array is the episode."""
        nominal, settings, real, tick_s = self.nominal, self.settings, self._real, self._tick_s
        gaps, _, fresh = (own.T.copy() for own in pmu_readings(observations, self._places))
        read, lags = observations.T[self._places[:, 2]].astype(float), settings.lags
        if starts.any():
            # It first expects a steady speed, give or take 1 in a weight and 0.01 rad in a frame.
            blank = np.zeros((lags + 2) * self._stride)
            new: Any = 0, read.T, blank, blank[:lags], np.eye(lags).ravel(), 0.01**2
            state = [np.where(starts[:, None], *own) for own in zip(new, state or new, strict=True)]
        steps, angles, past, weights, spread, variance = (own.T.copy() for own in state)

        # The PMUs vote on how far the bus moved, and the forecast stands in for a lost frame.
        ticks, seen = past[:: self._stride], fresh.mean(axis=0) > 0.5
        bends = np.diff(ticks, 2, axis=0)
        expected = 2 * ticks[-1] - ticks[-2] + sum(weights * bends)
        votes = np.sort(np.where(fresh, wrap(read - angles), expected), axis=0)
        moved = (votes[len(votes) // 2] + votes[(len(votes) - 1) // 2]) / 2
        angles, miss = np.where(fresh, read, angles + moved), moved - expected
        past = np.vstack([past[1:] - moved, 0 * moved])
        # This is recursive least squares, in which a frame counts less while the errors are large.
        variance += seen * (miss**2 - variance) * nominal.control_period_s / settings.memory_s
        lever = sum(map(np.multiply, spread.reshape(lags, lags, -1), bends))
        gain = seen * lever / (sum(lever * bends) + variance + 1e-10)
        weights += gain * miss
        spread -= (gain[:, None] * lever).reshape(spread.shape)
        state = [own.T for own in (steps + 1, angles, past, weights, spread, variance)]

        # The model forecasts second differences. Its echo of one miss says how the errors grow.
        ticks, lead = past[self._stride - 1 :: self._stride], int(self._lead_s / tick_s) + 1
        bends, echo = (np.zeros((lags + lead + n, len(starts))) for n in (settings.plan_ticks, 1))
        bends[:lags], echo[lags] = np.diff(ticks, 2, axis=0), 1
        extend(weights, bends)
        extend(weights, echo)
        course = np.vstack([ticks[-3:], (bends[lags:].cumsum(axis=0) - ticks[-2]).cumsum(axis=0)])
        patience = _patience(spent := steps[0] * nominal.control_period_s / nominal.horizon_s)
        room = settings.deviations * (1 + patience) / 2 * np.sqrt(variance + miss**2)
        slip_room = room * np.sqrt(sum(echo[lags:].cumsum(axis=0) ** 2)) / tick_s
        phase_room = room * np.sqrt(sum(echo[lags:-1].cumsum(axis=0).cumsum(axis=0) ** 2))

        # The central reading is trusted only as far as one that must be honest agrees with it.
        gaps, rows = gaps + read - angles, np.arange(len(starts))
        gap = gaps[np.abs(wrap(gaps[:, None] - gaps)).sum(axis=0).argmin(axis=0), rows]
        doubt = np.sort(np.abs(wrap(gaps - gap)), axis=0)[nominal.spoofed_pmus]
        angle, bus_speed = self._at_contact @ course[: self._at_contact.shape[2]]
        speed, push = observations[:, OWN_SPEED].astype(float), real.acceleration(observations)
        # A slow breaker lets both sides run on, whereas a late frame hides only the bus's movement.
        run_s = nominal.breaker_delay_s + np.array([0 * self._lates_s, self._lates_s])
        phase = wrap(gap + (speed + push * run_s / 2) * run_s - angle)
        errors = Forecast(phase, speed + push * run_s - bus_speed, phase_room, slip_room, doubt)
        close = self.closes(errors, observations, spent) & seen & (steps[0] > 2 * len(past))
        governor = real.move_speed(observations, *self._aim(course - gap, speed, patience))
        return np.column_stack([governor, close, real.move_voltage(observations)]), state

    def closes(self, errors: Forecast, observations: Observations, spent: Array) -> Flags:
        """``spent`` is the share of the horizon that has passed."""
        nominal, (phase, slip, phase_room, slip_room, doubt) = self.nominal, errors
        doubt = doubt.clip(nominal.pmu_offset_rad)
        safe = abs(phase) < nominal.phase_limit_rad - phase_room - doubt
        safe &= abs(slip) < nominal.slip_limit_rad_s - slip_room
        safe |= self._lates_s > self.settings.late_s * _patience(spent)
        return safe.all(axis=(0, 1)) & self._real.voltage_is_matched(observations, 0.5)

    def _aim(self, course: Array, speed: Array, patience: Array) -> tuple[Array, Array]:
        """The phase and slip from the best tangent. The course counts from the follower's angle."""
        nominal, settings, tick_s = self.nominal, self.settings, self._tick_s
        rise, fall = course[4:] - course[2:-2], course[2:-2] - course[:-4]
        pace, slope = (rise + fall) / (4 * tick_s), (rise - fall) / (2 * tick_s) ** 2
        wait_s = tick_s * np.arange(len(pace))[:, None] - nominal.latency_s
        phase = pace * (wait_s - self._lates_s.mean() * patience) - course[2:-2]
        # The effort is the peak acceleration on the smoothest way there, given a second's grace.
        slip, span_s = speed - pace, np.abs(wait_s) + 1
        effort = (np.abs(slip) + 6 * np.abs(wrap(phase + slip * wait_s / 2)) / span_s) / span_s
        cost = np.where(wait_s > nominal.breaker_delay_s, settings.wait_cost_per_s * wait_s, np.inf)
        cost = cost + (effort / self._real.setters.speed_rate_rad_s2) ** 2
        best = (cost + (settings.slope_cost_s2 * slope) ** 2).argmin(axis=0), np.arange(len(speed))
        return phase[best], slip[best]
