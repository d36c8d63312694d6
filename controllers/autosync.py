"""Industry practice: an automatic synchronizer (ANSI device 25A)."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point
from gym_gensync.sensors.observation import FRESH, OWN_SPEED, SLIP_ESTIMATE

from .steering import Steered, as_batch, gap_in

WINDOW_SHARES = (0.25, 0.5)
"""It closes within these shares of the phase and slip limits."""


class AutoSynchronizer(Steered):
    """Follows industry practice: it trusts one PMU, and closes when in phase.

    This is ``autosync``, an automatic synchronizer (ANSI device 25A). It steers the measured phase
    gap and slip to zero in nearly the least time. It commands the breaker early by the advance
    angle, which is how far the phase moves while the breaker closes. It does so when the frame is
    fresh, and the errors at contact will be within a quarter of the phase limit and half the slip
    limit. It goes by the first PMU alone, and has no defence against a spoof.

    On a real machine it also matches the voltage. It then does not close in the first 1.2 seconds,
    or while a jump in the load swings the bus.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        steering: ``"designed"`` for gains that are designed for the real machine at hand, or
            ``"fixed"`` for one set that is only scaled by its response time.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Steer by what ``reading`` gives, corrected for latency, and close when it is in phase.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: What the last call returned, or None at first. Only a real machine needs a
                memory, to tell whether the bus is calm.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state.
        """
        phase, slip, may_close = self.reading(observations)
        if self.nominal.latency_s:
            phase = phase - (observations[:, OWN_SPEED] - slip) * self.nominal.latency_s
        if self.real:
            calm, state = self.real.bus_is_calm(observations, slip, state, starts)
            may_close = may_close & calm
        return self.steered(observations, phase, slip, may_close, WINDOW_SHARES), state

    def reading(self, observations: Observations) -> tuple[Array, Array, Flags]:
        """Read the first PMU's phase gap and slip, which are what this controller goes by.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).

        Returns:
            The phase gap, in rad, the slip, in rad/s, and whether the frame is fresh, each of shape
                (n,). The gap and the slip are the follower's values minus the bus's.
        """
        given = as_batch(observations)
        gap, slip, fresh = np.empty(len(given)), np.empty(len(given)), np.empty(len(given), bool)
        _read(given, gap, slip, fresh)
        return gap, slip, fresh


@entry_point
def _read(observations: Observations, gap: Array, slip: Array, fresh: Flags) -> None:
    for index in range(len(observations)):
        row = observations[index]
        gap[index] = gap_in(row)
        slip[index], fresh[index] = row[SLIP_ESTIMATE], row[FRESH] > 0
