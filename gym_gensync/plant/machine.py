"""One second-order machine: its power against the load angle, and its rotor's motion.

Angles and speeds are deviations from the nominal operating point. The paper's δ₁ is near
−2052 rad there, and ω₀t grows without bound, so neither is ever stored.
"""

import math
from typing import NamedTuple

from gym_gensync.compiled.jit import equation
from gym_gensync.compiled.maths import sincos
from gym_gensync.plant.parameters import Machine


class Coupling(NamedTuple):
    """How a machine holds on to the bus at one load angle s."""

    power: float
    """B(s)."""
    stiffness: float
    """B′(s)."""
    damping: float
    """D(s)."""
    damping_slope: float
    """D′(s)."""


@equation
def coupling(machine: Machine, load_angle: float) -> Coupling:
    """B(s) = K sin s + X sin 2s and D(s) = C₁ cos² s + C₂ sin² s, with their derivatives."""
    sin, cos = sincos(load_angle)
    sin2, cos2 = 2.0 * sin * cos, cos * cos - sin * sin
    return Coupling(
        machine.field_power_pu * sin + machine.reluctance_power_pu * sin2,
        machine.field_power_pu * cos + 2.0 * machine.reluctance_power_pu * cos2,
        machine.q_damper_pu_s * cos * cos + machine.d_damper_pu_s * sin * sin,
        (machine.d_damper_pu_s - machine.q_damper_pu_s) * sin2,
    )


@equation
def greatest_stiffness(machine: Machine) -> float:
    """K + 2X, the Lipschitz constant of B."""
    return machine.field_power_pu + 2.0 * machine.reluctance_power_pu


@equation
def swing_rate(machine: Machine) -> float:
    """A bound on how fast the rotor swings against a stiff bus, in rad/s."""
    dampers = max(machine.q_damper_pu_s, machine.d_damper_pu_s) / machine.inertia_pu_s2
    return math.sqrt(greatest_stiffness(machine) / machine.inertia_pu_s2) + dampers


@equation
def steady_load_angle(machine: Machine, load: float) -> float:
    """The stable root of B(s) = load. B is concave there, so Newton's method rises to it."""
    angle = load / greatest_stiffness(machine)
    for _ in range(60):
        at = coupling(machine, angle)
        change = (load - at.power) / at.stiffness
        angle += change
        if abs(change) < 1e-7:
            break
    return angle


@equation
def acceleration(machine: Machine, drive: float, power: float, speed: float) -> float:
    """The swing equation M ω̇ = u − P − D⁽⁰⁾ω, with ``drive`` = u − D⁽⁰⁾ω₀."""
    return (drive - power - machine.damping_pu_s * speed) * (1.0 / machine.inertia_pu_s2)


@equation
def coast(
    machine: Machine, speed: float, surplus: float, surplus_rate: float, gain: float, h: float
) -> tuple[float, float]:
    """The change in angle and speed over ``h`` of a rotor whose swing equation is linear.

    ``surplus`` is drive less power. It changes at ``surplus_rate``, less ``gain`` times the speed.
    The exact solution's series is cut after h⁴, which leaves 1e-12 at the paper's parameters.
    """
    second = acceleration(machine, surplus, 0.0, speed)
    third = acceleration(machine, surplus_rate, gain * speed, second)
    fourth = acceleration(machine, 0.0, gain * second, third)
    fifth = acceleration(machine, 0.0, gain * third, fourth)
    h2, h3, h4 = 0.5 * h, h * (1 / 3), 0.25 * h
    return (
        h * (speed + h2 * (second + h3 * (third + h4 * fourth))),
        h * (second + h2 * (third + h3 * (fourth + h4 * fifth))),
    )


def steady_leader_angle(machine: Machine, load: float, gain: float, nominal_speed: float) -> float:
    """δ₀ = −(ℓ + D⁽⁰⁾ω₀)/k, where integral control carries the load at nominal speed."""
    return -(load + machine.damping_pu_s * nominal_speed) / gain


def greatest_power_pu(machine: Machine) -> float:
    """The most that a machine can carry: the peak of B."""
    return float(coupling(machine, machine.pull_out_angle_rad).power)
