"""Finding the clocks' offset from a coarse relay, without taking the relay's data on trust.

``probing`` keeps the offsets that it can prove possible, which fails if the relay's window is not
as told. This keeps a probability for each offset in each of several worlds: the one that it was
told of, and others with another window, staler readings or a drifting clock. After each poll it
goes where the next will teach most. That finds both edges of the window, and the truth lies midway.
It closes once nearly sure, or on the last step if the odds are better than ten to one.
"""

from typing import Any, NamedTuple

import numpy as np
from scipy.fft import irfft, rfft
from scipy.special import entr, ndtr

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.task.nominal import Nominal

from ..probing import ProbingSynchronizer

_GAPS = wrap(np.linspace(0, TURN, 160, endpoint=False))  # Where, by the PMUs, the truth may lie.
_SHIFTS = rfft(np.eye(len(_GAPS), dtype=np.float32))  # Each turns a spectrum to one of those gaps.
# A world scales the told window, drift and age. Its edges are blurred to meet its neighbours'.
_WORLDS = [(1, 0, age) for age in (1, 2, 3, 4)] + [(1.2**n, 0, 1) for n in range(-5, 7) if n]
_WORLDS += [(1, way * drift, 1) for way in (-1, 1) for drift in (1, 8, 18, 32)]


class Doubt(NamedTuple):
    trust: float = 0.25
    """The prior probability of the world that it was told of."""
    blur_rad: float = 0.03
    """The doubt in where the follower stands, at a reading and at contact."""
    early_risk: float = 0.002
    """The chance of an unsafe closure that it takes while there is time to probe."""
    stride: float = 0.7
    """The share of its reach between two polls beyond which an aim costs more than one poll."""


def _bin(angle_rad: Any) -> Any:
    return np.rint(angle_rad / _GAPS[1]).astype(int) % len(_GAPS)


class BlindExpert(ProbingSynchronizer):
    """The expert for ``GenSyncChallenge/Blind-v0``. It reads the PMUs as ``probing`` does."""

    by_row = True
    doubt = Doubt()

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal, hold=False)
        self._reader, self.closes_on = self.closes_on, None  # type: ignore[assignment]
        relay, (trust, blur, *_), apart = nominal.local_relay, self.doubt, np.abs(_GAPS)
        windows, drifts, ages = np.transpose(_WORLDS)[..., None]
        edges = np.hypot(blur, 0.06 * relay.window_rad * windows * (windows != 1))
        closed = ndtr((relay.window_rad * windows - apart) / edges).clip(0.002, 0.998)
        safe = ndtr((nominal.phase_limit_rad - apart) / np.hypot(blur, relay.error_rad))
        # Each chance is a convolution round the circle, and so a product of spectra.
        kernels = [closed, entr(closed) + entr(1 - closed), safe + 0 * closed]
        self._kernels = rfft(np.array(kernels, np.float32))
        self._drifts = drifts[:, 0] * max(nominal.clock_drift_rad_s, 5e-4)
        back_s = np.arange(1e-9, min(relay.poll_s, 4 * relay.age_s + 1), nominal.control_period_s)
        recent = back_s <= relay.age_s * ages + 2e-9
        self._ages = (recent / recent.sum(axis=1, keepdims=True)).astype(np.complex64)
        worlds = [trust] + [(1 - trust) / (len(ages) - 1)] * (len(ages) - 1)
        offsets = 0.01 + (apart <= nominal.clock_offset_rad + 0.1)
        self._prior = np.outer(worlds, offsets).ravel().astype(np.float32)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Weigh each poll, choose where to stand for the next, and close when the odds are good."""
        told, doubt, poll_s = self.nominal, self.doubt, self.nominal.local_relay.poll_s
        sizes, step_s = (len(self._ages.T), 3, len(_GAPS), self._prior.size), told.control_period_s
        blank = (np.zeros((len(starts), size), np.float32) for size in sizes)
        memory, past, plan, risks, belief = state or (None, *blank)
        found, memory = self._reader.update(observations, memory, starts)
        ahead = found.phase_rad - self._reader.clock_offsets(memory)[0][:, 0]
        gap = (ahead - found.slip_rad_s * told.breaker_delay_s / 2)[:, None]
        past = np.where(starts[:, None], gap, np.hstack([gap, past[:, :-1]]))
        # A plan is the time, the time since the last poll, and the gap at which it aims.
        plan = np.where(starts[:, None], [0, poll_s, 0], plan + np.array([step_s, step_s, 0]))
        if (rows := np.flatnonzero(starts | (observations[:, self._fresh] > 0.5))).size:
            time_s, wait_s, _ = np.hsplit(plan[rows], 3)
            stood = (self._ages @ _SHIFTS[_bin(past[rows])]) * _SHIFTS[_bin(-self._drifts * time_s)]
            is_open, fits = observations[rows, self._fresh - 1] < 1, irfft(self._kernels[0] * stood)
            odds = np.where(starts[rows, None], self._prior, belief[rows]).reshape(fits.shape)
            odds *= np.abs(is_open[:, None, None] - fits)
            odds /= odds.sum(axis=(1, 2), keepdims=True)
            later = rfft(odds) * _SHIFTS[_bin(self._drifts * (time_s + wait_s))]
            closed, noise, safe = irfft(np.einsum("nwk,cwk->cnk", later, self._kernels))
            way = np.abs(wrap(_GAPS - gap[rows])) / self._reach_rad
            polls = (np.sqrt(way / doubt.stride) * poll_s / wait_s.clip(poll_s)).clip(1)
            # The information in a reading. Preferring near aims leaves a sweep no slivers.
            worth = (entr(closed) + entr(1 - closed) - noise) / polls * np.exp(-0.1 * way)
            probe, best = _GAPS[worth.argmax(axis=1)], _GAPS[safe.argmax(axis=1)]
            return_s = poll_s * np.sqrt(np.abs(wrap(probe - best)) / self._reach_rad)
            is_last = (time_s + wait_s)[:, 0] + return_s + step_s > told.horizon_s
            is_known = 1 - safe.max(axis=1) < np.where(is_last, 1 / 11, doubt.early_risk)
            plan[rows, 1], plan[rows, 2] = 0, np.where(is_known, best, probe)
            risks, belief = risks.copy(), belief.copy()
            risks[rows], belief[rows] = 1 - safe, odds.reshape(len(rows), -1)
        allowed = np.where(plan[:, 0] + 1.01 * step_s > told.horizon_s, 1 / 11, doubt.early_risk)
        phase, close = wrap(gap[:, 0] - plan[:, 2]), risks[range(len(gap)), _bin(ahead)] < allowed
        chosen = self.steered(observations, phase, found.slip_rad_s, close, (np.inf, 0.7))
        return chosen, (memory, past, plan, risks, belief)
