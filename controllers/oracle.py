"""The one controller that reads the truth."""

from collections.abc import Callable
from typing import Any

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.engine.oracle_access import Truth
from gym_gensync.task.nominal import Nominal

from .autosync import WINDOW_SHARES
from .steering import Steered


class Oracle(Steered):
    """Acts as ``autosync`` does, but on the true phase error and slip.

    This is ``oracle``. No noise or spoof can mislead it, so it is a reference rather than a
    competitor, and every result marks it as reading the truth. It is no ceiling, since others can
    steer better. It needs a single env or a native vector env.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        truth: A function that returns the true phase errors, in rad, and slips, in rad/s, of all
            the env's slots. ``make_controller`` passes this in too.
        steering: ``"designed"`` for gains that are designed for the real machine at hand, or
            ``"fixed"`` for one set that is only scaled by its response time.
    """

    reads_truth = True
    """True, which makes ``make_controller`` pass ``truth``, and marks the controller in results."""

    def __init__(
        self, nominal: Nominal, truth: Callable[[], Truth], steering: str = "designed"
    ) -> None:
        super().__init__(nominal, steering)
        self._truth = truth

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Steer by the env's present truth, and close when that is in phase.

        Args:
            observations: One observation for each slot of the env, in order, of shape
                (n, len(observation_names)).
            state: What the last call returned, or None at first. Only a real machine needs a
                memory, to tell whether the bus is calm.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state.

        Raises:
            ValueError: If the number of observations is not that of the env's slots.
        """
        phase, slip = self._truth()
        if len(phase) != len(observations):
            raise ValueError(f"the oracle's env has {len(phase)} slots, not {len(observations)}")
        calm: Flags | bool = True
        if self.real:
            calm, state = self.real.bus_is_calm(observations, slip, state, starts)
        return self.steered(observations, phase, slip, calm, WINDOW_SHARES), state
