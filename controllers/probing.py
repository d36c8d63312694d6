"""A synchronizer that finds the offset of every clock from one coarse contact, and then closes."""

import math
from typing import Any, NamedTuple

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import alone, entry_point, equation
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.task.certifier import CertifiedSet
from gym_gensync.task.nominal import Nominal

from .certified import CertifiedSynchronizer
from .steering import as_batch

_AIMS = 256
# An aim is worth this share less for each radian away, which settles ties.
_PREFERS_NEAR = 0.02


class Plan(NamedTuple):
    """How it weighs an aim. These were chosen on validation seeds."""

    blur_rad: float = 0.04
    """How near the window's edge a reading proves nothing."""
    room_rad: float = 0.008
    """It stops probing once the certificate would hold within this of the set's middle."""


@equation
def _covered(middles: Array, radii: Array, centre: float, reach: float) -> float:
    """How much of the arcs lies within this reach of the centre."""
    total = 0.0
    for arc in range(len(middles)):
        apart = abs(wrap(middles[arc] - centre))
        for own in (apart, TURN - apart):
            total += max(min(own + radii[arc], reach) - max(own - radii[arc], -reach), 0.0)
    return total


@equation
def _learned(middles: Array, radii: Array, aim: float, window: float, blur: float) -> float:
    """The expected logarithm of the factor by which a poll at this aim shrinks the set."""
    whole = 2.0 * radii.sum()
    inside = _covered(middles, radii, aim, window) / whole
    left_if_in = _covered(middles, radii, aim, window + blur) / whole
    left_if_out = 1.0 - _covered(middles, radii, aim, max(window - blur, 0.0)) / whole
    return -inside * math.log(left_if_in + 1e-9) - (1.0 - inside) * math.log(left_if_out + 1e-9)


@entry_point
def _choose_aims(
    middles: Array,
    radii: Array,
    heading: Array,
    window: float,
    reach: float,
    blur: float,
    aims: Array,
) -> None:
    """Each aim teaches most for each poll that it takes. One poll's travel is up to ``reach``."""
    for row in range(len(aims)):
        best, aims[row] = 0.0, math.nan
        for number in range(_AIMS):
            way = TURN * (number / _AIMS - 0.5)
            polls = max(math.sqrt(abs(way) / reach), 1.0)
            worth = _learned(middles[row], radii[row], heading[row] + way, window, blur) / polls
            if (worth := worth * (1.0 - _PREFERS_NEAR * abs(way))) > best:
                best, aims[row] = worth, heading[row] + way


class ProbingSynchronizer(CertifiedSynchronizer):
    """Steers so as to learn the offset that all clocks share, and closes on proof.

    This is ``probing``. The PMUs give the phase error up to that offset, and each poll of the
    ``local_relay`` says whether the true one is within a wide window. Where the follower stands
    thus decides which offsets the next poll tests. After each poll it aims where it expects the set
    of offsets to shrink most for the time that it takes to get there. That sweeps the window around
    the circle until the contact answers, and then halves the set with the window's edge. Once the
    set is small enough it goes to its middle, and acts as ``certified`` does.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        hold: Whether it stops a real machine's setters at its command, as for ``certified``.
        steering: ``"designed"`` for gains that are designed for the real machine at hand, or
            ``"fixed"`` for one set that is only scaled by its response time.

    Raises:
        ValueError: If the scenario has no ``local_relay``, or ``hold`` is not True or False.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""
    plan = Plan()
    """The settings by which it weighs an aim."""
    _name = "probing"

    def __init__(self, nominal: Nominal, hold: bool = True, steering: str = "designed") -> None:
        if not nominal.local_relay:
            raise ValueError("probing reads a relay that this env lacks: add local_relay=True")
        super().__init__(nominal, hold, steering)
        self._fresh = self.observation_names.index("relay_is_fresh")
        most = nominal.governor_authority_pu / nominal.follower.inertia_pu_s2
        if setters := nominal.setters:
            most = setters.speed_rate_rad_s2
        # With quick polls any move would seem dear, and it would stay where it learns little.
        relay = nominal.local_relay
        self._reach_rad = max(most * (relay.poll_s / 2) ** 2, 2 * relay.window_rad)

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Update the set of offsets, choose an aim after each poll, and close on proof.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: The certificate's memory and the aims, as the last call returned them, or None.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The actions, of shape (n, len(action_names)), and the next state.
        """
        found, phase, to_close, (memory, kept, aims) = self._aim(observations, state, starts)
        chosen, kept = self._steer(observations, found, phase, to_close, kept, starts)
        return chosen, (memory, kept, aims)

    def _steer(
        self,
        observations: Observations,
        found: CertifiedSet,
        phase: Array,
        to_close: Flags,
        kept: Any,
        starts: Flags,
        bets: Flags | bool = False,
    ) -> tuple[Array, Any]:
        """Bring this phase to zero, and close on proof or where it ``bets``."""
        given, rows = as_batch(observations, self.observation_names), len(observations)
        sets, starts = np.array([phase, *found[1:4]]), np.full(rows, starts, bool)
        wishes = np.array([to_close, np.full(rows, bets)])
        law, settings, chosen, kept = self._steering(kept, starts, rows, wishes)
        alone(law)(settings, given, starts, sets, found.holds)
        return chosen, kept

    def _aim(
        self, observations: Observations, state: Any, starts: Flags
    ) -> tuple[CertifiedSet, Array, Flags, Any]:
        """The certified set, how far the follower is past its aim, and whether that is to close."""
        memory, kept, aims = state or (None, None, np.zeros(len(observations)))
        found, memory = self.closes_on.update(observations, memory, starts)
        middles, radii = self.closes_on.clock_offsets(memory)
        # The window is now centred on the offset at which the phase error would be zero.
        tested, aims = middles[:, 0] - found.phase_rad, aims.copy()
        if (rows := np.flatnonzero(observations[:, self._fresh] > 0.5)).size:
            window, chosen = self.nominal.local_relay.window_rad, np.empty(len(rows))
            # A slow machine would dither between two aims if it counted from where it stands.
            heading = np.where(starts | np.isnan(aims), tested, aims)
            left, wide = (np.ascontiguousarray(each[rows, 1:]) for each in (middles, radii))
            _choose_aims(
                left, wide, heading[rows], window, self._reach_rad, self.plan.blur_rad, chosen
            )
            aims[rows] = chosen
        is_known = found.phase_radius_rad <= self.nominal.phase_limit_rad - self.plan.room_rad
        aims[is_known] = np.nan
        to_close = np.isnan(aims)
        phase = wrap(np.where(to_close, middles[:, 0], aims) - tested)
        return found, phase, to_close, (memory, kept, aims)
