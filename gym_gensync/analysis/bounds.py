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
    load_angle_rad: float
    """θ̄₁₃, the stable root of B₁(s) = ℓ̄."""
    leader_angle_rad: float
    """δ₀ = −(ℓ̄ + D₁⁽⁰⁾ω₀)/k."""
    stiffness_pu: float
    """B₁′(θ̄₁₃)."""
    damping_pu_s: float
    """D₁(θ̄₁₃)."""


class DecayConstants(NamedTuple):
    """‖exp(At)‖ ≤ c·exp(−λt)."""

    overshoot: float
    """c."""
    rate_per_s: float
    """λ."""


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
    require(load_pu=load_pu)
    require(positive=True, integral_gain=integral_gain, nominal_frequency_hz=nominal_frequency_hz)
    if load_pu >= (most := greatest_power_pu(leader)):
        raise ValueError(f"the leader cannot carry {load_pu:g} pu: its limit is {most:.4g} pu")
    angle = float(steady_load_angle(leader, load_pu))
    at = coupling(leader, angle)
    own = steady_leader_angle(leader, load_pu, integral_gain, 2 * math.pi * nominal_frequency_hz)
    return OperatingPoint(angle, own, float(at.stiffness), float(at.damping))


def small_signal_model(load_pu: float = 0.5, *, leader: Machine = LEADER) -> tuple[Array, Array]:
    """(a, B) in d/dt (Δθ, Δθ̇) = a Δθ + B (Δℓ, Δℓ̇). The paper prints B with the wrong sign."""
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
    require(positive=True, integral_gain=integral_gain)
    damping = leader.damping_pu_s / leader.inertia_pu_s2
    return DecayConstants(overshoot(damping, integral_gain / leader.inertia_pu_s2), damping / 2)


def regulation_bound(
    load_rate_pu_s: float, integral_gain: float = 0.01, *, leader: Machine = LEADER
) -> float:
    """Proposition 1: the norm of (ω̄₁, δ̄₁) ends up within c Δℓ̇ / (λ k)."""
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
    """Proposition 2: what the slip ends up within, given bounds on |d|, Δθ and Δθ̇."""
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
    """Where the paper's law settles under a constant load and spoof: −k d / D₁⁽⁰⁾."""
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
    """The time by which |ω₂ − ω₁| is within 1 + ε times its ultimate bound, for ε = ``margin``."""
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
    """The largest true phase error of a closure that the measured phase permits."""
    require(spoof_rad=spoof_rad, phase_limit_rad=phase_limit_rad)
    return min(phase_limit_rad + spoof_rad, math.pi)
