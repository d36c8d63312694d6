"""Continuous actions as discrete ones, so that any controller runs with ``actions="discrete"``."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.engine.inputs import refuse_infinite
from gym_gensync.sensors.observation import BREAKER, COMMANDED, OPEN
from gym_gensync.task.certifier import Certifier
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.spaces import BREAKER_ACTION


class PulseQuantizer:
    """Gives pulses whose mean follows the actions: what a pulse misses is owed to the next steps.

    A step that commands the breaker cannot steer, so a command is only passed on if it can take
    effect: while the breaker is open and, with the shield, while the certificate holds. If the
    controller ``holds`` its setters after the command, what is still owed then is dropped.
    """

    def __init__(self, nominal: Nominal, holds: bool = False) -> None:
        self._holds = holds
        self._table = nominal.spaces.choice_actions
        self._close = list(nominal.spaces.choices).index("close")
        self._certifier = Certifier(nominal) if nominal.shield else None

    def choose(
        self, actions: Array, observations: Observations, state: Any, starts: Flags
    ) -> tuple[NDArray[np.int64], Any]:
        owed, certified = state or (0.0, None)
        wanted = refuse_infinite(actions) + np.where(starts[:, None], 0.0, owed)
        closes = (actions[:, BREAKER_ACTION] > 0.5) & (observations[:, BREAKER] == OPEN)
        if self._certifier:
            found, certified = self._certifier.update(observations, certified, starts)
            closes &= found.holds
        wanted[:, BREAKER_ACTION] = 0.0
        if self._holds:
            wanted[observations[:, BREAKER] == COMMANDED] = 0.0
        nearest = ((wanted[:, None] - self._table) ** 2).sum(axis=2).argmin(axis=1)
        choices = np.where(closes, self._close, nearest)
        owed = np.clip(wanted - self._table[choices], -1.0, 1.0)
        return choices, (owed, certified)
