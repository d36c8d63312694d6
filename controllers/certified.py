"""A synchronizer that closes only on proof."""

import math
from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations, carried
from gym_gensync.sensors.observation import PMU_PLACES, SLIP_ESTIMATE
from gym_gensync.task.certifier import Certifier
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.obstacles import warn_of_limits
from gym_gensync.task.spaces import pmu_places

from .on_proof import KEPT_COLUMNS, NO_WISHES, give_torque, move_setters
from .quieting import Quieter, Quieting
from .steering import Steered, as_batch

_SLIP = PMU_PLACES.index(SLIP_ESTIMATE)
_NOT_QUIETING = (math.nan,) * len(Quieting._fields)


class CertifiedSynchronizer(Steered):
    """Closes only when the PMUs together prove that closing is safe.

    This is ``certified``. It steers to the middle of the certified set, which holds every phase
    error and slip that the truth could be, and closes when all of that set is within the limits.
    ``Certifier`` explains the proof. It needs more PMUs than may be spoofed. With two, an attacker
    can keep its breaker open, and with three, one spoofed PMU cannot.

    It warns when it is built if the certificate could never hold, or if the load has jumps, which
    the proof does not cover.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        hold: Whether it stops a real machine's setters at its command, and so can rest the proof on
            the machine's recent history. It then quiets the machine until that proof holds. With
            False the proof allows for any movement of the setters, as it does behind
            ``shield=True``, whatever this option says.
        steering: ``"designed"`` for gains that are designed for the real machine at hand, or
            ``"fixed"`` for one set that is only scaled by its response time.

    Raises:
        ValueError: If ``hold`` is not True or False.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""
    closes_on: Certifier
    """The certificate that it waits for."""
    quieter: Quieter | None
    """What works the speed's setter if the proof rests on a real machine's history."""
    _name = "certified"

    def __init__(self, nominal: Nominal, hold: bool = True, steering: str = "designed") -> None:
        if not isinstance(hold, bool | np.bool_):
            raise ValueError(f"hold must be True or False, got {hold!r}")
        super().__init__(nominal, steering)
        self.observation_names = nominal.spaces.observation_names
        # Behind a shield, a command is of use only if the shield's own proof holds.
        holds = nominal.shield == "hold" if nominal.shield else self.real is not None
        self.closes_on = Certifier(nominal, bool(hold and holds))
        self.quieter = Quieter(self.real) if self.real and self.closes_on.hold else None
        self._slips = pmu_places(self.observation_names, nominal.pmus)[:, _SLIP].copy()
        warn_of_limits(nominal, self._name, self.closes_on.hold)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Update the certified set, steer to its middle, and close if the certificate holds.

        On a real machine it also waits for the bus to be calm.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: The certificate's memory, as the last call returned it, or None at first.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state.
        """
        given = as_batch(observations, self.observation_names)
        memory, kept = state or (None, None)
        law, settings, chosen, kept = self._steering(kept, starts, len(given))
        memory = self.closes_on._run(given, memory, starts, law, settings)[2]
        return chosen, (memory, kept)

    def _steering(
        self, kept: Any, starts: Flags, rows: int, wishes: Flags = NO_WISHES
    ) -> tuple[Any, Any, Array, Any]:
        """This follower's law, its settings, and the actions and the memory that it will fill."""
        chosen, packed = np.empty((rows, len(self.action_names))), self.nominal.packed
        if not self.real:
            return give_torque, (packed, wishes, chosen), chosen, None
        kept = carried(kept, starts, (rows, KEPT_COLUMNS))[0].copy()
        quieting = self.quieter.numbers if self.quieter else _NOT_QUIETING
        numbers = self.real.panel[:], self.real.steering[:], quieting, self._slips
        return move_setters, (packed, wishes, chosen, kept, *numbers), chosen, kept
