"""A synchronizer that closes only on proof."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.control.holding import stop_setters
from gym_gensync.sensors.observation import PMU_PLACES, SLIP_ESTIMATE
from gym_gensync.task.certifier import CertifiedSet, Certifier
from gym_gensync.task.nominal import Nominal
from gym_gensync.task.obstacles import warn_of_limits
from gym_gensync.task.spaces import pmu_places

from .quieting import Quieter
from .steering import Steered, actions

_SLIP = PMU_PLACES.index(SLIP_ESTIMATE)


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
        self.quieter = Quieter(nominal, self.real) if self.real and self.closes_on.hold else None
        self._places = pmu_places(self.observation_names, nominal.pmus)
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
        memory, calm, quiet = state or (None, None, None)
        found, memory, calm = self._prove(observations, memory, calm, starts)
        chosen, quiet = self._steer(observations, found, found.phase_rad, True, quiet, starts)
        return chosen, (memory, calm, quiet)

    def _prove(
        self, observations: Observations, memory: Any, calm: Any, starts: Flags
    ) -> tuple[CertifiedSet, Array, Any]:
        found, memory = self.closes_on.update(observations, memory, starts)
        if not self.real:
            return found, memory, None
        # The middle of three slips lies between honest ones, so a liar cannot stir it. np.median
        # would take a fifth of one env's step.
        slips = np.sort(observations[:, self._places[:, _SLIP]].astype(float))
        slip = (slips[:, self.nominal.pmus // 2] + slips[:, (self.nominal.pmus - 1) // 2]) / 2
        is_calm, calm = self.real.bus_is_calm(observations, slip, calm, starts)
        return found._replace(holds=found.holds & is_calm), memory, calm

    def _steer(
        self,
        observations: Observations,
        found: CertifiedSet,
        phase: Array,
        to_close: Flags | bool,
        quiet: Any,
        starts: Flags,
    ) -> tuple[Array, Any]:
        """Bring this phase to zero, and close on proof."""
        if not self.quieter:
            return self.steered(observations, phase, found.slip_rad_s, found.holds), None
        quiet = np.where(starts[:, None], np.zeros(2), 0.0 if quiet is None else quiet)
        speed, quiet = self.quieter.move_speed(observations, found, phase, to_close, quiet)
        voltage = self.quieter.real.move_voltage(observations)
        wanted = np.column_stack([actions(speed, found.holds), voltage])
        return stop_setters(wanted, observations), quiet
