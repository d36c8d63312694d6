"""The observer-based law and closing rule of Ajala, Domínguez-García and Liberzon."""

from typing import Any

import numpy as np

from gym_gensync.arrays import Array, Flags, Observations
from gym_gensync.compiled.maths import wrap
from gym_gensync.control.base import BatchController
from gym_gensync.plant.paper.phase_damping import PhaseDamping, extra_damping
from gym_gensync.sensors.observation import BUS_ANGLE, FRESH, OWN_SPEED, SLIP_ESTIMATE
from gym_gensync.task.nominal import Nominal

from .steering import actions, measured_gap

# The paper's rule reads the true slip. Measurements lag and are noisy, so they need a margin.
_MARGIN = 0.9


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
        nominal, leader, follower = self.nominal, self.nominal.leader, self.nominal.follower
        rows = observations.astype(float)
        angle, speed, gap = (
            rows[:, BUS_ANGLE],
            rows[:, OWN_SPEED],
            measured_gap(observations),
        )
        # u₂ = −k(θ₃ + d + θ̄₁₃ − ω₀t) − B₁(θ̄₁₃) + (D₂⁽⁰⁾ − D₁⁽⁰⁾)ω₂, less its nominal value.
        copied = -nominal.integral_gain * angle - leader.damping_pu_s * speed
        cancelled = follower.damping_pu_s * speed
        if nominal.phase_damping:
            state = np.where(starts, 0, 0 if state is None else state + 1)
            extra = self._phase_terms(nominal.phase_damping, state, angle, gap, speed)
            copied, cancelled = copied + extra[0], cancelled + extra[1]
        # The paper has unit inertias. With others, the accelerations are what is matched.
        drive = copied * follower.inertia_pu_s2 / leader.inertia_pu_s2 + cancelled
        close = self._rule_is_met(gap, rows[:, SLIP_ESTIMATE]) & (rows[:, FRESH] > 0)
        return actions(drive / nominal.governor_authority_pu, close & self._close), state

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

    def _rule_is_met(self, gap: Array, slip: Array) -> Flags:
        """The measured gap is a whole number of turns, as nearly as it will be, at a small slip."""
        nominal = self.nominal
        at_contact = wrap(gap + slip * nominal.breaker_delay_s)
        nearest = np.abs(at_contact) <= np.abs(at_contact + slip * nominal.control_period_s)
        in_phase = np.abs(at_contact) <= _MARGIN * nominal.phase_limit_rad
        return nearest & in_phase & (np.abs(slip) <= _MARGIN * nominal.slip_limit_rad_s)
