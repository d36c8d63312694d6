"""A synchronizer that closes only on proof."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.task.certifier import Certifier, warn_of_limits
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import pmu_places, pmu_readings

from .setters import CALM_COLUMNS
from .steering import Steered


class CertifiedSynchronizer(Steered):
    """Closes only when the PMUs together prove that closing is safe.

    This is ``certified``. It steers to the middle of the certified set, which holds every phase
    error and slip that the truth could be, and closes when all of that set is within the limits.
    ``Certifier`` explains the proof. It needs more PMUs than may be spoofed. With two, an attacker
    can keep its breaker open, and with three, one spoofed PMU cannot.

    It warns when it is built if the certificate could never hold, or if the load has jumps, which
    the proof does not cover. It has no options.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.observation_names = nominal.spaces.observation_names
        self._certifier = Certifier(nominal)
        self._places = pmu_places(self.observation_names, nominal.pmus)
        warn_of_limits(nominal, "certified")

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        """Update the certified set, steer to its middle, and close if the certificate holds.

        On a real machine it also waits for the bus to be calm.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: The certificate's memory, as the last call returned it, or None at first.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state.
        """
        last = None
        if self.real and state is not None:
            state, last = state[:, :-CALM_COLUMNS], state[:, -CALM_COLUMNS:]
        found, state = self._certifier.update(observations, state, starts)
        close = found.holds
        if self.real:
            # The middle of three slips lies between honest ones, so a liar cannot stir it.
            slip = np.median(pmu_readings(observations, self._places)[1], axis=1)
            calm, last = self.real.bus_is_calm(observations, slip, last, starts)
            close, state = close & calm, np.column_stack([state, last])
        return self.steered(observations, found.phase_rad, found.slip_rad_s, close), state
