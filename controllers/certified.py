"""A synchronizer that closes only on proof."""

from typing import Any

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.task.certifier import Certifier, warn_of_limits
from gym_gensync.task.nominal import Nominal

from .steering import Steered


class CertifiedSynchronizer(Steered):
    """Steers to the middle of the certified set, and closes when all of that set is safe."""

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self.observation_names = nominal.spaces.observation_names
        self._certifier = Certifier(nominal)
        warn_of_limits(nominal, "certified")

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Array]:
        found, state = self._certifier.update(observations, state, starts)
        return self.steered(observations, found.phase_rad, found.slip_rad_s, found.holds), state
