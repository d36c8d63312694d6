"""Industry practice: an automatic synchronizer (ANSI device 25A)."""

from typing import Any

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.task.observation import FRESH, OWN_SPEED, SLIP_ESTIMATE

from .steering import Steered, measured_gap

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
        slip = observations[:, SLIP_ESTIMATE].astype(float)
        return measured_gap(observations), slip, observations[:, FRESH] > 0
