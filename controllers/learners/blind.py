"""A learned choice of where to probe, with a hand-written belief and steering.

Bayes' rule keeps a histogram of the clocks' offset. After each poll of the relay, a network scores
every aim by the belief around it, the way there and the polls that are left. It learned those
scores by reinforcement. Once one closure is nearly sure, or no poll is left, the controller goes
to the likeliest offset, and closes if the odds pay.
"""

from typing import Any

import numpy as np
from scipy.special import entr, expit

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.control.base import BatchController
from gym_gensync.network import Network
from gym_gensync.sensors.observation import SLIP_ESTIMATE
from gym_gensync.task.nominal import Nominal

from ..steering import gap_now, steer_and_close
from .logits import logits

_BINS = 256
_GAPS = TURN * (np.arange(_BINS) / _BINS - 0.5)
"""Each bin stands for the measured gap at which the true one is zero."""
_AIMS = np.arange(0, _BINS, 2)
_BANDS = np.array([-3, -2, -1.5, -1.15, -1, -0.85, -0.55, -0.3, 0])
_BANDS = np.r_[_BANDS, -_BANDS[-2::-1]]
"""Their edges around an aim, in half-widths of the relay's window."""
INPUTS = (
    *(f"band_{number}" for number in range(len(_BANDS) - 1)),
    *("hit", "information", "way_rad", "distance_rad"),
    *("urgency", "polls_left", "interval_s", "entropy", "chance", "speed_rad_s"),
)
LONGEST_POLL_S = 3.0
"""It learned on no longer wait for a poll, and takes any longer one for this."""
_PAYS, _SETTLING_S, _BLUR_RAD, _FALSE_ANSWER = 10 / 11, 1.3, 0.005, 1e-5


class BlindLearner(BatchController):
    by_row = True
    sure = 0.999
    """The chance of a safe closure at which it stops probing."""

    def __init__(self, nominal: Nominal, network: Network) -> None:
        super().__init__(nominal)
        nominal.require_torque("the policy for Blind gives the follower's torque")
        if not (relay := nominal.local_relay):
            raise ValueError("the policy for Blind reads a relay: add local_relay=True")
        self.network = network
        self.observation_names = (*self.observation_names, "relay_in_window", "relay_is_fresh")
        self._ages = np.ones(min(int(relay.age_s / nominal.control_period_s + 1e-9) + 1, 100))
        self._safe = self._in_phase(_GAPS[:, None] - _GAPS)

    def _in_phase(self, errors: Array) -> Array:
        """The chance of it, at these errors as the relay sees them."""
        nominal = self.nominal
        doubt = nominal.local_relay.error_rad + nominal.clock_drift_rad_s * nominal.horizon_s / 2
        margin = nominal.phase_limit_rad - abs(wrap(errors))
        return (0.5 + margin / (2 * (doubt + _BLUR_RAD))).clip(0, 1)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        nominal, period_s = self.nominal, self.nominal.control_period_s
        slip, relay = observations[:, SLIP_ESTIMATE].astype(float), nominal.local_relay
        gap = gap_now(nominal, observations, slip)
        new: Any = [-period_s, -relay.poll_s, 0, 0], np.ones(_BINS), np.outer(gap, self._ages)
        pairs = zip(new, state or new, strict=True)
        notes, belief, gaps = (np.where(starts[:, None], *own) for own in pairs)
        (time_s, polled_s, aim, wanted), gaps = notes.T, np.c_[gaps[:, 1:], gap]
        time_s += period_s
        left_s = nominal.horizon_s - period_s - time_s
        if (rows := np.flatnonzero(observations[:, -1] > 0.5)).size:
            inside = relay.window_rad - abs(wrap(gaps[rows, :, None] - _GAPS))
            sign = 2 * observations[rows, -2, None, None] - 1
            own = belief[rows] * (expit(sign * inside / _BLUR_RAD).mean(axis=1) + _FALSE_ANSWER)
            belief[rows] = own = own / own.sum(axis=1, keepdims=True)
            chances, interval_s = own @ self._safe, time_s[rows] - polled_s[rows]
            polls, chance = (left_s[rows] - _SETTLING_S) // interval_s, chances.max(axis=1)
            # Of the aims that are nearly the best, it takes the middle one.
            best = (chances > chance[:, None] - 1e-4) @ np.exp(1j * _GAPS)
            polled_s[rows], aim[rows] = time_s[rows], np.angle(best)
            wanted[rows] = np.maximum(np.where(polls < 1, chance, self.sure) - 1e-3, _PAYS)
            if (asks := (polls >= 1) & (chance < self.sure)).any():
                times = 1 / polls.clip(1), polls, interval_s.clip(0, LONGEST_POLL_S)
                facts = np.column_stack([*times, entr(own).sum(axis=1), chance, abs(slip[rows])])
                rows = rows[asks]
                aim[rows] = self._next_aims(own[asks], gap[rows], slip[rows], facts[asks], rows)
        close = abs(slip) < 0.7 * nominal.slip_limit_rad_s
        close &= abs(wrap(gap - aim)) < 0.6 * nominal.phase_limit_rad
        contact = (gap + slip * nominal.breaker_delay_s)[close, None]
        chance = (belief[close] * self._in_phase(contact - _GAPS)).sum(axis=1)
        close[close.copy()] = chance > np.where(left_s < 1.5 * period_s, _PAYS, wanted)[close]
        chosen = steer_and_close(nominal, observations, wrap(gap - aim), slip, close)
        return chosen, (notes, belief, gaps)

    def _next_aims(self, belief: Array, gap: Array, slip: Array, facts: Array, rows: Any) -> Array:
        """Each aim is counted from where braking would stop, and in the direction of the slip."""
        nominal, sign = self.nominal, np.where(slip < 0, -1, 1)
        braking = nominal.governor_authority_pu / nominal.follower.inertia_pu_s2
        stop = np.rint((gap + slip * abs(slip) / (2 * braking)) / TURN * _BINS).astype(int)
        edges = np.rint(_BANDS * nominal.local_relay.window_rad / TURN * _BINS).astype(int)
        places = stop[:, None] + np.outer(sign, np.arange(edges[0], _BINS + edges[-1] + 1))
        seen = np.take_along_axis(belief, places % _BINS, axis=1)
        below = (seen.cumsum(axis=1) - seen / 2).astype("f4")[:, _AIMS[:, None] + edges - edges[0]]
        hit, ways = np.diff(below[..., abs(_BANDS) == 1]).clip(0, 1), _GAPS[_AIMS, None]
        parts = [np.sqrt(np.diff(below).clip(0)), hit, entr(hit) + entr(1 - hit), ways, abs(ways)]
        parts = [
            np.broadcast_to(x, (*hit.shape[:2], x.shape[-1])) for x in (*parts, facts[:, None])
        ]
        chosen = self.choose(np.concatenate(parts, axis=2, dtype="f4"), rows)
        return wrap(stop * TURN / _BINS + sign * ways[chosen, 0])

    def choose(self, inputs: Array, rows: Any) -> Any:
        """The best aim of each of these rows. Training puts a random choice in its place."""
        scores, _ = logits(self.network, inputs.reshape(-1, len(INPUTS)))
        return scores.reshape(len(rows), -1).argmax(axis=1)
