"""What a learner needs to see of the approach, and would be slow to work out for itself.

It has no model of the leader, the load or an attacker, and serves any follower and any PMUs.
"""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.filters.base import Filter
from gym_gensync.sensors.observation import OWN_SPEED
from gym_gensync.sensors.voltmeter import voltage_window
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import pmu_places, pmu_readings

_RATES, _MOST_AHEAD = 6, 20
_SUMS, _ANGLES = 1 + _RATES, 3 + _RATES  # Places in the state, after the time and the rates.
_LAST_S, _MEMORY_S = 3.0, 3.0
# Each of these is a share of its limit, and is cut off where the window is out of reach anyway.
_NEAR = (-4.0, 4.0, 2.0)
_ANY = (-100.0, 100.0, 0.3)


class MotionFilter(Filter):
    """Appends the time left, the PMUs' vote, where braking would stop, and how the bus moves."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self._told, names = nominal, nominal.spaces.observation_names
        self._places = pmu_places(names, nominal.pmus)
        self._voltage = [place for place, name in enumerate(names) if name == "voltage_gap_pu"]
        self._braking = nominal.governor_authority_pu / nominal.follower.inertia_pu_s2
        if nominal.setters:
            self._braking = nominal.setters.speed_rate_rad_s2 / 2
        self.entries = {
            **dict.fromkeys(("time_left", "last_seconds"), (0.0, 1.0, 0.5)),
            **dict.fromkeys(("voted_sin", "voted_cos", "stop_sin", "stop_cos"), (-1.0, 1.0, 0.7)),
            **dict.fromkeys(("phase_share", "slip_share", "discord_share"), _NEAR),
            **dict.fromkeys(("forecast_phase_share", "forecast_slip_share"), _NEAR),
            **dict.fromkeys(["voltage_share"] * len(self._voltage), _NEAR),
            **{f"bus_rate_{age}_rad_s": _ANY for age in range(_RATES)},
        }
        self.state_size = _ANGLES + nominal.pmus
        # From the middle of the last two frames to the contact, in whole steps and a part of one.
        steps = (nominal.latency_s + nominal.breaker_delay_s) / nominal.control_period_s + 0.5
        self._ahead = np.minimum(steps - np.arange(min(steps, _MOST_AHEAD)), 1.0)

    def _advance(
        self,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
    ) -> None:
        told, angles = self._told, observations[:, self._places[:, 2]]
        gaps, slips, fresh = pmu_readings(observations, self._places)
        state = np.where(starts[:, None], 0.0, state)
        time_s = state[:, 0] + ~starts * told.control_period_s
        # A PMU's rate is 0 at the start, and stays as it was if a frame is lost.
        rates = (angles - state[:, _ANGLES:]) * ~starts[:, None] / told.control_period_s
        rate = _median(np.where(fresh, rates, state[:, 1:2]))
        now, before, earlier = -np.diff(np.column_stack([rate, state[:, 1:4]])).T
        fits = np.column_stack([now + earlier, before]) * before[:, None]
        sums = state[:, _SUMS:_ANGLES] * np.exp(-told.control_period_s / _MEMORY_S) + fits
        following[:] = np.column_stack([time_s, rate, state[:, 1:_RATES], sums, angles])
        # Any sine obeys x₂ = c x₁ − x₀. With c fitted to the rate's changes, that forecasts it.
        factor, turned = (sums[:, 0] / (sums[:, 1] + 1e-9)).clip(-2, 2), -rate / 2
        for share in self._ahead:
            now, before = factor * now - before, now
            turned, rate = turned + (rate + now * share / 2) * share, rate + now * share

        apart = wrap(gaps - gaps[:, :1])
        middle, slip = _median(apart), _median(slips)
        discord = np.sort(np.abs(apart - middle[:, None]))[:, told.pmus // 2]
        speed = observations[:, OWN_SPEED]
        late, gained = (speed - slip) * told.latency_s, speed * told.breaker_delay_s
        forecast = wrap(gaps[:, 0] + middle + gained - turned * told.control_period_s)
        phase = wrap(gaps[:, 0] + middle - late + slip * told.breaker_delay_s)
        stop = phase + slip * np.abs(slip) / (2 * self._braking)
        centre, scale = voltage_window(told.voltage_limits_pu)
        left_s = told.horizon_s - time_s
        added[:] = np.column_stack(
            [
                *(left_s / told.horizon_s, 1 - left_s / _LAST_S),
                *(np.sin(phase), np.cos(phase), np.sin(stop), np.cos(stop)),
                *(phase / told.phase_limit_rad, slip / told.slip_limit_rad_s),
                discord / told.phase_limit_rad,
                *(forecast / told.phase_limit_rad, (speed - rate) / told.slip_limit_rad_s),
                (observations[:, self._voltage] - centre) * scale,
                following[:, 1:_SUMS],
            ]
        )


def _median(values: Array) -> Array:
    """Of each row. This is several times as fast as NumPy's on so few columns."""
    ordered, count = np.sort(values), values.shape[1]
    return (ordered[:, count // 2] + ordered[:, (count - 1) // 2]) / 2
