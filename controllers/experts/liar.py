"""An expert for two PMUs, of which one may lie: close if they agree, or else find the liar.

A PMU is a sensor of the grid's angle. While the two readings are close, one aim is safe by both.
If they are still apart shortly before the deadline, the controller judges their whole record.

The grid's motion cancels in the difference of the readings, so that shows the spoof, but not whose
it is. Taking it out of either reading gives two accounts of the grid, and the false one still holds
the spoof. The corners of a step or a ramp make that account far less likely under a Gaussian model
of the grid. A drift or an offset has no corners, but may need a larger load to explain it than the
grid ever carries. If neither sign shows, the breaker stays open until the readings agree.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import OWN_SPEED, SLIP_FILTER_S
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import pmu_places

from ..gains import approach_slip
from ..steering import actions

_FRAME_S, _FEWEST_FRAMES, _MOST_FRAMES, _LEAST_NOISE_RAD = 0.1, 20, 400, 0.001
_LOAD = 2  # The load's place among the states of the bus model.
_LIVELINESSES = 2.0 ** np.arange(-4, 12)  # The factors that it tries on the model's variance.


class Settings(NamedTuple):
    """These were chosen on validation seeds of the standard scenario."""

    steering_s: float = 5.0
    """How long before the deadline it judges, which leaves time to steer to the honest reading."""
    log_odds: float = 7.0
    """The log of the likelihood ratio that convicts. It is high, as the load is not Gaussian."""
    usual_load: float = 1.5
    """An account is credible if its load stays within this many times the swing that was told."""
    excess_load: float = 1.15
    """The other is then false if its load peaks at this many times both that one and the swing."""
    misfit: float = 3.0
    """The factor by which a fit's error may exceed the noise, or the liveliness what was told."""
    noise_margin: float = 2.0
    """How many times the measured noise it keeps from each limit."""
    slip_share: float = 0.8
    """The share of the slip limit within which it closes."""
    gain: float = 0.8
    """The share of an error that it steers away in a frame. Haste pays while a drift grows."""


class Accounts(NamedTuple):
    """What each PMU says of the grid. The PMU is the first axis of the middle three."""

    spoofs: Array
    """The fit to the first reading less the second, at each frame."""
    loads: Array
    """The load at each frame, in units of the swing that was told."""
    odds: Array
    """The log of the likelihood ratio against the other account."""
    liveliness: Array
    wander: Array
    """The error of that fit, as a multiple of the noise."""


def fit_spoof(differences: Array) -> Array:
    """Fit each row with a straight line, or with a ramp between two levels if that is better."""
    frames = np.arange(differences.shape[1])
    hinges = np.maximum(frames - frames[:, None], 0.0)
    hinges -= hinges.mean(axis=1, keepdims=True)
    gram, fits = hinges @ hinges.T, np.empty_like(differences)
    lengths = np.sqrt(np.diag(gram) + np.diag(gram)[:, None] - 2 * gram + 1e-3)
    for row, own in enumerate(differences):
        match = hinges @ own  # A ramp is one hinge minus another, so this tries every ramp.
        corners = np.unravel_index(np.argmax((match - match[:, None]) / lengths), gram.shape)
        # The true corners lie between frames, and the neighbouring hinges make up for that.
        near = hinges.take(np.add.outer(corners, [-1, 0, 1]).ravel(), axis=0, mode="clip")
        line, ramp = (own.mean() + np.linalg.lstsq(x.T, own)[0] @ x for x in (hinges[:1], near))
        fits[row] = line if np.var(own - line) < 1.1 * np.var(own - ramp) else ramp
    return fits


class LiarExpert(BatchController):
    """Closes when two PMUs agree, or else on the one that their record shows to be honest."""

    by_row = True
    settings = Settings()

    def __init__(self, nominal: Nominal) -> None:
        from scipy.linalg import toeplitz

        super().__init__(nominal)
        clock_rad = nominal.clock_offset_rad + nominal.clock_drift_rad_s * nominal.horizon_s
        # An offset exceeds 9/11 of its bound on one side once in 11, a risk that just pays.
        self._room_rad = nominal.phase_limit_rad - 9 / 11 * nominal.pmu_offset_rad - clock_rad
        if nominal.pmus != 2 or nominal.spoofed_pmus > 1 or self._room_rad <= 0:
            raise ValueError("LiarExpert needs two PMUs, one of them true within the phase limit")
        model = nominal.bus_model
        if model is None or model.dynamics[1, _LOAD] != -1 / nominal.leader.inertia_pu_s2:
            raise ValueError("LiarExpert needs the paper's leader, not a recording or real machine")
        self.observation_names = nominal.spaces.observation_names
        self._places = pmu_places(self.observation_names, 2).T
        self._stride = max(round(_FRAME_S / nominal.control_period_s), 1)
        self._frame_s = self._stride * nominal.control_period_s
        frames = round((nominal.horizon_s - self.settings.steering_s) / self._frame_s)
        transition, lagged = model.sampled(self._frame_s)[0], [model.start_covariance]
        while len(lagged) < np.clip(frames, _FEWEST_FRAMES, _MOST_FRAMES):
            lagged.append(transition @ lagged[-1])
        # In this basis an honest record's entries are independent, whatever the noise.
        self._variances, self._basis = np.linalg.eigh(toeplitz(model.angle @ lagged @ model.angle))
        load = toeplitz((lagged @ model.angle)[:, _LOAD], (model.angle @ lagged)[:, _LOAD])
        # Each entry's covariance with the load at each frame, in units of the load's swing.
        self._load = (load @ self._basis).T / np.sqrt(3 * lagged[0][_LOAD, _LOAD])

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Record the readings, judge them when it is time, and steer between those it trusts."""
        nominal, period_s, frames = self.nominal, self.nominal.control_period_s, len(self._basis)
        blank = (0, 0, 0, 0, 0, np.zeros((len(starts), 2 * frames)))
        steps, trusted, last, noise, ages_s, record = state or blank
        steps, trusted = np.where(starts, 0, steps + 1), np.where(starts[:, None], [0, 1], trusted)
        sin, cos, angles, slips, fresh = (observations[:, x].astype(float) for x in self._places)
        ages_s = np.where(fresh + starts[:, None], 0.0, ages_s + period_s)
        frame, between = np.divmod(steps, self._stride)
        kept, record = (frame < frames) & (between == 0), record.reshape(-1, 2, frames).copy()
        record[kept, :, frame[kept]] = np.where(ages_s == 0, angles, np.nan)[kept]
        if (due := kept & (frame == frames - 1)).any():
            trusted[due] = self.judge(record[due])
        speeds = observations[:, [OWN_SPEED]] - slips
        # A PMU's estimate of the grid's speed jitters with its noise, which is thus measured.
        jitter = np.abs(speeds - last) * (period_s + SLIP_FILTER_S)
        noise = np.where(starts[:, None], 0.0, noise + (jitter - noise) * fresh / 20)
        margin = self.settings.noise_margin * noise.min(axis=1)
        gaps = np.arctan2(sin, cos) - speeds * (nominal.latency_s + ages_s)
        state = steps, trusted, speeds, noise, ages_s, record.reshape(-1, 2 * frames)
        gaps, slips, ages_s = (np.take_along_axis(x, trusted, 1) for x in (gaps, slips, ages_s))
        contacts_s = nominal.breaker_delay_s + np.array([0, period_s])
        now, later = (np.abs(wrap(gaps + slips * time_s)).max(axis=1) for time_s in contacts_s)
        # Waiting while a wide gap shrinks leaves a margin for errors that it was not told of.
        close = now + margin <= self._room_rad * np.where(later < now, 0.5, 1.0)
        fastest = np.abs(slips).max(axis=1) + margin / (period_s + SLIP_FILTER_S)
        close &= fastest <= self.settings.slip_share * nominal.slip_limit_rad_s
        close &= ages_s.max(axis=1) < 1.5 * SLIP_FILTER_S
        close &= steps * period_s >= 4 * SLIP_FILTER_S
        middle, slip = wrap(gaps[:, 0] + wrap(gaps[:, 1] - gaps[:, 0]) / 2), slips.mean(axis=1)
        follower, authority = nominal.follower, nominal.governor_authority_pu
        most, gain = authority / follower.inertia_pu_s2, self.settings.gain / self._frame_s
        governor = gain * (approach_slip(middle, slip, most, gain, most) - slip) / most
        governor += follower.damping_pu_s * observations[:, OWN_SPEED] / authority
        return actions(governor, close), state

    def judge(self, record: Array) -> Array:
        """From angles of shape (n, 2, frames), both PMUs' indices, or the honest one's twice."""
        settings, (_, loads, odds, liveliness, wander) = self.settings, self.accounts(record)
        peaks = np.abs(loads).max(axis=2)
        honest = peaks[::-1] > settings.excess_load * np.maximum(peaks, 1)
        # The swing that was told is evidence only where the rest of the model holds.
        honest &= (peaks < settings.usual_load) & (liveliness < settings.misfit)
        honest = np.where(np.abs(odds) > settings.log_odds, odds > 0, honest)
        # A difference that wanders may be a decoy, which is as good a grid as the true one.
        honest &= wander < settings.misfit
        return np.column_stack([honest[1], ~honest[0]]).astype(int)

    def accounts(self, record: Array) -> Accounts:
        seen, record = np.isfinite(record), record.copy()
        for row, pmu in np.ndindex(len(record), 2):
            # Lost frames, which are NaN, are filled in, but only up to where both PMUs have one.
            frames, lost = np.flatnonzero(seen[row, pmu]), seen[row, :, ::-1].argmax(axis=1).max()
            times = np.linspace(0, record.shape[2] - 1 - lost, record.shape[2])
            record[row, pmu] = np.interp(times, frames, record[row, pmu, frames])
        spoofs = fit_spoof(differences := record[:, 0] - record[:, 1])
        misses = (differences - spoofs) / 2  # Halved, their noise is that of the readings' mean.
        noise = (np.maximum(misses.var(axis=1), _LEAST_NOISE_RAD**2) / seen.mean((1, 2)))[:, None]
        angles = (record.mean(axis=1) + np.array([spoofs, -spoofs]) / 2) @ self._basis
        variances = _LIVELINESSES[:, None, None, None] * self._variances + noise
        fits = -0.5 * (angles**2 / variances + np.log(variances)).sum(axis=3)
        loads, best = angles / (self._variances + noise) @ self._load, fits.max(axis=0)
        white = np.maximum(np.diff(misses, 2).std(axis=1) / np.sqrt(6), _LEAST_NOISE_RAD)
        liveliness, wander = _LIVELINESSES[fits.argmax(0)], misses.std(axis=1) / white
        return Accounts(spoofs, loads, best - best[::-1], liveliness, wander)
