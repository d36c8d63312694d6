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
    """These were chosen on validation seeds. A tick is whole control periods, of about 0.1 s."""

    lags: int = 20
    """How many past ticks the autoregression reads."""
    plan_ticks: int = 45
    """How far beyond the time of contact it looks for a crest."""
    memory_s: float = 2.0
    """The time over which it averages the forecast's squared errors."""
    deviations: float = 1.5
    """The room for those errors, in standard deviations. It halves by the deadline."""
    late_s: float = 0.15
    """The room for a later frame or a slower breaker. It vanishes by the deadline."""
    slope_cost_s2: float = 0.6
    """How much the bus's acceleration, in rad/s², counts against meeting it at that moment."""
    wait_cost_per_s: float = 0.4
    """How much each second until then counts. Needing the setter's full rate costs 1."""


@entry_point
def _extend(weights: Array, series: Array) -> None:
    for tick in range(len(weights), len(series)):
        for lag in range(len(weights)):
            for row in range(series.shape[1]):
                series[tick, row] += weights[lag, row] * series[tick - len(weights) + lag, row]


def forecast(weights: Array, bends: Array, ticks: int) -> Array:
    """Continue each row of second differences, and sum them into the change of the first."""
    series = np.concatenate([bends.T.copy(), np.zeros((ticks, len(bends)))])
    _extend(weights.T.copy(), series)
    return series[-ticks:].cumsum(axis=0).T


class SwingExpert(BatchController):
    """Meets a swinging bus with a real machine. It raises ValueError for any other follower."""

    by_row, settings = True, Settings()

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self._real = RealFollower(nominal, "SwingExpert")
        self.observation_names, self.action_names = nominal.spaces.observation_names, REAL_ACTIONS
        self._places = pmu_places(self.observation_names, nominal.pmus)
        self._stride = max(round(0.1 / nominal.control_period_s), 1)
        self._tick_s = self._stride * nominal.control_period_s
        lead_s = nominal.latency_s + nominal.breaker_delay_s
        self._lead = int(lead_s / self._tick_s) + 1
        self._lates_s = self.settings.late_s * np.arange(-1, 7) / 6
        knots = np.arange(-2, self._lead + self.settings.late_s / self._tick_s + 1)
        spline = CubicSpline(knots * self._tick_s, np.eye(len(knots)))
        self._at_contact = np.array([spline(lead_s + self._lates_s, order) for order in (0, 1)])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Learn from the new frames, steer to a crest, and close if the forecast allows."""
        nominal, settings, real, tick_s = self.nominal, self.settings, self._real, self._tick_s
        gaps, _, fresh = pmu_readings(observations, self._places)
        read, rows = observations[:, self._places[:, 2]].astype(float), np.arange(len(starts))
        if starts.any():
            eye, past = np.eye(settings.lags), np.zeros((settings.lags + 2) * self._stride)
            first = 0.0, read, past, 0 * eye[0], eye.ravel(), 1e-4
            state = [np.where(starts[:, None], *own) for own in zip(first, state or first)]
        age_s, angles, past, weights, spread, variance = state

        # The PMUs vote on how far the bus moved, and the forecast stands in for a lost frame.
        moves = np.diff(past[:, :: self._stride])
        bends, seen = np.diff(moves), fresh.mean(axis=1, keepdims=True) > 0.5
        expected = past[:, -self._stride] + moves[:, -1] + np.einsum("nk,nk->n", weights, bends)
        expected = expected[:, None] - past[:, -1:]
        moved = np.median(np.where(fresh, wrap(read - angles), expected), axis=1, keepdims=True)
        angles, miss = np.where(fresh, read, angles + moved), moved - expected
        past = np.hstack([past[:, 1:], past[:, -1:] + moved])
        # This is recursive least squares, in which a frame counts less while the errors are large.
        variance = variance + seen * (miss**2 - variance) * nominal.control_period_s / settings.memory_s
        lever = np.einsum("nij,nj->ni", spread.reshape(*bends.shape, settings.lags), bends)
        gain = seen * lever / ((lever * bends).sum(axis=1, keepdims=True) + variance + 1e-10)
        weights = weights + gain * miss
        spread = spread - np.einsum("ni,nj->nij", gain, lever).reshape(spread.shape)
        state = age_s + nominal.control_period_s, angles, past, weights, spread, variance

        # The central reading is as far from the truth as it may be from an honest PMU.
        gaps = gaps + read - angles
        apart = np.abs(wrap(gaps[:, :, None] - gaps[:, None]))
        central = apart.sum(axis=2).argmin(axis=1)
        gap = gaps[rows, central, None]
        doubt = np.sort(apart[rows, central])[:, nominal.pmus - nominal.spoofed_pmus - 1, None]
        ticks = past[:, self._stride - 1 :: self._stride] - past[:, -1:]
        ahead = forecast(weights, np.diff(ticks, 2), self._lead + settings.plan_ticks)
        course = np.hstack([ticks[:, -3:], (ahead - ticks[:, -2:-1]).cumsum(axis=1)])
        # The model's answer to one miss says how far the misses have grown by the time of contact.
        impulse = np.zeros_like(weights) + (np.arange(settings.lags) == settings.lags - 1)
        growth = 1 + ((1 + forecast(weights, impulse, self._lead)) ** 2).sum(axis=1, keepdims=True)
        patience = 1 - (age_s / nominal.horizon_s) ** 2
        room = settings.deviations * (1 + patience) / 2 * np.sqrt((variance + miss**2) * growth)

        near = course[:, : self._at_contact.shape[2]]
        angle, bus_speed = np.einsum("otk,nk->ont", self._at_contact, near)
        speed, push = observations[:, OWN_SPEED, None], real.acceleration(observations)[:, None]
        # A slow breaker lets both sides run on, whereas a late frame hides only the bus's movement.
        run_s = nominal.breaker_delay_s + self._lates_s * np.array([0, 1])[:, None, None]
        phase = np.abs(wrap(gap + (speed + push * run_s / 2) * run_s - angle))
        safe = phase + room + np.maximum(doubt, nominal.pmu_offset_rad) < nominal.phase_limit_rad
        safe &= np.abs(speed + push * run_s - bus_speed) + room / tick_s < nominal.slip_limit_rad_s
        close = (safe | (self._lates_s > settings.late_s * patience)).all(axis=(0, 2))
        close &= (seen & (age_s > 2 * settings.lags * tick_s))[:, 0]
        close &= real.voltage_is_matched(observations, 0.5)

        # Each moment ahead has a tangent. The aim is in the middle of the room for lateness.
        before, middle, after = course[:, :-4], course[:, 2:-2], course[:, 4:]
        pace, slope = (after - before) / (4 * tick_s), (after + before - 2 * middle) / (2 * tick_s) ** 2
        until_s = tick_s * np.arange(pace.shape[1]) - nominal.latency_s
        phase, slip = gap - middle + pace * (until_s - self._lates_s.mean() * patience), speed - pace
        # This is the peak acceleration of the smoothest way there, given a second's grace.
        span_s = np.abs(until_s) + 1
        effort = (np.abs(slip) + 6 * np.abs(wrap(phase + slip * until_s / 2)) / span_s) / span_s
        cost = (effort / real.setters.speed_rate_rad_s2) ** 2 + (settings.slope_cost_s2 * slope) ** 2
        cost += np.where(until_s > nominal.breaker_delay_s, settings.wait_cost_per_s * until_s, np.inf)
        best = rows, cost.argmin(axis=1)
        governor = real.move_speed(observations, phase[best], slip[best])
        return np.column_stack([governor, close, real.move_voltage(observations)]), state
