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
    """Steers to the middle of the certified set, and closes when all of that set is safe."""

    by_row = True

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.observation_names = nominal.spaces.observation_names
        self._certifier = Certifier(nominal)
        self._places = pmu_places(self.observation_names, nominal.pmus)
        warn_of_limits(nominal, "certified")

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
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
