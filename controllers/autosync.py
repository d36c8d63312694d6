"""Industry practice: an automatic synchronizer (ANSI device 25A)."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point
from gym_gensync.task.observation import FRESH, GAP_COS, GAP_SIN, OWN_SPEED, SLIP_ESTIMATE

from .steering import Steered, as_batch

WINDOW_SHARES = (0.25, 0.5)
"""It closes within these shares of the phase and slip limits."""


class AutoSynchronizer(Steered):
    """Industry practice: tracks the measured phase, and closes early by the advance angle."""

    by_row = True

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        phase, slip, may_close = self.reading(observations)
        if self.nominal.latency_s:
            phase = phase - (observations[:, OWN_SPEED] - slip) * self.nominal.latency_s
        if self.real:
            calm, state = self.real.bus_is_calm(observations, slip, state, starts)
            may_close = may_close & calm
        return self.steered(observations, phase, slip, may_close, WINDOW_SHARES), state

    def reading(self, observations: Observations) -> tuple[Array, Array, Flags]:
        """The phase gap and the slip that it goes by, and whether they are fresh."""
        given = as_batch(observations)
        gap, slip, fresh = np.empty(len(given)), np.empty(len(given)), np.empty(len(given), bool)
        _read(given, gap, slip, fresh)
        return gap, slip, fresh


@entry_point
def _read(observations: Observations, gap: Array, slip: Array, fresh: Flags) -> None:
    for index in range(len(observations)):
        row = observations[index]
        gap[index] = math.atan2(np.float64(row[GAP_SIN]), np.float64(row[GAP_COS]))
        slip[index], fresh[index] = row[SLIP_ESTIMATE], row[FRESH] > 0
