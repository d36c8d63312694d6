"""The observer-based law and closing rule of Ajala, Domínguez-García and Liberzon."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.jit import entry_point, equation
from gym_gensync.compiled.maths import double, wrap
from gym_gensync.control.base import BatchController
from gym_gensync.plant.paper.phase_damping import PhaseDamping, extra_damping
from gym_gensync.sensors.observation import BUS_ANGLE, FRESH, OWN_SPEED, SLIP_ESTIMATE
from gym_gensync.task.nominal import Nominal

from .steering import as_batch, design_in, gap_in, measured_gap

# The paper's rule reads the true slip. Measurements lag and are noisy, so they need a margin.
_MARGIN = 0.9
_NO_TERMS = np.empty((0, 2))


class PaperController(BatchController):
    """Follows the paper's law: it copies the leader, and waits to drift into phase.

    This is ``paper``, the observer-based law of Ajala, Domínguez-García and Liberzon. It drives the
    follower as the leader's own control would at the measured bus angle, so that their speeds
    converge. It does not steer the phase, but closes when the measured gap passes through zero at a
    small slip. That is slow, and with no spoof and no drift it may never happen.

    The paper's closing rule reads the true slip. This controller has only an estimate, so it keeps
    a margin of 10% from both limits. It goes by the first PMU.

    Args:
        nominal: The scenario's design data, which ``make_controller`` passes in.
        close: Whether it ever commands the breaker. False shows the law's steady state.

    Raises:
        ValueError: If the follower is a real machine, whose torque cannot be given.
    """

    by_row = True
    """True, since each row's action depends on that row alone, so ended episodes can be skipped."""

    def __init__(self, nominal: Nominal, close: bool = True) -> None:
        super().__init__(nominal)
        nominal.require_torque("the paper's law gives the follower's torque")
        self._close = close
        if nominal.phase_damping:
            self._known_load = nominal.phase_damping.load.rows().T.copy()

    def act(self, observations: Observations, state: Any, starts: Flags) -> tuple[Array, Any]:
        """Give the drive that the paper's law asks for, and close when its rule is met.

        Args:
            observations: One observation for each episode, of shape (n, len(observation_names)).
            state: What the last call returned, or None at first. Only phase-dependent damping needs
                a memory, which is the number of steps that each episode has run.
            starts: Booleans of shape (n,), which are true for the rows that begin an episode.

        Returns:
            The governor and breaker actions, of shape (n, 2), and the next state.
        """
        nominal, given, extra = self.nominal, as_batch(observations), _NO_TERMS
        if nominal.phase_damping:
            state = np.where(starts, 0, 0 if state is None else state + 1)
            angle, speed = given[:, [BUS_ANGLE, OWN_SPEED]].T.astype(float)
            terms = self._phase_terms(
                nominal.phase_damping, state, angle, measured_gap(given), speed
            )
            extra = np.column_stack(terms)
        chosen = np.empty((len(given), 2))
        _follow_law(nominal.packed, given, extra, bool(self._close), chosen)
        return chosen, state

    def _phase_terms(
        self, known: PhaseDamping, steps: Array, angle: Array, gap: Array, speed: Array
    ) -> tuple[Array, Array]:
        """What Section V's law adds: ξ₁ − D₁(θ₁ + d)ω₂ to copy, and D₂(θ₂)ω₂ to cancel."""
        nominal = self.nominal
        # The action is held for a step, so the damping is taken at its middle.
        time = (steps + 0.5) * nominal.control_period_s
        leader_angle: Any = known.nominal_angle_rad + nominal.nominal_speed_rad_s * time + angle
        own_speed = nominal.nominal_speed_rad_s + speed
        load = np.interp(time, *self._known_load) - nominal.nominal_load_pu
        return (
            -load - extra_damping(nominal.leader, known.ripple, leader_angle) * own_speed,
            extra_damping(nominal.follower, known.ripple, leader_angle + gap) * own_speed,
        )


@equation
def _rule_is_met(nominal: Nominal, gap: float, slip: float) -> bool:
    """The measured gap is a whole number of turns, as nearly as it will be, at a small slip."""
    at_contact = wrap(gap + slip * nominal.breaker_delay_s)
    nearest = abs(at_contact) <= abs(at_contact + slip * nominal.control_period_s)
    in_phase = abs(at_contact) <= _MARGIN * nominal.phase_limit_rad
    return nearest and in_phase and abs(slip) <= _MARGIN * nominal.slip_limit_rad_s


@entry_point
def _follow_law(
    packed: Array, observations: Observations, extra: Array, may_close: bool, out: Array
) -> None:
    nominal = design_in(packed)
    leader, follower = nominal.leader, nominal.follower
    for number in range(len(out)):
        row = observations[number]
        angle, speed = double(row[BUS_ANGLE]), double(row[OWN_SPEED])
        # u₂ = −k(θ₃ + d + θ̄₁₃ − ω₀t) − B₁(θ̄₁₃) + (D₂⁽⁰⁾ − D₁⁽⁰⁾)ω₂, less its nominal value.
        copied = -nominal.integral_gain * angle - leader.damping_pu_s * speed
        cancelled = follower.damping_pu_s * speed
        if len(extra):
            copied, cancelled = copied + extra[number, 0], cancelled + extra[number, 1]
        # The paper has unit inertias. With others, the accelerations are what is matched.
        drive = copied * follower.inertia_pu_s2 / leader.inertia_pu_s2 + cancelled
        is_met = _rule_is_met(nominal, gap_in(row), double(row[SLIP_ESTIMATE]))
        out[number, 0] = drive / nominal.governor_authority_pu
        out[number, 1] = 1.0 if is_met and row[FRESH] > 0 and may_close else -1.0
