"""Sections II to IV: the operating point, and the bounds on the leader and on the slip.

The paper has unit inertia. For another, k and D⁽⁰⁾ are divided by it where that matters.
"""

import math
from typing import NamedTuple

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.plant.machine import (
    coupling,
    greatest_power_pu,
    greatest_stiffness,
    steady_leader_angle,
    steady_load_angle,
)
from gym_gensync.plant.parameters import LEADER, Machine


class OperatingPoint(NamedTuple):
    """The leader's steady state while it alone carries a constant load ℓ̄ at nominal speed."""

    load_angle_rad: float
    """The load angle θ̄₁₃, by which the leader's rotor is ahead of the bus, in rad.

    It is the stable root of B₁(s) = ℓ̄, where B₁ gives the leader's power at a load angle s.
    """
    leader_angle_rad: float
    """The leader's angle δ₀ against a reference that turns at nominal speed, in rad.

    It is δ₀ = −(ℓ̄ + D₁⁽⁰⁾ω₀)/k, at which the integral control supplies both the load and the
    leader's own damping.
    """
    stiffness_pu: float
    """The slope B₁′(θ̄₁₃) of the leader's power against its load angle, in pu/rad."""
    damping_pu_s: float
    """The power D₁(θ̄₁₃) that the leader gives for each rad/s of load angle rate, in pu·s/rad."""


class DecayConstants(NamedTuple):
    """The constants c and λ that bound how fast the leader recovers from a disturbance.

    With A the matrix of the leader's speed and angle under its integral control,

        ‖exp(At)‖ ≤ c·exp(−λt)
    """

    overshoot: float
    """The factor c by which a disturbance can at most grow before it decays. It has no unit."""
    rate_per_s: float
    """The rate λ at which a disturbance decays, in 1/s."""


def require(*, positive: bool = False, **values: float) -> None:
    for name, value in values.items():
        if not (math.isfinite(value) and (value > 0 if positive else value >= 0)):
            least = "positive" if positive else "0 or more"
            raise ValueError(f"{name} must be finite and {least}, got {value}")


def operating_point(
    load_pu: float = 0.5,
    *,
    leader: Machine = LEADER,
    integral_gain: float = 0.01,
    nominal_frequency_hz: float = 60.0,
) -> OperatingPoint:
    """Find the steady state in which the leader alone carries a constant load.

    Args:
        load_pu: The load ℓ̄ on the bus, in pu.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.
        integral_gain: The gain k of the leader's integral control, in pu/rad.
        nominal_frequency_hz: The grid's nominal frequency ω₀/2π, in Hz.

    Returns:
        The leader's two angles, and its stiffness and damping there.

    Raises:
        ValueError: If the load is negative or more than the leader can carry, or if the gain or the
            frequency is not positive.
    """
    require(load_pu=load_pu)
    require(positive=True, integral_gain=integral_gain, nominal_frequency_hz=nominal_frequency_hz)
    if load_pu >= (most := greatest_power_pu(leader)):
        raise ValueError(f"the leader cannot carry {load_pu:g} pu: its limit is {most:.4g} pu")
    angle = float(steady_load_angle(leader, load_pu))
    at = coupling(leader, angle)
    own = steady_leader_angle(leader, load_pu, integral_gain, 2 * math.pi * nominal_frequency_hz)
    return OperatingPoint(angle, own, float(at.stiffness), float(at.damping))


def small_signal_model(load_pu: float = 0.5, *, leader: Machine = LEADER) -> tuple[Array, Array]:
    """Linearise the leader's load angle about its steady state.

    With Δθ the deviation of the load angle, in rad, and Δℓ that of the load, in pu,

        d/dt (Δθ, Δθ̇) = a Δθ + B (Δℓ, Δℓ̇)

    The paper prints B with the wrong sign.

    Args:
        load_pu: The steady load ℓ̄ about which to linearise, in pu.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.

    Returns:
        The vector a, of shape (2,), and the matrix B, of shape (2, 2). The entries of a are in 1/s
            and 1/s². The diagonal of B is in rad/(pu·s), and the entry below it in rad/(pu·s²).
    """
    point = operating_point(load_pu, leader=leader)
    decay, gain = point.stiffness_pu / point.damping_pu_s, 1 / point.damping_pu_s
    return np.array([-decay, decay**2]), np.array([[gain, 0.0], [-decay * gain, gain]])


def overshoot(damping: float, gain: float) -> float:
    """The root of the condition number of P = [[1, D/2], [D/2, k]]."""
    if gain <= damping**2 / 4:
        raise ValueError(f"the estimate of c needs k above (D⁽⁰⁾)²/4 = {damping**2 / 4:.4g}")
    root = math.hypot(gain - 1, damping)
    return math.sqrt((gain + 1 + root) / (gain + 1 - root))


def decay_constants(integral_gain: float = 0.01, *, leader: Machine = LEADER) -> DecayConstants:
    """Compute c and λ in ‖exp(At)‖ ≤ c·exp(−λt), which bounds the leader's recovery.

    A is the matrix of the leader's speed and angle under its integral control. The paper has unit
    inertia, and there λ = D₁⁽⁰⁾/2. For another inertia, k and D₁⁽⁰⁾ are first divided by it.

    Args:
        integral_gain: The gain k of the leader's integral control, in pu/rad.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.

    Returns:
        The overshoot c, which has no unit, and the rate λ, in 1/s.

    Raises:
        ValueError: If k is not above (D₁⁽⁰⁾)²/4, which the estimate of c needs.
    """
    require(positive=True, integral_gain=integral_gain)
    damping = leader.damping_pu_s / leader.inertia_pu_s2
    return DecayConstants(overshoot(damping, integral_gain / leader.inertia_pu_s2), damping / 2)


def regulation_bound(
    load_rate_pu_s: float, integral_gain: float = 0.01, *, leader: Machine = LEADER
) -> float:
    """Bound how far a changing load keeps the leader from its steady state (Proposition 1).

    Let ω̄₁ be the leader's speed minus the nominal speed, and δ̄₁ its angle minus the steady angle
    for the present load. With c and λ from ``decay_constants``, the norm of (ω̄₁, δ̄₁) ends up
    within

        c Δℓ̇ / (λ k)

    Args:
        load_rate_pu_s: The bound Δℓ̇ on how fast the load changes, in pu/s.
        integral_gain: The gain k of the leader's integral control, in pu/rad.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.

    Returns:
        The bound on the norm. That norm mixes units, so the result bounds both the speed's
            deviation, in rad/s, and the angle's, in rad.
    """
    require(load_rate_pu_s=load_rate_pu_s)
    decay = decay_constants(integral_gain, leader=leader)
    return decay.overshoot * load_rate_pu_s / (decay.rate_per_s * integral_gain)


def synchronization_bound_rad_s(
    spoof_rad: float,
    angle_swing_rad: float,
    angle_rate_rad_s: float,
    integral_gain: float = 0.01,
    *,
    leader: Machine = LEADER,
) -> float:
    """Bound the slip that the paper's law ends up with under a spoof (Proposition 2).

    The slip is the follower's speed minus the bus's. With d the bound on the spoof, its magnitude
    ends up within

        (k d + (C₁ + C₂ + D₁⁽⁰⁾) Δθ̇ + (k + K₁ + 2X₁) Δθ) / D₁⁽⁰⁾

    ``load_angle_excursions`` gives Δθ and Δθ̇ for a load.

    Args:
        spoof_rad: The bound on the magnitude of the spoof d, in rad.
        angle_swing_rad: The bound Δθ on how far the leader's load angle strays from its steady
            value, in rad.
        angle_rate_rad_s: The bound Δθ̇ on how fast that load angle changes, in rad/s.
        integral_gain: The gain k of the leader's integral control, in pu/rad.
        leader: The leader's parameters, from which C₁, C₂, D₁⁽⁰⁾, K₁ and X₁ come. The default is
            the paper's.

    Returns:
        The bound on the magnitude of the slip, in rad/s.
    """
    require(spoof_rad=spoof_rad, angle_swing_rad=angle_swing_rad, angle_rate_rad_s=angle_rate_rad_s)
    require(positive=True, integral_gain=integral_gain)
    dampers = leader.q_damper_pu_s + leader.d_damper_pu_s
    return (
        integral_gain * spoof_rad
        + (dampers + leader.damping_pu_s) * angle_rate_rad_s
        + (integral_gain + greatest_stiffness(leader)) * angle_swing_rad
    ) / leader.damping_pu_s


def steady_slip_rad_s(
    spoof_rad: float, integral_gain: float = 0.01, *, leader: Machine = LEADER
) -> float:
    """Compute the slip at which the paper's law settles under a constant load and spoof.

    Args:
        spoof_rad: The spoof d that is added to the measured bus angle, with its sign, in rad.
        integral_gain: The gain k of the leader's integral control, in pu/rad.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.

    Returns:
        The follower's speed minus the bus's, which is −k d / D₁⁽⁰⁾, in rad/s.
    """
    require(positive=True, integral_gain=integral_gain)
    require(spoof_rad=abs(spoof_rad))
    return -integral_gain * spoof_rad / leader.damping_pu_s


def waiting_time_s(
    spoof_rad: float,
    angle_swing_rad: float,
    angle_rate_rad_s: float,
    integral_gain: float = 0.01,
    *,
    margin: float = 1.0,
    start_slip_rad_s: float = 120 * math.pi,
    leader: Machine = LEADER,
) -> float:
    """Compute how long the paper's law may need to come close to its ultimate bound.

    This is the time by which |ω₂ − ω₁|, the difference between the follower's speed and the
    leader's, is within 1 + ε times its ultimate bound. That bound is the one of
    ``synchronization_bound_rad_s`` minus Δθ̇.

    Args:
        spoof_rad: The bound on the magnitude of the spoof d, in rad.
        angle_swing_rad: The bound Δθ on how far the leader's load angle strays from its steady
            value, in rad.
        angle_rate_rad_s: The bound Δθ̇ on how fast that load angle changes, in rad/s.
        integral_gain: The gain k of the leader's integral control, in pu/rad.
        margin: The share ε by which the difference may still exceed its ultimate bound. It has no
            unit, and must be positive.
        start_slip_rad_s: The difference ω₂ − ω₁ at the start, in rad/s. Its sign does not matter.
            The default is that of a follower at rest beside a 60 Hz grid.
        leader: The parameters of the leader, which is the generator that feeds the bus. The default
            is the paper's.

    Returns:
        The time, in seconds. It is 0 if the difference starts within the margin, and otherwise
            infinite if the ultimate bound is 0.
    """
    require(positive=True, margin=margin)
    require(start_slip_rad_s=abs(start_slip_rad_s))
    slip = synchronization_bound_rad_s(
        spoof_rad, angle_swing_rad, angle_rate_rad_s, integral_gain, leader=leader
    )
    radius = (1 + margin) * (slip - angle_rate_rad_s)
    if abs(start_slip_rad_s) <= radius:
        return 0.0
    rate = leader.damping_pu_s / leader.inertia_pu_s2 * margin / (1 + margin)
    return math.log(abs(start_slip_rad_s) / radius) / rate if radius > 0 else math.inf


def worst_phase_error_rad(spoof_rad: float, phase_limit_rad: float = 0.055 * math.pi) -> float:
    """Compute the largest true phase error of a closure that the measured phase permits.

    Args:
        spoof_rad: The bound on the magnitude of the spoof, in rad.
        phase_limit_rad: The largest measured phase error at which the breaker may close, in rad.
            The default is the paper's.

    Returns:
        The sum of the two, but at most π, in rad.
    """
    require(spoof_rad=spoof_rad, phase_limit_rad=phase_limit_rad)
    return min(phase_limit_rad + spoof_rad, math.pi)
