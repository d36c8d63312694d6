"""The Appendix's machine as a data sheet, and its reduction to a second-order machine."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from gym_gensync.plant.parameters import Machine
from gym_gensync.validation import Frozen, NonNegative, Number, Positive

_TimeConstant = Annotated[Number, Field(ge=1e-7, le=100)]


class Windings(Frozen):
    """A generator's reactances and the time constants of its dampers.

    The d axis lies along the rotor's field winding, and the q axis across it. On each, the
    reactances must be ordered as Xk < X″ < X′ ≤ X, and Xq must not exceed Xd. The defaults are
    those of ``DataSheet``, which gives their source.
    """

    leakage_reactance_pu: Positive = 0.05
    """The stator's leakage reactance Xk, in pu."""
    d_reactance_pu: Positive = 2.40
    """The d-axis synchronous reactance Xd, in pu."""
    d_transient_reactance_pu: Positive = 0.469731
    """The d-axis transient reactance Xd′, in pu."""
    d_subtransient_reactance_pu: Positive = 0.427358
    """The d-axis subtransient reactance Xd″, in pu."""
    q_reactance_pu: Positive = 1.77
    """The q-axis synchronous reactance Xq, in pu."""
    q_transient_reactance_pu: Positive = 1.77
    """The q-axis transient reactance Xq′, in pu."""
    q_subtransient_reactance_pu: Positive = 0.259996
    """The q-axis subtransient reactance Xq″, in pu."""
    stator_resistance_pu: Annotated[Number, Field(ge=0, le=0.1)] = 0.008979
    """The stator's resistance Rs, in pu."""
    d_subtransient_time_s: _TimeConstant = 0.0260172
    """The d-axis subtransient open-circuit time constant τd″, in seconds."""
    q_transient_time_s: _TimeConstant = 0.1
    """The q-axis transient open-circuit time constant τq′, in seconds. It has no effect while Xq =
    Xq′. Assumed.
    """
    q_subtransient_time_s: _TimeConstant = 0.136135
    """The q-axis subtransient open-circuit time constant τq″, in seconds."""

    @model_validator(mode="after")
    def _reactances_are_ordered(self) -> Self:
        for axis in "dq":
            names = [f"{axis}_{kind}reactance_pu" for kind in ("subtransient_", "transient_", "")]
            subtransient, transient, synchronous = (getattr(self, name) for name in names)
            if not self.leakage_reactance_pu < subtransient < transient <= synchronous:
                raise ValueError(
                    f"need leakage_reactance_pu < {names[0]} < {names[1]} ≤ {names[2]}"
                )
        if self.q_reactance_pu > self.d_reactance_pu:
            raise ValueError("need q_reactance_pu ≤ d_reactance_pu")
        return self


class DataSheet(Windings):
    """A diesel generator in detail: the windings, exciter and governor of the paper's Appendix.

    It can be a scenario's ``leader`` or ``follower``. The plant ``"high_order"`` simulates all of
    it, and the second-order plants take its reduction by ``reduce_machine``. It has all the fields
    of ``Windings`` too.

    The paper prints no such data. The electrical and exciter defaults are those of a public 4 MVA
    salient-pole diesel (PowerSystemsHIL/EPHCC, ``initDiesel.m``, MIT licence) with its rotor time
    constants scaled by 2/3, which reduces to the paper's second-order parameters. C₂ needs six
    digits of them. Those marked as assumed are chosen to satisfy the Appendix's observation O2.
    """

    d_transient_time_s: _TimeConstant = 2.456
    """The d-axis transient open-circuit time constant τd′, in seconds."""

    field_voltage_pu: Positive = 1.0
    """The field voltage Ef at rated terminal voltage, in pu. It sets the voltage regulator's
    reference Vr.
    """
    exciter_gain: Positive = 1.0
    """The exciter's constant Kf, which is the regulator's steady output for each pu of field
    voltage. It has no unit.
    """
    exciter_time_s: _TimeConstant = 0.001
    """The exciter's time constant τf, in seconds."""
    regulator_gain: Positive = 200.0
    """The voltage regulator's gain Ku, from the voltage's error to its output. It has no unit."""
    regulator_time_s: _TimeConstant = 0.002
    """The voltage regulator's time constant τu, in seconds."""
    feedback_gain_s: NonNegative = 0.02
    """The gain K̄u with which the field voltage's rate is fed back to the regulator, in seconds."""
    feedback_time_s: _TimeConstant = 1.0
    """The time constant τ̄u of the regulator's rate feedback, in seconds."""

    inertia_pu_s2: Annotated[Number, Field(ge=1e-3, le=100)] = 1.0
    """The inertia M = 2H/ω₀, which is the torque that each rad/s² of acceleration takes, in pu·s².
    The paper sets it to 1.
    """
    droop: Annotated[Number, Field(ge=1e-3, le=1)] = 0.05
    """The governor's droop RD, which is the share by which the speed falls for each pu of power.
    Five percent gives the paper's D⁽⁰⁾.
    """
    friction_pu_s: NonNegative = 0.0
    """The torque D̃₀ that friction and windage take for each rad/s of speed, in pu·s. Assumed."""
    engine_time_s: _TimeConstant = 0.024
    """The time constant τm with which the engine's torque follows its valve, in seconds. Assumed.
    """
    actuator_gain_per_s: Positive = 200.0
    """The gain κ of the governor's actuator, from the speed's error to the valve's rate, in 1/s.
    Assumed.
    """
    control_box_lag_s: _TimeConstant = 0.02
    """The first lag τ₁ of the governor's control box, in seconds. Assumed."""
    control_box_second_lag_s: _TimeConstant = 0.01
    """The second lag τ₂ of the governor's control box, in seconds. Assumed."""
    control_box_lead_s: NonNegative = 0.02
    """The lead τ₃ of the governor's control box, in seconds. Assumed."""
    actuator_lead_s: NonNegative = 0.025
    """The lead τ₄ of the governor's actuator, in seconds. Assumed."""
    actuator_lag_s: _TimeConstant = 0.009
    """The first lag τ₅ of the governor's actuator, in seconds. Assumed."""
    actuator_second_lag_s: _TimeConstant = 0.038
    """The second lag τ₆ of the governor's actuator, in seconds. Assumed."""


# The leader's field voltage is K₁·Xd, which is unity power factor at 0.5 pu.
LEADER_SHEET = DataSheet(field_voltage_pu=1.5442)
FOLLOWER_SHEET = DataSheet()


def reduce_machine(sheet: DataSheet, nominal_frequency_hz: float = 60.0) -> Machine:
    """Reduce a data sheet to a second-order machine, by the damped model of the paper's Appendix.

    Args:
        sheet: The detailed machine.
        nominal_frequency_hz: The grid's nominal frequency, in Hz. It turns the droop into D⁽⁰⁾.

    Returns:
        The machine with the sheet's inertia, and the K, X, C₁, C₂ and D⁽⁰⁾ that follow from it.

    Raises:
        ValueError: If a transient time constant is not well above the subtransient one.
    """
    xd, xq = sheet.d_reactance_pu, sheet.q_reactance_pu
    q_own, q_slow, q_fast, q_scale = _axis_terms(
        sheet.leakage_reactance_pu,
        (xq, sheet.q_transient_reactance_pu, sheet.q_subtransient_reactance_pu),
        (sheet.q_transient_time_s, sheet.q_subtransient_time_s),
    )
    d_own, d_slow, d_fast, d_scale = _axis_terms(
        sheet.leakage_reactance_pu,
        (xd, sheet.d_transient_reactance_pu, sheet.d_subtransient_reactance_pu),
        (sheet.d_transient_time_s, sheet.d_subtransient_time_s),
    )
    return Machine(
        inertia_pu_s2=sheet.inertia_pu_s2,
        damping_pu_s=1 / (sheet.droop * 2 * math.pi * nominal_frequency_hz) + sheet.friction_pu_s,
        field_power_pu=sheet.field_voltage_pu / xd,
        reluctance_power_pu=(xd - xq) / (2 * xq * xd),
        q_damper_pu_s=q_own + (q_slow + q_fast) ** 2 * q_scale,
        d_damper_pu_s=d_own + (d_slow + d_fast) * d_fast * d_scale,
    )


def _axis_terms(
    xk: float, reactances: tuple[float, float, float], times: tuple[float, float]
) -> tuple[float, float, float, float]:
    """The Appendix's C″, C′, C̃″ and C̃ for one axis."""
    (x, x1, x2), (t1, t2) = reactances, times
    denominator = t1 * x * x1**2 * (x1 - xk) ** 2 - t2 * x * xk**2 * (x - x1) * (x1 - x2)
    if denominator <= 0:
        raise ValueError(
            "the reduction needs transient time constants well above subtransient ones"
        )
    return (
        t2 * (x1 - x2) / x1**2,
        t1 * x1 * (x1 - xk),
        t2 * x * xk * (x1 - x2) / x1,
        (x - x1) / (x * denominator),
    )
