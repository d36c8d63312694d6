"""An expert for clocks that are all wrong: probe for their offset, and at the deadline take a bet.

The sensor of the grid's angle is off by an unknown amount, and a coarse relay says now and then
whether the true error is within a window. ``probing`` keeps the set of offsets that fit all those
answers, stands where the next answer will shrink the set most, and closes on proof.

The score does not ask for proof. A closure pays if it is safe more than ten times in eleven. So
when time runs out, this controller stops probing and goes to the middle of the set. On the last
step it closes if that share of the offsets that are left would make the closure safe.
"""

from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.task.certifier import CertifiedSet
from gym_gensync.task.nominal import Nominal

from ..probing import ProbingSynchronizer


class Settings(NamedTuple):
    """These were chosen on validation seeds of the standard scenario."""

    settling_s: float = 2.0
    """How long before the deadline it stops probing."""
    least_chance: float = 10 / 11
    """The share of the remaining offsets that must be safe for the bet."""


class BlindExpert(BatchController):
    """Acts as ``probing`` does until just before the deadline. It needs a ``local_relay``."""

    by_row, settings = True, Settings()

    def __init__(self, nominal: Nominal) -> None:
        super().__init__(nominal)
        # It is no subclass, since an evaluation would take each of its closures for a proved one.
        self._probing = probing = ProbingSynchronizer(nominal)
        self.observation_names, self.action_names = probing.observation_names, probing.action_names

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Probe while there is time, and close on proof or on the last step's odds."""
        nominal, probing, (steps, own) = self.nominal, self._probing, state or (0, None)
        steps = np.where(starts, 1, steps + 1)
        left_s = nominal.horizon_s - steps * nominal.control_period_s
        found, phase, to_close, own = probing._aim(observations, own, starts)
        (memory, kept, aims), bets = own, np.zeros(len(observations), bool)
        is_late = left_s < self.settings.settling_s
        phase, to_close = np.where(is_late, found.phase_rad, phase), to_close | is_late
        if (is_last := left_s < nominal.control_period_s / 2).any():
            chance = self._safe_share(found, *probing.closes_on.clock_offsets(memory))
            is_slow = abs(found.slip_rad_s) + found.slip_radius_rad_s < nominal.slip_limit_rad_s
            bets = is_last & is_slow & (chance > self.settings.least_chance)
            if probing.real:
                bets &= probing.real.voltage_is_matched(observations)
        chosen, kept = probing._steer(observations, found, phase, to_close, kept, starts, bets)
        return chosen, (steps, (memory, kept, aims))

    def _safe_share(self, found: CertifiedSet, middles: Array, radii: Array) -> Array:
        """The share of the offsets at which a closure is in phase. Arc 0 spans all the others."""
        whole = np.minimum(radii[:, 0], np.pi)  # It is infinite if no offset fits the answers.
        room = (self.nominal.phase_limit_rad - found.phase_radius_rad + whole)[:, None]
        errors = wrap(found.phase_rad[:, None] + middles[:, 1:] - middles[:, :1])
        halves = radii[:, 1:]
        safe = np.minimum(errors + halves, room) - np.maximum(errors - halves, -room)
        return safe.clip(0).sum(axis=1) / (2 * halves.sum(axis=1) + 1e-9)
