"""The one controller that reads the truth."""

from collections.abc import Callable
from typing import Any

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.engine.truth import Truth
from gym_gensync.task.nominal import Nominal

from .autosync import WINDOW_SHARES
from .steering import Steered


class Oracle(Steered):
    """An upper reference: ``autosync`` on the true phase error and slip."""

    reads_truth = True

    def __init__(self, nominal: Nominal, truth: Callable[[], Truth]) -> None:
        super().__init__(nominal)
        self._truth = truth

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        phase, slip = self._truth()
        if len(phase) != len(observations):
            raise ValueError(f"the oracle's env has {len(phase)} slots, not {len(observations)}")
        calm: Flags | bool = True
        if self.real:
            calm, state = self.real.bus_is_calm(observations, slip, state, starts)
        return self.steered(observations, phase, slip, calm, WINDOW_SHARES), state
