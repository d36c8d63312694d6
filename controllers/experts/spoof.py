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
import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point, equation, stage
from gym_gensync.compiled.maths import TURN, exp, sincos, wrap
from gym_gensync.control.base import BatchController
from gym_gensync.sensors.observation import BUS_ANGLE, FRESH, OWN_SPEED
from gym_gensync.task.nominal import Nominal

from ..autosync import WINDOW_SHARES
from ..steering import measured_gap, steer_and_close

COUNT = 160
# A filter has the bus model's four states and then these four. Below its covariance come a row for
# its mean and a row of tags. Stories lie along the last axis, so that loops over them vectorise.
SPOOF, RATE, CENTRE, PACE, MEAN, TAGS = range(4, 10)
WEIGHT, FAMILY, MOVE, MODE, AGE, PACE_RAD_S, ROTOR_GAIN, LOAD_GAIN = range(8)
RESTING, RAMPING, WAVING, CURVING, DONE = range(5)
# Records tell the compiler every shape. The second holds the model, and room to work in.
_STORIES = np.dtype([("table", "f4", (10, 8, COUNT))])
_SHAPES = {"f": (8, 4, COUNT), "noise": (8, 8), "kicks": (COUNT, 4, 4), "rows": (4, 5), "step": ()}
_SHAPES |= {"limits": (2, 2), "room": (8, 9, COUNT), "seen": (3, 2, COUNT)}
_MODEL = np.dtype([(name, "f4", shape) for name, shape in _SHAPES.items()])


class Settings(NamedTuple):
    """What it believes beforehand, and what it dares. These were chosen on validation seeds."""

    gains: tuple[Any, ...] = ((1.1, 1), (1.1, 1.9), (2.5, 1.1), (2.3, 2.4), (1.2, 3.7), (3.5, 5.5))
    """For each bus, how many times as far as told its rotor swings, and the load pulls it back."""
    odds: tuple[float, ...] = (0.35, 0.2, 0.15, 0.15, 0.05, 0.1)
    """The chance of each of those buses."""
    update_s: float = 0.3
    """The stories take the mean of the frames over about this long."""
    oddity: float = 0.03
    """The odds of a jump, and of a rest or a ramp that outlasts the task's own."""
    stray_rad2_s3: float = 3e-6
    """The variance that the rotor's speed gains in a second, for errors in the machine's data."""
    risks: tuple[float, float] = (0.003, 0.02)
    """The chance of an unsafe closure that it accepts at first, and at the deadline."""
    most_misfit: float = 2.5
    """It holds off while the frames' squared surprise is above this. A true model gives 1."""


@equation
def _dot(a: Array, i: int, b: Array, j: int, first: int, n: int) -> Any:
    left = a[i, 0, n] * b[j, first, n] + a[i, 1, n] * b[j, first + 1, n]
    return left + a[i, 2, n] * b[j, first + 2, n] + a[i, 3, n] * b[j, first + 3, n]


@stage
def _predict(old: Array, model: Any, new: Array) -> None:
    """x ← F x and P ← F P Fᵀ + Q. F has a block of 4 × 4 for the bus, and one for the spoof."""
    f, product, step = model.f, model.room, model.step
    for n in range(COUNT):
        pace = max(old[TAGS, PACE_RAD_S, n], 1e-4)
        sin, cos = sincos(pace * step)
        f[SPOOF, 0, n], f[SPOOF, 1, n], f[SPOOF, 2, n] = cos, sin / pace, 1 - cos
        f[RATE, 0, n], f[RATE, 1, n], f[RATE, 2, n] = -pace * sin, cos, pace * sin
        # The state PACE is the error in the tag's pace, and its effect is linearised.
        pull = old[MEAN, CENTRE, n] - old[MEAN, SPOOF, n] - step / 2 * old[MEAN, RATE, n]
        f[SPOOF, 3, n], f[RATE, 3, n] = pull * pace * step**2, 2 * pull * pace * step
    for i in range(8):
        for j in range(9):
            for n in range(COUNT):
                product[i, j, n] = _dot(f, i, old, j, i & 4, n)
        for n in range(COUNT):
            new[MEAN, i, n], new[TAGS, i, n] = product[i, MEAN, n], old[TAGS, i, n]
        for j in range(8):
            for n in range(COUNT):
                new[i, j, n] = _dot(f, j, product, i, j & 4, n) + model.noise[i, j]


@equation
def _switch(story: Array, model: Any) -> None:
    """A move starts with a kick of unknown size, or ends, at some time within the last step."""
    if story[TAGS, MODE] == RESTING:
        for i, j in np.ndindex(4, 4):
            story[SPOOF + i, SPOOF + j] += model.kicks[int(story[TAGS, FAMILY]), i, j]
        story[TAGS, MODE], story[TAGS, AGE] = story[TAGS, MOVE], 0
    else:
        overshoot = story[MEAN, RATE] * model.step / 2
        story[MEAN, SPOOF] -= overshoot
        story[SPOOF, SPOOF] += overshoot**2 / 3
        for j in range(8):
            story[RATE, j] = story[j, RATE] = story[PACE, j] = story[j, PACE] = 0.0
        story[MEAN, RATE] = story[TAGS, AGE] = story[TAGS, PACE_RAD_S] = 0.0
        story[TAGS, MODE] = RESTING if story[TAGS, MODE] == RAMPING else DONE


@equation
def _branch(table: Array, hazards: Array, first_lot: float, model: Any) -> None:
    """Each story goes on as it is, or switches. An unbiased sample of these branches survives."""
    tags, odds, bar, free, lot = table[TAGS], model.room[0], 1.0, 0, first_lot
    for n in range(COUNT):
        hazard = hazards[int(tags[MODE, n]), min(int(tags[AGE, n]), hazards.shape[1] - 1)]
        swung = (tags[AGE, n] + 1.5) * model.step * tags[PACE_RAD_S, n]
        hazard = 1.0 if tags[MODE, n] == CURVING and swung > math.pi else hazard
        odds[0, n], odds[1, n] = tags[WEIGHT, n] * (1 - hazard), tags[WEIGHT, n] * hazard
    # Sampling by the root of the weight keeps the unlikely stories, in which the risk lies.
    for _ in range(3):
        total = 0.0
        for n in range(COUNT):
            total += min(math.sqrt(odds[0, n]), bar) + min(math.sqrt(odds[1, n]), bar)
        bar = total / (COUNT - 1)
    for i, n in np.ndindex(2, COUNT):
        share = min(math.sqrt(odds[i, n]) / bar, 1.0)
        lot += share
        odds[i, n], lot = (odds[i, n] / share, lot - 1) if lot >= 1 else (0.0, lot)
        tags[WEIGHT, n] = odds[0, n]
    for n in range(COUNT):
        if odds[1, n]:
            while free < COUNT - 1 and odds[0, free] + odds[1, free]:
                free += 1
            place, free = (min(free, COUNT - 1), free + 1) if odds[0, n] else (n, free)
            for i, j in np.ndindex(10, 8):
                table[i, j, place] = table[i, j, n]
            tags[WEIGHT, place] = odds[1, n]
            _switch(table[:, :, place], model)


@stage
def _observe(table: Array, frame: Array, model: Any) -> None:
    """Take in the frame. Then ``seen`` has the mean and variance of the bus's angle and speed."""
    room, seen = model.room, model.seen
    for k in range(3):
        row, late = model.rows[k], frame[2] * (k == 0)
        spoof, rate = row[SPOOF], np.float32(late)
        for j in range(4):
            for n in range(COUNT):
                room[0, j, n] = (row[j] + rate * model.rows[3, j]) * table[TAGS, 6 + j // 2, n]
        for i in range(9):
            for n in range(COUNT):
                false = spoof * table[i, SPOOF, n] + rate * table[i, RATE, n]
                room[1, i, n] = _dot(room, 0, table, i, 0, n) + false
        for n in range(COUNT):
            false = spoof * room[1, SPOOF, n] + rate * room[1, RATE, n]
            seen[k, 0, n], seen[k, 1, n] = (
                room[1, MEAN, n],
                abs(_dot(room, 0, room, 1, 0, n) + false),
            )
        if k == 0:
            for n in range(COUNT):
                room[1, MEAN, n] -= frame[0]
                precision = seen[0, 1, n] = 1 / (seen[0, 1, n] + frame[1])
                misfit = seen[0, 0, n] = min(room[1, MEAN, n] ** 2 * precision, 100.0)
                weight = table[TAGS, WEIGHT, n] * exp(-misfit / 2) * math.sqrt(precision)
                table[TAGS, WEIGHT, n] = weight if weight > 0 else 0.0  # A NaN is dropped.
            for i in range(9):
                for j in range(8):
                    for n in range(COUNT):
                        table[i, j, n] -= room[1, i, n] * room[1, j, n] * seen[0, 1, n]


@entry_point
def _update(last: Any, frames: Array, hazards: Array, models: Any, new: Any, out: Array) -> None:
    """``out`` gets the bus's angle and speed, the chance of a safe closure, and the misfit."""
    for row in range(len(frames)):
        table, model, frame, total = new[row, 0].table, models[0], frames[row], 0.0
        _predict(last[row, 0].table, model, table)
        _branch(table, hazards, frame[3], model)
        _observe(table, frame, model)
        for n in range(COUNT):
            total += table[TAGS, WEIGHT, n]
            table[TAGS, PACE_RAD_S, n] += table[MEAN, PACE, n]
            table[MEAN, PACE, n], table[TAGS, AGE, n] = 0.0, table[TAGS, AGE, n] + 1
        for n in range(COUNT):
            chance = weight = table[TAGS, WEIGHT, n] = table[TAGS, WEIGHT, n] / total
            if weight > 0:
                for k in range(2):
                    mean, variance = model.seen[k + 1, 0, n], model.seen[k + 1, 1, n]
                    margin = model.limits[k, 0] - abs(wrap(frame[4 + k] - mean))
                    margin /= math.sqrt(2 * (variance + model.limits[k, 1]))
                    chance *= math.erfc(-margin) / 2 if abs(margin) < 3 else margin > 0
                    out[row, k] += weight * mean
                out[row, 2] += chance
                out[row, 3] += weight * min(model.seen[0, 0, n], 20.0)


def _moves(step_s: float, oddity: float) -> Any:
    """Each kind's odds, mode, pace, doubt of that pace, and kicks at ten times within a step."""
    # The sizes and durations are those that the task publishes, as normal distributions.
    since, zero, size_rad = np.linspace(0.05, 0.95, 10) * step_s, np.zeros(10), 0.45
    yield oddity, RESTING, 0, 0, size_rad * np.array([zero + 1, zero, zero, zero])
    yield 1, RAMPING, 0, 0, 0.2 * np.array([since, zero + 1, zero, zero])
    for mode, turn, least_s, most_s in ((WAVING, TURN, 4, 20), (CURVING, TURN / 2, 1, 8)):
        for low, high in itertools.pairwise(np.geomspace(least_s, most_s, 4)):
            pace, odds = turn / math.sqrt(low * high), (high - low) / (most_s - least_s)
            sin, cos = np.sin(pace * since), np.cos(pace * since)
            wave, curve = [sin, pace * cos, zero, zero], [1 - cos, pace * sin, zero + 1, zero]
            kicks = size_rad * (np.array(wave) if mode == WAVING else np.array(curve) / 2)
            yield odds, mode, pace, (turn / low - turn / high) / 3, kicks


class SpoofExpert(BatchController):
    """The expert for ``GenSyncChallenge/Spoof-v0``. It reads the first PMU alone.

    Args:
        nominal: The scenario's design data. A real machine raises a ValueError.
    """

    by_row = True
    """True, since each row's action depends on that row alone."""
    settings = Settings()
    """What it believes beforehand, and what it dares."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        nominal.require_torque("SpoofExpert gives the follower's torque")
        own, bus, period = self.settings, nominal.bus_model, nominal.control_period_s
        assert bus is not None
        self._stride, self._models = max(round(own.update_s / period), 1), np.zeros(1, _MODEL)
        step, model, first = self._stride * period, self._models[0], np.zeros((10, 8, COUNT), "f4")
        transition, model["noise"][:4, :4] = bus.sampled(step)
        model["noise"][1, 1] += own.stray_rad2_s3 * step
        model["step"], model["f"] = step, np.vstack([transition, np.eye(4)])[..., None]
        ahead, since = bus.sampled(nominal.latency_s + (step - period) / 2)
        model["rows"][:4, :4] = bus.angle, bus.angle @ ahead, bus.speed @ ahead, bus.speed
        model["rows"][0, SPOOF] = 1
        offset = nominal.pmu_offset_rad + nominal.clock_offset_rad
        model["limits"][0] = nominal.phase_limit_rad, bus.angle @ since @ bus.angle + offset**2 / 3
        model["limits"][1] = nominal.slip_limit_rad_s, bus.speed @ since @ bus.speed
        families = itertools.product(
            zip(own.gains, own.odds, strict=True), _moves(step, own.oddity)
        )
        for n, ((gains, share), (odds, move, pace, doubt, kicks)) in enumerate(families):
            first[:4, :4, n], first[PACE, PACE, n] = bus.start_covariance, doubt**2
            first[TAGS, :, n] = odds * share / 3, n, move, RESTING, 0, pace, *gains
            model["kicks"][n] = kicks @ kicks.T / 10
        # The share of rests, and of slow ramps, that last to each age. A wave never ends.
        ages = np.arange(round(12 / step) + 2) * step
        left = np.clip([(5.2 - ages) / 4.7, (64 - ages**2) / 63, *[ages + 1] * 3], 0, 1)
        left[:2] += own.oddity * np.exp(-ages / [[30], [5]])
        self._first, self._hazards = first.ravel(), 1 - left[:, 1:] / left[:, :-1]

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Update the stories, steer to their mean, and close when they agree that it is safe."""
        nominal, own, stride = self.nominal, self.settings, self._stride
        period, told = nominal.control_period_s, max(nominal.noise_std_rad, 1e-3) ** 2
        blank = np.array([0, 2 * told, 2, 0, 0, 1] + [np.nan] * max(stride, 4))
        notes, stories = state or (blank, self._first)
        notes = np.where(starts[:, None], blank, notes)
        stories = np.where(starts[:, None], self._first, stories) if starts.any() else stories
        (steps, squares, samples, angle, speed, misfit), recent = notes.T[:6], notes[:, 6:]
        measured, own_speed = observations[:, BUS_ANGLE], observations[:, OWN_SPEED]
        recent[:] = np.c_[recent[:, 1:], np.where(observations[:, FRESH], measured, np.nan)]
        # Third differences leave only the PMU's noise, once the spoof's corners are clipped.
        square = np.minimum(np.diff(recent[:, -4:], 3)[:, 0] ** 2 / 20, 9 * squares / samples)
        notes[:, :4] += np.c_[np.ones(len(notes)), np.fmax(square, 0), square >= 0, speed * period]
        follower, sure = measured_gap(observations) + measured, steps % stride == 0
        if sure.any():
            came, kept, out = np.isfinite(recent[:, -stride:]), ~sure, np.zeros((len(sure), 4))
            count, times = came.sum(1) + 1e-9, (np.arange(stride) - (stride - 1) / 2) * period
            mean, late = np.nansum(recent[:, -stride:], 1) / count, (came * times).sum(1) / count
            noise = np.maximum(squares / samples, told) / count + 1e-6
            contact = follower + (own_speed - speed) * nominal.breaker_delay_s
            # Multiples of the golden ratio stand in for random numbers.
            frames = np.c_[mean, noise, late, steps / stride * 0.618034 % 1, contact, own_speed]
            last, stories = np.ascontiguousarray(stories), np.empty(stories.shape, "f4")
            old, new = last.view(_STORIES), stories.view(_STORIES)
            _update(old, frames, self._hazards, self._models.copy(), new, out)
            stories[kept] = last[kept]
            notes[sure, 3:6] = np.c_[out[:, :2], 0.85 * misfit + 0.15 * out[:, 3]][sure]
            risk = np.interp((steps * period / nominal.horizon_s) ** 4, (0, 1), own.risks)
            sure &= (out[:, 2] > 1 - risk) & (misfit < own.most_misfit)
        phase, slip, state = wrap(follower - angle), own_speed - speed, (notes, stories)
        return steer_and_close(nominal, observations, phase, slip, sure, WINDOW_SHARES), state
