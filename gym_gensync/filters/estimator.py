"""The true bus, estimated from the measurements and a model of how an honest bus moves."""

import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import wrap
from gym_gensync.filters import hypotheses, kalman
from gym_gensync.filters.base import Filter
from gym_gensync.filters.hypotheses import CHANCE, NEXT_MODE, SPOOF_VARIANCE
from gym_gensync.filters.kalman import COUNT, MODE, SIZE, WEIGHT, Frame, at
from gym_gensync.filters.regimes import AS_TOLD, UNKNOWN, Regimes
from gym_gensync.plant.bus_model import ORDER, BusModel
from gym_gensync.sensors.observation import (
    BREAKER,
    BUS_ANGLE,
    CLOSED,
    FRESH,
    GAP_COS,
    GAP_SIN,
    OWN_SPEED,
    SLIP_ESTIMATE,
)
from gym_gensync.task.nominal import Nominal

PHASE_SIN, PHASE_COS, SLIP, SPOOF, PHASE_STD, SAFE_CHANCE = range(6)

# A slot's state is its beliefs, and then these numbers.
_STEP, _LAST_SPOOF, _LAST_STD, _MISFIT = range(SIZE, SIZE + 4)
# Even a perfect PMU is not trusted beyond what the bus model can follow.
_LEAST_NOISE_RAD = 0.002
# The misfit is a running mean of how unlikely each frame was. A model that holds gives it 0.5. One
# jump of the spoof is no misfit, so a single frame counts for no more than this.
_MISFIT_GAIN, _LEAST_FIT = 0.1, 0.02
# Where the parts of ``_Work`` begin in one array, after the five that have two for each hypothesis.
_MODES, _AHEAD, _WEIGHTS = 10 * COUNT, 11 * COUNT, 11 * COUNT + SIZE


class _Constants(NamedTuple):
    period: float
    delay: float
    most_misfit: float
    spared: int
    phase_limit: float
    slip_limit: float
    angle_variance_since: float
    """What the bus's angle, and next its speed, may have done during the latency."""
    speed_variance_since: float


class _Matrices(NamedTuple):
    transition: Array
    noise: Array
    livelinesses: Array
    """Each mode's factor on that noise."""
    frame_noises: Array
    """The variance in each mode of a frame that was dropped, and of one that came."""
    first_beliefs: Array
    moves: Array
    chances: Array
    widenings: Array
    measured: Array
    angle_now: Array
    speed_now: Array


class _Work(NamedTuple):
    frame: Frame
    ahead: Array
    weights: Array
    flat_weights: Array
    angles: Array
    speeds: Array


def _first_beliefs(regimes: Regimes, kinds: int, model: BusModel, spoof_std_rad: float) -> Array:
    """One hypothesis for each regime, in which the spoof holds still. The others have no weight."""
    beliefs, start = np.zeros(SIZE), np.broadcast_to(model.start_covariance, (ORDER, ORDER))
    for index, (jitter, liveliness) in enumerate(regimes.pairs):
        for row, column in itertools.combinations_with_replacement(range(ORDER), 2):
            beliefs[at(row, column) + index] = start[row, column] * liveliness.size**2
        beliefs[at(kalman.SPOOF, kalman.SPOOF) + index] = spoof_std_rad**2
        beliefs[MODE + index] = index * kinds
        beliefs[WEIGHT + index] = jitter.first_chance * liveliness.first_chance
    return beliefs


@equation
def _chance_within(limit: float, mean: float, variance: float) -> float:
    scale = 1.0 / math.sqrt(2.0 * max(variance, 1e-12))
    return 0.5 * (math.erf((limit - mean) * scale) + math.erf((limit + mean) * scale))


@subroutine
def _summarise(
    constants: _Constants,
    beliefs: Array,
    angles: Array,
    speeds: Array,
    row: Observations,
    out: Array,
) -> None:
    """Average over the hypotheses. A closure commanded now is judged when the contacts meet."""
    gap = math.atan2(row[GAP_SIN], row[GAP_COS])
    total = spoof = square = slip = chance = 0.0
    for index in range(COUNT):
        weight = beliefs[WEIGHT + index]
        offset = row[BUS_ANGLE] - angles[index]
        variance = angles[COUNT + index] + constants.angle_variance_since
        own_slip = row[OWN_SPEED] - speeds[index]
        total += weight
        spoof += weight * offset
        square += weight * (offset * offset + variance)
        slip += weight * own_slip
        if weight > 1e-5 and abs(own_slip) < 3.0 * constants.slip_limit:
            slip_variance = speeds[COUNT + index] + constants.speed_variance_since
            phase = wrap(gap + offset + own_slip * constants.delay)
            variance += slip_variance * constants.delay**2
            in_phase = _chance_within(constants.phase_limit, phase, variance)
            in_step = _chance_within(constants.slip_limit, own_slip, slip_variance)
            chance += weight * in_phase * in_step
    spoof /= total
    out[SPOOF], out[SLIP], out[SAFE_CHANCE] = wrap(spoof), slip / total, chance / total
    out[PHASE_STD] = math.sqrt(max(square / total - spoof * spoof, 0.0))


@subroutine
def _branch_and_select(
    constants: _Constants,
    matrices: _Matrices,
    last: Array,
    angle: float,
    fresh: bool,
    new: Array,
    work: _Work,
) -> None:
    frame, ahead, weights, period = work.frame, work.ahead, work.flat_weights, constants.period
    kalman.predict(last, matrices.transition, matrices.noise, matrices.livelinesses, period, ahead)
    kalman.look_up_modes(ahead, matrices.frame_noises[1], frame)
    hypotheses.branch(ahead, matrices.chances, frame, work.weights)
    most = 1.0
    if fresh:
        kalman.expect(ahead, matrices.measured, angle, period, frame)
        most = hypotheses.best_fit(ahead, frame)
        hypotheses.weigh(matrices.moves, matrices.widenings, frame, last, work.angles, work.weights)
    total = hypotheses.small_ones(weights, math.inf)[1]
    for number in range(len(weights)):
        weights[number] *= 1.0 / total
    change = -math.log(max(total / most, _LEAST_FIT)) - last[_MISFIT]
    new[_STEP], new[_MISFIT] = last[_STEP] + 1.0, last[_MISFIT] + _MISFIT_GAIN * change * fresh
    hypotheses.select(
        ahead, matrices.moves, frame, weights, constants.spared, new[_STEP], period, new
    )


@equation
def _work_in(spare: Array) -> _Work:
    pairs, weights = spare[:_MODES].reshape((5, 2 * COUNT)), spare[_WEIGHTS:]
    frame = Frame(spare[_MODES:_AHEAD].view(np.uint64), pairs[0], pairs[1], pairs[2])
    by_move = weights.reshape((len(weights) // COUNT, COUNT))
    return _Work(frame, spare[_AHEAD:_WEIGHTS], by_move, weights, pairs[3], pairs[4])


@subroutine
def _estimate(
    given: tuple[Any, ...],
    observations: Observations,
    state: Array,
    starts: Flags,
    following: Array,
    added: Array,
) -> None:
    constants, matrices, work = _Constants(*given[0]), _Matrices(*given[1]), _work_in(given[2])
    for slot in range(observations.shape[0]):
        row, out, last, new = observations[slot], added[slot], state[slot], following[slot]
        angle, fresh = float(row[BUS_ANGLE]), row[FRESH] != 0 or starts[slot]
        new[_STEP] = new[_MISFIT] = 0.0
        if row[BREAKER] == CLOSED and not starts[slot]:
            # The bus model no longer holds, and nothing is left to decide.
            new[_STEP], out[SPOOF], out[PHASE_STD] = -1.0, last[_LAST_SPOOF], last[_LAST_STD]
            out[SLIP], out[SAFE_CHANCE] = row[SLIP_ESTIMATE], 0.0
        else:
            if starts[slot] or last[_STEP] < 0:
                kalman.copy(matrices.first_beliefs, new)
            else:
                _branch_and_select(constants, matrices, last, angle, fresh, new, work)
            kalman.look_up_modes(new, matrices.frame_noises[int(fresh)], work.frame)
            kalman.correct(new, matrices.measured, angle, work.frame, work.ahead)
            kalman.project(new, matrices.angle_now, work.angles)
            kalman.project(new, matrices.speed_now, work.speeds)
            _summarise(constants, new, work.angles, work.speeds, row, out)
            if new[_MISFIT] > constants.most_misfit:
                out[SAFE_CHANCE] = 0.0
        new[_LAST_SPOOF], new[_LAST_STD] = out[SPOOF], out[PHASE_STD]
        phase = math.atan2(row[GAP_SIN], row[GAP_COS]) + out[SPOOF]
        out[PHASE_SIN], out[PHASE_COS] = math.sin(phase), math.cos(phase)


class BusEstimator(Filter):
    """Appends the estimated true phase error and slip, and how sure they are.

    Args:
        nominal: The design data.
        bus_model: In place of the one in ``nominal``, such as a result of ``fit_bus_model``.
        initial_spoof_std_rad: How far off the first frame may be. At 0 it is trusted.
    """

    entries = {  # noqa: RUF012
        "estimated_phase_error_sin": (-1.0, 1.0, 0.5),
        "estimated_phase_error_cos": (-1.0, 1.0, 1.0),
        "estimated_slip_rad_s": (-4000.0, 4000.0, 1.0),
        "estimated_spoof_rad": (-math.pi, math.pi, 1.0),
        "phase_error_std_rad": (0.0, math.pi, 0.2),
        "safe_closure_chance": (0.0, 1.0, 1.0),
    }
    state_size = _MISFIT + 1
    _regimes, _most_misfit = AS_TOLD, math.inf
    _compiled = staticmethod(_estimate)

    def __init__(
        self,
        nominal: Nominal,
        bus_model: BusModel | None = None,
        initial_spoof_std_rad: float = 0.0,
    ) -> None:
        if not 0 <= initial_spoof_std_rad <= 100:
            raise ValueError(f"initial_spoof_std_rad must be 0 to 100, got {initial_spoof_std_rad}")
        super().__init__(nominal)
        nominal.require_torque("robust's estimate rests on a follower that is given its torque")
        model, period = bus_model or nominal.bus_model, nominal.control_period_s
        assert model is not None
        transition, noise = model.sampled(period)
        ahead, since = model.sampled(nominal.latency_s)
        moves = self._regimes.moves(model, period)
        kinds, sizes = moves.shape[1], np.array(self._regimes.pairs)[..., 0]
        jitters, livelinesses = np.repeat(sizes, kinds, axis=0).T
        told = max(nominal.noise_std_rad, _LEAST_NOISE_RAD) ** 2 + model.jitter_std_rad**2
        first_beliefs = _first_beliefs(self._regimes, kinds, model, initial_spoof_std_rad)
        moves, noises = moves.reshape(-1, *moves.shape[2:]), told + jitters**2
        widenings = noises[moves[..., NEXT_MODE].astype(int)] + moves[..., SPOOF_VARIANCE]
        matrices = (
            *(transition, noise, livelinesses**2, [noises + math.inf, noises], first_beliefs),
            *(moves, moves[..., CHANCE].T, widenings.T),
            *(model.angle, model.angle @ ahead, model.speed @ ahead),
        )
        self._matrices = _Matrices(*(np.array(matrix, float, order="C") for matrix in matrices))
        self._work_size = _WEIGHTS + COUNT * len(self._matrices.chances)
        self._numbers = _Constants(
            period,
            nominal.breaker_delay_s,
            self._most_misfit,
            self._regimes.spared,
            nominal.phase_limit_rad,
            nominal.slip_limit_rad_s,
            float(model.angle @ since @ model.angle),
            float(model.speed @ since @ model.speed),
        )

    def _constants(self) -> tuple[Any, ...]:
        """Numba takes plain tuples several times as quickly as named ones."""
        return self._numbers[:], self._matrices[:], np.empty(self._work_size)


class AdaptiveEstimator(BusEstimator):
    """Also learns how noisy the PMU and how lively the bus are, starting from what it was told.

    While none of its hypotheses explains the frames, it gives a closure no chance.
    """

    _regimes, _most_misfit = UNKNOWN, 1.5
