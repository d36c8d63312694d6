"""The certified set as entries of an observation."""

import math

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.filters.base import Filter
from gym_gensync.task.certifier import Certifier
from gym_gensync.task.nominal import Nominal


class CertificateFilter(Filter):
    """The middles and the radii of the sets of phase errors and slips, and whether all is safe."""

    entries = {  # noqa: RUF012
        "certified_phase_sin": (-1.0, 1.0, 0.5),
        "certified_phase_cos": (-1.0, 1.0, 1.0),
        "certified_phase_radius_rad": (0.0, math.pi, 0.5),
        "certified_slip_rad_s": (-4000.0, 4000.0, 1.0),
        "certified_slip_radius_rad_s": (0.0, 10.0, 1.0),
        "certificate_holds": (0.0, 1.0, 1.0),
    }

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        self._certifier = Certifier(nominal)
        self.state_size = self._certifier.state_size

    def _advance(
        self,
        observations: Observations,
        state: Array,
        starts: Flags,
        following: Array,
        added: Array,
    ) -> None:
        found, following[:] = self._certifier.update(observations, state, starts)
        added[:] = np.column_stack([np.sin(found.phase_rad), np.cos(found.phase_rad), *found[1:]])
