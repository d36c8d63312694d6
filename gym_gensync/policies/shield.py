"""The shield for a policy that was trained behind it, in an env that has none."""

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.task.certifier import Certifier, warn_of_limits
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import BREAKER_ACTION


class OwnShield:
    """Such a policy has never paid for a rash command, so it must not run without the shield."""

    def __init__(self, nominal: Nominal, trained_behind_it: bool) -> None:
        self._certifier = Certifier(nominal) if trained_behind_it and not nominal.shield else None
        if self._certifier:
            warn_of_limits(nominal, "this policy, which was trained behind the shield,")

    def __bool__(self) -> bool:
        return self._certifier is not None

    def apply(
        self, actions: Array, observations: Observations, state: Array | None, starts: Flags
    ) -> tuple[Array, Array | None]:
        if self._certifier is None:
            return actions, None
        found, state = self._certifier.update(observations, state, starts)
        allowed = np.array(actions)
        allowed[~found.holds, BREAKER_ACTION] = -1.0
        return allowed, state
