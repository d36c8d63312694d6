"""The Appendix's machine as a data sheet, and its reduction to a second-order machine."""

import math
from typing import Annotated, Self

from pydantic import Field, model_validator

from gym_gensync.plant.parameters import Machine
from gym_gensync.validation import Frozen, NonNegative, Number, Positive

_TimeConstant = Annotated[Number, Field(ge=1e-7, le=100)]


class DataSheet(Frozen):
    """A diesel generator. Reactances are per unit, and time constants are open-circuit ones.

    The paper prints no such data. The electrical and exciter defaults are those of a public 4 MVA
    salient-pole diesel (PowerSystemsHIL/EPHCC, ``initDiesel.m``, MIT licence) with its rotor time
    constants scaled by 2/3, which reduces to the paper's second-order parameters. C₂ needs six
    digits of them. Those marked as assumed are chosen to satisfy the Appendix's observation O2.
    """

    leakage_reactance_pu: Positive = 0.05
    """Xk."""
    d_reactance_pu: Positive = 2.40
    """Xd."""
    d_transient_reactance_pu: Positive = 0.469731
    """Xd′."""
    d_subtransient_reactance_pu: Positive = 0.427358
    """Xd″."""
    q_reactance_pu: Positive = 1.77
    """Xq."""
    q_transient_reactance_pu: Positive = 1.77
    """Xq′."""
    q_subtransient_reactance_pu: Positive = 0.259996
    """Xq″."""
    stator_resistance_pu: Annotated[Number, Field(ge=0, le=0.1)] = 0.008979
    """Rs."""
    d_transient_time_s: _TimeConstant = 2.456
    """τd′."""
    d_subtransient_time_s: _TimeConstant = 0.0260172
    """τd″."""
    q_transient_time_s: _TimeConstant = 0.1
    """τq′. Assumed; it has no effect while Xq = Xq′."""
    q_subtransient_time_s: _TimeConstant = 0.136135
    """τq″."""

    field_voltage_pu: Positive = 1.0
    """Ef at rated terminal voltage, which sets the reference Vr."""
    exciter_gain: Positive = 1.0
    """Kf."""
    exciter_time_s: _TimeConstant = 0.001
    """τf."""
    regulator_gain: Positive = 200.0
    """Ku."""
    regulator_time_s: _TimeConstant = 0.002
    """τu."""
    feedback_gain_s: NonNegative = 0.02
    """K̄u."""
    feedback_time_s: _TimeConstant = 1.0
    """τ̄u."""

    inertia_pu_s2: Annotated[Number, Field(ge=1e-3, le=100)] = 1.0
    """M = 2H/ω₀. The paper sets it to 1."""
    droop: Annotated[Number, Field(ge=1e-3, le=1)] = 0.05
    """RD. Five percent gives the paper's D⁽⁰⁾."""
    friction_pu_s: NonNegative = 0.0
    """D̃₀. Assumed."""
    engine_time_s: _TimeConstant = 0.024
    """τm. Assumed, as are all below."""
    actuator_gain_per_s: Positive = 200.0
    """κ."""
    control_box_lag_s: _TimeConstant = 0.02
    """τ₁."""
    control_box_second_lag_s: _TimeConstant = 0.01
    """τ₂."""
    control_box_lead_s: NonNegative = 0.02
    """τ₃."""
    actuator_lead_s: NonNegative = 0.025
    """τ₄."""
    actuator_lag_s: _TimeConstant = 0.009
    """τ₅."""
    actuator_second_lag_s: _TimeConstant = 0.038
    """τ₆."""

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


# The leader's field voltage is K₁·Xd, which is unity power factor at 0.5 pu.
LEADER_SHEET = DataSheet(field_voltage_pu=1.5442)
FOLLOWER_SHEET = DataSheet()


def reduce_machine(sheet: DataSheet, nominal_frequency_hz: float = 60.0) -> Machine:
    """The Appendix's damped model: K, X, C₁, C₂ and D⁽⁰⁾ from a data sheet."""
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
