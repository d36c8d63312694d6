"""A generic memory for learned policies. It has no model of the leader, the load or an attacker.

Each tracker follows the measured bus angle's rate through a low-pass filter, and gives less weight
to a rate the further it is from its own, on a scale that differs from tracker to tracker. Its
*residue* is how far the measured angle has turned beyond what it believed.
"""

import math

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.filters.base import Filter
from gym_gensync.sensors.observation import BUS_ANGLE, FRESH, GAP_COS, GAP_SIN
from gym_gensync.task.nominal import Nominal

_SCALES_RAD_S = (0.03, 0.05, 0.08, 0.15, 0.6)
_TRACKING_S = 0.7
_SMOOTHING_S = 0.15
_CLOCK_S = 10.0

_TIME, _FRAME_TIME, _ANGLE, _RATE, _TRACKERS = range(5)
_SHARED = {
    "clock": (0.0, 1.0, 0.5),
    "bus_speed_rad_s": (-100.0, 100.0, 0.3),
}
_EACH = {
    "residue_rad": (-100.0, 100.0, 0.5),
    "rate_misfit_rad_s": (-100.0, 100.0, 0.2),
    "corrected_gap_sin": (-1.0, 1.0, 0.7),
    "corrected_gap_cos": (-1.0, 1.0, 2.0),
}
_FIRST, _WIDTH = len(_SHARED), len(_EACH)


@subroutine
def _track(
    period: float,
    observations: Observations,
    state: Array,
    starts: Flags,
    following: Array,
    added: Array,
) -> None:
    for slot in range(observations.shape[0]):
        row, new, out = observations[slot], following[slot], added[slot]
        for field in range(new.shape[0]):
            new[field] = 0.0 if starts[slot] else state[slot, field]
        if not starts[slot]:
            new[_TIME] += period
            if row[FRESH]:
                _take_frame(new, row[BUS_ANGLE] - new[_ANGLE])
        new[_ANGLE] = row[BUS_ANGLE]
        gap = math.atan2(row[GAP_SIN], row[GAP_COS])
        out[0], out[1] = -math.expm1(-new[_TIME] / _CLOCK_S), new[_RATE]
        for number in range(len(_SCALES_RAD_S)):
            rate, residue = new[_TRACKERS + 2 * number], new[_TRACKERS + 2 * number + 1]
            entry = _FIRST + _WIDTH * number
            out[entry], out[entry + 1] = residue, new[_RATE] - rate
            out[entry + 2], out[entry + 3] = math.sin(gap + residue), math.cos(gap + residue)


@equation
def _take_frame(state: Array, turned: float) -> None:
    time = state[_TIME]
    interval, state[_FRAME_TIME] = time - state[_FRAME_TIME], time
    raw = turned / interval
    state[_RATE] += (raw - state[_RATE]) * interval / min(time, interval + _SMOOTHING_S)
    # A young tracker is a running mean, and believes every frame.
    gain = interval / min(time, interval + _TRACKING_S)
    for number in range(len(_SCALES_RAD_S)):
        rate, residue = _TRACKERS + 2 * number, _TRACKERS + 2 * number + 1
        misfit = (state[_RATE] - state[rate]) / _SCALES_RAD_S[number]
        belief = 1.0 if time < _TRACKING_S else 1.0 / (1.0 + misfit**4)
        state[residue] += (1.0 - belief) * (turned - state[rate] * interval)
        state[rate] += gain * belief * (raw - state[rate])


class FilterBank(Filter):
    """Appends a clock, the measured bus speed, and four entries for each tracker."""

    entries = _SHARED | {
        f"tracker_{number}_{name}": entry
        for number in range(len(_SCALES_RAD_S))
        for name, entry in _EACH.items()
    }
    state_size = _TRACKERS + 2 * len(_SCALES_RAD_S)
    _compiled = staticmethod(_track)

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self._period = nominal.control_period_s

    def _constants(self) -> float:
        return self._period
