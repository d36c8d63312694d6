"""Industry practice: an automatic synchronizer (ANSI device 25A)."""

from typing import Any

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.task.observation import FRESH, OWN_SPEED, SLIP_ESTIMATE

from .steering import Steered, measured_gap

WINDOW_SHARES = (0.25, 0.5)
"""It closes within these shares of the phase and slip limits."""


class AutoSynchronizer(Steered):
    """Industry practice: tracks the measured phase, and closes early by the advance angle."""

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        gap, slip, fresh = self.reading(observations)
        bus_speed = observations[:, OWN_SPEED] - slip
        phase = gap - bus_speed * self.nominal.latency_s
        calm, state = self.calm(observations, slip, state, starts)
        return self.steered(observations, phase, slip, fresh & calm, WINDOW_SHARES), state

    def reading(self, observations: Observations) -> tuple[Array, Array, Flags]:
        """The phase gap and the slip that it goes by, and whether they are fresh."""
        slip = observations[:, SLIP_ESTIMATE].astype(float)
        return measured_gap(observations), slip, observations[:, FRESH] > 0
