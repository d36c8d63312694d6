"""The true bus, estimated from the measurements and a model of how an honest bus moves."""

import math
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point, equation, subroutine
from gym_gensync.compiled.maths import wrap
from gym_gensync.filters import hypotheses
from gym_gensync.filters.base import Filter
from gym_gensync.filters.hypotheses import COUNT, FIELDS, MODE, STATES, WEIGHT
from gym_gensync.filters.regimes import AS_TOLD, UNKNOWN, Regimes
from gym_gensync.plant.bus_model import ORDER, BusModel
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.observation import (
    BREAKER,
    BUS_ANGLE,
    CLOSED,
    FRESH,
    GAP_COS,
    GAP_SIN,
    OWN_SPEED,
    SLIP_ESTIMATE,
)

PHASE_SIN, PHASE_COS, SLIP, SPOOF, PHASE_STD, SAFE_CHANCE = range(6)

# A slot's state is its beliefs and one more row, which starts with these numbers.
_STEP, _LAST_SPOOF, _LAST_STD, _MISFIT = range(4)
# Even a perfect PMU is not trusted beyond what the bus model can follow.
_LEAST_NOISE_RAD = 0.002
_MEAN, _VARIANCE = STATES, STATES + 1
# The misfit is a running mean of how unlikely each frame was. A model that holds gives it 0.5. One
# jump of the spoof is no misfit, so a single frame counts for no more than this.
_MISFIT_GAIN, _LEAST_FIT = 0.1, 0.02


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
    frame_noises: Array
    """The variance in each mode of a frame that was dropped, and of one that came."""
    first_beliefs: Array
    moves: Array
    measured: Array
    angle_now: Array
    speed_now: Array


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
    state_size = (FIELDS + 1) * COUNT
    _regimes, _most_misfit = AS_TOLD, math.inf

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
        self._matrices = _Matrices(
            _with_spoof(transition, [[1, period], [0, 1]]),
            livelinesses[:, None, None] ** 2 * _with_spoof(noise, [[0, 0], [0, 0]]),
            np.array([jitters + math.inf, told + jitters**2]),
            _first_beliefs(self._regimes, kinds, model, initial_spoof_std_rad),
            moves.reshape(-1, *moves.shape[2:]),
            np.append(model.angle, [1.0, 0.0]),
            np.append(model.angle @ ahead, [0.0, 0.0]),
            np.append(model.speed @ ahead, [0.0, 0.0]),
        )
        self._constants = _Constants(
            period,
            nominal.breaker_delay_s,
            self._most_misfit,
            self._regimes.spared,
            nominal.phase_limit_rad,
            nominal.slip_limit_rad_s,
            float(model.angle @ since @ model.angle),
            float(model.speed @ since @ model.speed),
        )

    def _advance(
        self,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
    ) -> None:
        old, new = (states.reshape(-1, FIELDS + 1, COUNT) for states in (state, following))
        scratch = np.empty((3, FIELDS, COUNT))
        _estimate(self._constants, self._matrices, observations, old, starts, new, added, scratch)


class AdaptiveEstimator(BusEstimator):
    """Also learns how noisy the PMU and how lively the bus are, starting from what it was told.

    While none of its hypotheses explains the frames, it gives a closure no chance.
    """

    _regimes, _most_misfit = UNKNOWN, 1.5


def _first_beliefs(regimes: Regimes, kinds: int, model: BusModel, spoof_std_rad: float) -> Array:
    """One hypothesis for each regime, in which the spoof holds still. The others have no weight."""
    beliefs = np.zeros((FIELDS, COUNT))
    for index, (jitter, liveliness) in enumerate(regimes.pairs):
        bus = model.start_covariance * liveliness.size**2
        covariance = _with_spoof(bus, [[spoof_std_rad**2, 0], [0, 0]])
        beliefs[STATES:WEIGHT, index] = covariance.ravel()
        beliefs[MODE, index] = index * kinds
        beliefs[WEIGHT, index] = jitter.first_chance * liveliness.first_chance
    return beliefs


def _with_spoof(bus: Array, spoof: list[list[float]]) -> Array:
    whole = np.zeros((STATES, STATES))
    whole[:ORDER, :ORDER], whole[ORDER:, ORDER:] = bus, spoof
    return whole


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
        weight = beliefs[WEIGHT, index]
        offset = row[BUS_ANGLE] - angles[_MEAN, index]
        variance = angles[_VARIANCE, index] + constants.angle_variance_since
        own_slip = row[OWN_SPEED] - speeds[_MEAN, index]
        total += weight
        spoof += weight * offset
        square += weight * (offset * offset + variance)
        slip += weight * own_slip
        if weight > 1e-5 and abs(own_slip) < 3.0 * constants.slip_limit:
            slip_variance = speeds[_VARIANCE, index] + constants.speed_variance_since
            phase = wrap(gap + offset + own_slip * constants.delay)
            variance += slip_variance * constants.delay**2
            in_phase = _chance_within(constants.phase_limit, phase, variance)
            in_step = _chance_within(constants.slip_limit, own_slip, slip_variance)
            chance += weight * in_phase * in_step
    spoof /= total
    out[SPOOF], out[SLIP], out[SAFE_CHANCE] = wrap(spoof), slip / total, chance / total
    out[PHASE_STD] = math.sqrt(max(square / total - spoof * spoof, 0.0))


@entry_point
def _estimate(
    constants: _Constants,
    matrices: _Matrices,
    observations: Observations,
    state: Array,
    starts: Flags,
    following: Array,
    added: Array,
    scratch: Array,
) -> None:
    ahead, first, second = scratch[0], scratch[1], scratch[2]
    for slot in range(observations.shape[0]):
        row, out, last, beliefs = observations[slot], added[slot], state[slot], following[slot]
        old, new = last[FIELDS], beliefs[FIELDS]
        new[:] = 0.0
        noise = matrices.frame_noises[1 if row[FRESH] or starts[slot] else 0]
        angle = float(row[BUS_ANGLE])
        if row[BREAKER] == CLOSED and not starts[slot]:
            # The bus model no longer holds, and nothing is left to decide.
            new[_STEP], out[SPOOF], out[PHASE_STD] = -1.0, old[_LAST_SPOOF], old[_LAST_STD]
            out[SLIP], out[SAFE_CHANCE] = row[SLIP_ESTIMATE], 0.0
        else:
            if starts[slot] or old[_STEP] < 0:
                new[_STEP] = 0.0
                hypotheses.copy(matrices.first_beliefs, beliefs)
            else:
                new[_STEP], period, moves = old[_STEP] + 1.0, constants.period, matrices.moves
                hypotheses.predict(last, matrices.transition, matrices.noise, first, ahead)
                hypotheses.project(ahead, matrices.measured, first)
                fit = hypotheses.weigh_branches(ahead, moves, first, angle, noise, period, second)
                change = -math.log(max(fit, _LEAST_FIT)) - old[_MISFIT]
                new[_MISFIT] = old[_MISFIT] + (_MISFIT_GAIN * change if row[FRESH] else 0.0)
                spared = constants.spared
                hypotheses.select(ahead, moves, second, spared, new[_STEP], period, beliefs)
            hypotheses.project(beliefs, matrices.measured, first)
            hypotheses.correct(beliefs, first, angle, noise)
            hypotheses.project(beliefs, matrices.angle_now, first)
            hypotheses.project(beliefs, matrices.speed_now, second)
            _summarise(constants, beliefs, first, second, row, out)
            if new[_MISFIT] > constants.most_misfit:
                out[SAFE_CHANCE] = 0.0
        new[_LAST_SPOOF], new[_LAST_STD] = out[SPOOF], out[PHASE_STD]
        phase = math.atan2(row[GAP_SIN], row[GAP_COS]) + out[SPOOF]
        out[PHASE_SIN], out[PHASE_COS] = math.sin(phase), math.cos(phase)
