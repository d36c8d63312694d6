"""The shield for a policy that was trained behind it, in an env that has none."""

import dataclasses
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.holding import stop_setters
from gym_gensync.scenario.keywords import Shield
from gym_gensync.task.certifier import Certifier
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.obstacles import warn_of_limits
from gym_gensync.task.spaces import BREAKER_ACTION


def as_in_training(nominal: Nominal, shield: Shield) -> Nominal:
    """The design data for a policy's filter, whose certificate must be the one that it knows."""
    changed: dict[str, Any] = {"shield": shield}
    return dataclasses.replace(nominal, **changed)


def lacks_shield(nominal: Nominal, trained_behind: Shield) -> bool:
    """Whether the env leaves undone something that the shield of the training did."""
    return bool(trained_behind) and nominal.shield not in (trained_behind, "hold")


class OwnShield:
    """Such a policy has never paid for a rash command, so it must not run without the shield."""

    def __init__(self, nominal: Nominal, trained_behind: Shield) -> None:
        self.certifier = None
        if lacks_shield(nominal, trained_behind):
            self.certifier = Certifier(nominal, hold := trained_behind == "hold")
            warn_of_limits(nominal, "this policy, which was trained behind the shield,", hold)

    def __bool__(self) -> bool:
        return self.certifier is not None

    def apply(
        self, actions: Array, observations: Observations, state: Array | None, starts: Flags
    ) -> tuple[Array, Array | None]:
        if self.certifier is None:
            return actions, None
        found, state = self.certifier.update(observations, state, starts)
        allowed = np.array(actions)
        allowed[~found.holds, BREAKER_ACTION] = -1.0
        return stop_setters(allowed, observations) if self.certifier.hold else allowed, state
