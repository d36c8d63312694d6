"""An expert that undoes the spoof of a single PMU, by weighing stories of what the attacker did.

The sensor, a PMU, reports the bus's true angle plus a false one, the spoof. The two move
differently: the bus is a heavy rotor that a wandering load pushes, while a spoof rests and then
jumps, ramps, waves or follows an S-curve. A story names a kind of move, says when each move began
and ended, and says how lively the bus is. The rest is then nearly linear and Gaussian, so each
story has a Kalman filter for the bus and the spoof. This is a Rao-Blackwellised particle filter.

Every move obeys s″ = −pace² (s − centre). A wave swings about 0, an S-curve is half a swing about
another centre, and a ramp has no pace. Stories of a lively bus keep all these moves, so a spoof
that such a bus could hide stays in doubt. The controller steers to the stories' mean, and closes
when little of their weight is outside the safe window. It dares more as the deadline nears.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy.special import ndtr

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.maths import TURN, sincos, wrap
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import BUS_ANGLE, FRESH, OWN_SPEED
from gym_gensync.task.nominal import Nominal

from ..autosync import WINDOW_SHARES
from ..steering import measured_gap, steer_and_close

# A belief is a covariance of the bus model's four states and these four, with the mean below it.
SPOOF, RATE, CENTRE, PACE, MEAN = range(4, 9)
_TAGS = ("rotor_gain", "load_gain", "kick", "kicked", "pace", "moving", "age", "weight")
STORY = np.dtype([("belief", "f4", (9, 8)), *((tag, "f4") for tag in _TAGS)])
_WORK = np.dtype([("f", "f4", (8, 4)), ("q", "f4", (8, 8)), ("now", "f4", (2, 4)), ("x", "f4", 9)])


class Settings(NamedTuple):
    """What it believes beforehand, and what it dares. These were chosen on validation seeds."""

    gains: tuple[Any, ...] = ((1.1, 1), (1.1, 1.9), (2.5, 1.1), (2.3, 2.4), (1.2, 3.7), (3.5, 5.5))
    """For each bus, how many times as far as told its rotor swings, and the load pulls it back."""
    odds: tuple[float, ...] = (0.35, 0.2, 0.15, 0.15, 0.05, 0.1)
    """The chance of each of those buses."""
    stories: int = 128
    """How many stories it keeps. Each bus needs at least eight."""
    update_s: float = 0.3
    """The stories take the mean of the frames over about this long."""
    oddity: float = 0.03
    """The odds of a rest or a ramp that outlasts the task's own."""
    risks: tuple[float, float] = (0.003, 0.05)
    """The chance of an unsafe closure that it accepts at first, and at the deadline."""
    most_misfit: float = 2.5
    """It holds off while the frames' squared surprise is above this. A true model gives 1."""
    stray_rad2_s3: float = 3e-6
    """The variance that the rotor's speed gains in a second, for errors in the machine's data."""
    drift_rad_s: float = 0.001
    """It allows for a drift this fast, since the sampling forgets old alternatives."""


@equation
def _dot(a: Any, b: Array, at: int = 0) -> Any:
    return (a[0] * b[at] + a[1] * b[at + 1]) + (a[2] * b[at + 2] + a[3] * b[at + 3])


@equation
def _predict(old: Any, work: Any, step: float, belief: Array) -> None:
    """x ← F x and P ← F P Fᵀ + Q. F has a block of 4 × 4 for the bus, and one for the spoof."""
    f, mean, pace = work.f, old.belief[MEAN], max(old.pace, 1e-4)
    sin, cos = sincos(pace * step)
    # The state PACE is the error in the story's pace, and its effect is linearised.
    pull = pace * step * (mean[CENTRE] - mean[SPOOF] - step / 2 * mean[RATE])
    f[SPOOF, 0], f[SPOOF, 1], f[SPOOF, 2], f[SPOOF, 3] = cos, sin / pace, 1 - cos, pull * step
    f[RATE, 0], f[RATE, 1], f[RATE, 2], f[RATE, 3] = -pace * sin, cos, pace * sin, 2 * pull
    for i in range(8):
        for j in range(9):
            work.x[j] = _dot(f[i], old.belief[j], i & 4)
        belief[MEAN, i] = work.x[MEAN]
        for j in range(i + 1):
            belief[i, j] = belief[j, i] = _dot(f[j], work.x, j & 4) + work.q[i, j]


@equation
def _switch(story: Any, f: Array, step: float) -> None:
    """A move ends, or starts with a kick of unknown size, at some time within the last step."""
    belief, k = story.belief, int(story.kicked) - SPOOF
    if story.moving:
        overshoot = belief[MEAN, RATE] * step / 2
        belief[MEAN, SPOOF] -= overshoot
        belief[SPOOF, SPOOF] += overshoot**2 / 3 if k else story.kick**2
        for j in range(8):
            belief[RATE, j] = belief[j, RATE] = belief[PACE, j] = belief[j, PACE] = 0.0
        belief[MEAN, RATE] = story.pace = 0.0
    else:
        for i, j in np.ndindex(3, 3):
            # The kick has grown to anything between itself and its column of F.
            a, b, c, d = i == k, j == k, f[SPOOF + i, k], f[SPOOF + j, k]
            belief[SPOOF + i, SPOOF + j] += story.kick**2 * (a * (2 * b + d) + c * (b + 2 * d)) / 6
    story.moving, story.age = 1 - story.moving, 0


@equation
def _project(story: Any, row: Any, spoof: Any, rate: Any, spread: Array) -> tuple[Any, Any]:
    """The mean and variance of a sum of states. ``spread`` gets its covariance with each."""
    rotor, load = story.rotor_gain, story.load_gain
    bus = (rotor * row[0], rotor * row[1], load * row[2], load * row[3])
    for i in range(9):
        own = story.belief[i]
        spread[i] = _dot(bus, own) + spoof * own[SPOOF] + rate * own[RATE]
    return spread[MEAN], abs(_dot(bus, spread) + spoof * spread[SPOOF] + rate * spread[RATE])


@entry_point
def _advance(last: Any, odds: Array, frames: Any, works: Any, new: Any, out: Any) -> None:
    """One Kalman step for each branch with a weight. Those in odd places switch."""
    work, spread, zero, one = works[0], works[0].x, np.float32(0), np.float32(1)
    for row in range(len(last)):
        (step, angle, noise, late), n = frames[row, :4], -1
        for branch, weight in enumerate(odds[row]):
            if weight > 0 and n + 1 < new.shape[1]:
                n += 1
                new[row, n] = last[row, branch // 2]
                _predict(last[row, branch // 2], work, step, new[row, n].belief)
                story, belief, own = new[row, n], new[row, n].belief, out[:, row, n]
                story.age += step
                if branch % 2:
                    _switch(story, work.f, step)
                mean, variance = _project(story, frames[row, 4:], one, late, spread)
                spread[MEAN], precision = mean - angle, one / (variance + noise)
                for i in range(9):
                    for j in range(8):
                        belief[i, j] -= spread[i] * precision * spread[j]
                story.pace, belief[MEAN, PACE] = story.pace + belief[MEAN, PACE], 0.0
                own[1] = min(spread[MEAN] ** 2 * precision, 100.0)
                own[0] = story.weight = weight * np.exp(-own[1] / 2) * np.sqrt(precision)
                for k in range(2):
                    own[2 + k], own[4 + k] = _project(story, work.now[k], zero, zero, spread)


def _moves(size_rad: float = 0.45) -> Iterator[tuple[float, ...]]:
    """A jump and the task's published moves: odds, kick, kicked state, pace and its doubt."""
    yield from ((0.3, size_rad, SPOOF, 0, 0), (1, 0.2, RATE, 0, 0))
    for kicked, turn, least_s, most_s in ((RATE, TURN, 4, 20), (CENTRE, TURN / 2, 1, 8)):
        for low, high in itertools.pairwise(np.geomspace(least_s, most_s, 4)):
            pace, odds = turn / (low * high) ** 0.5, (high - low) / (most_s - least_s)
            kick = size_rad * (pace if kicked == RATE else 0.5)
            yield odds, kick, kicked, pace, (turn / low - turn / high) / 3


def _branch(stories: Any, step: float, oddity: float, lots: Array) -> Array:
    """The weights of an unbiased sample of branches, in which a story goes on or switches."""
    kicked, pace, moving, age, weight = stories[..., -5:].copy().transpose(2, 0, 1).copy()
    weight /= weight.sum(1, keepdims=True)
    # The share of the task's slow ramps (1 to 8 s) and rests (up to 5 s) that last to each age.
    ages = np.minimum([age, age + step], 200)
    left = np.where(moving, (64 - ages**2) / 63, (5.2 - ages) / 4.7).clip(0, 1)
    left += oddity * np.exp(-ages / (30 - 25 * moving))
    # Only ramps come again. A wave never ends, and an S-curve ends after half a swing.
    hazard = (1 - left[1] / left[0]) * np.where(pace != 0, 1 - moving, kicked != CENTRE)
    # A jump shows in two means of frames, so it ends a step later, with a second kick.
    swung = (kicked == CENTRE) & ((age + 1.5 * step) * pace > np.pi)
    hazard[(moving > 0) & (swung | (kicked == SPOOF))] = 1
    odds = np.stack([weight * (1 - hazard), weight * hazard], 2).reshape(len(age), -1)
    # Sampling by the root of the weight keeps the unlikely stories, in which the risk lies.
    keys, bar = np.sqrt(odds), np.inf
    for _ in range(4):
        bar = np.minimum(keys, bar).sum(1, keepdims=True) / (age.shape[1] - 1)
    shares = np.minimum(keys / bar, 1)
    chosen = np.diff(np.floor(shares.cumsum(1) + lots[:, None].astype("f4")), prepend=np.float32(0))
    return odds * chosen / (shares + 1e-30)


class SpoofExpert(BatchController):
    """The expert for ``GenSyncChallenge/Spoof-v0``. It reads one PMU, and refuses real machines."""

    by_row = True
    """True, since each row's action depends on that row alone."""
    settings = Settings()
    """What it believes beforehand, and what it dares."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        nominal.require_torque("SpoofExpert gives the follower's torque")
        own, bus, period = self.settings, nominal.bus_model, nominal.control_period_s
        assert bus is not None
        self._stride, self._work = max(round(own.update_s / period), 1), np.zeros(1, _WORK)
        self._step, self._bus, work = self._stride * period, bus, self._work[0]
        transition, work["q"][:4, :4] = bus.sampled(self._step)
        ahead, since = bus.sampled(nominal.latency_s + (self._step - period) / 2)
        work["f"], work["now"] = [*transition, *np.eye(4)], [bus.angle, bus.speed] @ ahead
        work["q"][1, 1] += own.stray_rad2_s3 * self._step
        self._unseen = [row @ since @ row + 1e-9 for row in (bus.angle, bus.speed)]
        self._unseen[0] += (nominal.pmu_offset_rad + nominal.clock_offset_rad) ** 2 / 3
        first, buses = np.zeros(own.stories, STORY), zip(own.gains, own.odds, strict=True)
        for n, ((gains, share), move) in enumerate(itertools.product(buses, _moves())):
            first[n] = 0, *gains, *move[1:4], 0, 0, share * move[0]
            first["belief"][n, :4, :4] = bus.start_covariance
            first["belief"][n, PACE, PACE] = move[4] ** 2
        self._first = first.view("f4")

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Update the stories, steer to their mean, and close when they agree that it is safe."""
        nominal, own = self.nominal, self.settings
        sure, out, state = self.track(observations, state, starts)
        (steps, _, _, angle, speed, misfit), own_speed = state[0].T[:6], observations[:, OWN_SPEED]
        follower = measured_gap(observations) + observations[:, BUS_ANGLE]
        sure &= (misfit < own.most_misfit) & (abs(own_speed - speed) < nominal.slip_limit_rad_s)
        if sure.any():
            weight, _, angles, speeds, *variances = out[:, sure]
            time_s = steps[sure] * nominal.control_period_s
            contact = (follower + (own_speed - speed) * nominal.breaker_delay_s)[sure, None]
            drift = (own.drift_rad_s + nominal.clock_drift_rad_s) * time_s[:, None]
            margin = nominal.phase_limit_rad - abs(wrap(contact - angles))
            weight = weight * ndtr(margin / np.sqrt(variances[0] + self._unseen[0] + drift**2))
            margin = nominal.slip_limit_rad_s - abs(own_speed[sure, None] - speeds)
            risk = 1 - (weight * ndtr(margin / np.sqrt(variances[1] + self._unseen[1]))).sum(1)
            urgency = (time_s / nominal.horizon_s) ** 4
            sure[sure.copy()] = risk < np.interp(urgency, (0, 1), own.risks)
        phase, slip = wrap(follower - angle), own_speed - speed
        return steer_and_close(nominal, observations, phase, slip, sure, WINDOW_SHARES), state

    def track(self, observations: Observations, state: Any, starts: Flags) -> tuple[Any, ...]:
        """The rows whose stories were due, what ``_advanced`` says of them, and the next state."""
        nominal, stride, out = self.nominal, self._stride, None
        period, told = nominal.control_period_s, max(nominal.noise_std_rad, 1e-3) ** 2
        blank = np.array([0, 2 * told, 2, 0, 0, 1] + [np.nan] * max(stride, 4))
        notes, stories = state or (blank, self._first)
        notes = np.where(starts[:, None], blank, notes)
        stories = np.where(starts[:, None], self._first, stories) if starts.any() else stories
        (steps, squares, samples, _, speed, misfit), recent = notes.T[:6], notes[:, 6:]
        measured = np.where(observations[:, FRESH], observations[:, BUS_ANGLE], np.nan)
        recent[:] = np.c_[recent[:, 1:], measured]
        # Clipped third differences measure the PMU's noise. The told noise counts as two of them.
        square = np.minimum(np.diff(recent[:, -4:], 3)[:, 0] ** 2 / 20, 9 * squares / samples)
        notes[:, :4] += np.c_[np.ones(len(notes)), np.fmax(square, 0), square >= 0, speed * period]
        if (due := steps % stride == 0).any():
            old = np.ascontiguousarray(stories).reshape(len(due), self.settings.stories, -1)
            new, out = self._advanced(old, recent, np.fmax(squares / samples, told), steps)
            new[~due], stories = old[~due], new.reshape(len(due), -1)
            out[0] /= out[0].sum(1, keepdims=True)
            surprise, *bus = (out[0] * out[1:4]).sum(2)
            notes[due, 3:6] = np.column_stack([*bus, 0.85 * misfit + 0.15 * surprise])[due]
        return due, out, (notes, stories)

    def _advanced(self, old: Any, recent: Array, noise: Array, steps: Array) -> Any:
        """The next stories, and each one's weight, misfit, bus angle, bus speed and variances."""
        stride, step, recent = self._stride, self._step, recent[:, -self._stride :]
        count, times = np.isfinite(recent).sum(1) + 1e-9, (np.arange(stride) + 0.5) / stride - 0.5
        # The frames' mean is early or late if some of them were lost.
        mean, late = np.nansum([recent, 0 * recent + times * step], 2) / count
        row = self._bus.angle + np.outer(late, self._bus.speed)
        frames = np.c_[0 * late + step, mean, noise / count + 1e-6, late, row].astype("f4")
        # Multiples of the golden ratio stand in for random numbers.
        odds = _branch(old, step, self.settings.oddity, steps / stride * 0.618034 % 1)
        new, out = np.zeros(old.shape, "f4"), np.zeros((6, *old.shape[:2]), "f4")
        last, following = old.view(STORY)[..., 0], new.view(STORY)[..., 0]
        _advance(last, odds, frames, self._work.copy(), following, out)
        return new, out
