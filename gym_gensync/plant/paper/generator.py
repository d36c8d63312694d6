"""The equations of the paper's Appendix: stator, dampers, field, exciter, engine and governor.

With rotor angle, rotor speed and the two stator fluxes, a machine has 17 states. Two-axis
quantities are (d, q) pairs. Speeds are deviations from ω₀.
"""

from typing import NamedTuple

from gym_gensync.compiled.jit import equation, subroutine
from gym_gensync.compiled.maths import sincos
from gym_gensync.plant.data_sheet import DataSheet


class Axes(NamedTuple):
    d: float
    q: float


class Fluxes(NamedTuple):
    d_damper: float
    """Φd₁."""
    q_damper: float
    """Φq₂."""
    d_transient_emf: float
    """Ed′."""
    q_transient_emf: float
    """Eq′."""


class Controls(NamedTuple):
    field_voltage: float
    """Ef."""
    regulator: float
    """Uf."""
    rate_feedback: float
    """Ūf."""
    torque: float
    """Tm."""
    valve: float
    """Pu."""
    actuator: float
    """Pa₁."""
    actuator_rate: float
    """Pa₂."""
    control_box: float
    """Pb₁."""
    control_box_rate: float
    """Pb₂."""


class Generator(NamedTuple):
    """All states but the stator's two."""

    angle: float
    speed: float
    fluxes: Fluxes
    controls: Controls


@equation
def subtransient_flux(sheet: DataSheet, fluxes: Fluxes) -> Axes:
    """The rotor's part of the stator flux: Φd + Xd″Id and Φq + Xq″Iq."""
    xk = sheet.leakage_reactance_pu
    xd1, xd2 = sheet.d_transient_reactance_pu, sheet.d_subtransient_reactance_pu
    xq1, xq2 = sheet.q_transient_reactance_pu, sheet.q_subtransient_reactance_pu
    return Axes(
        ((xd1 - xd2) * fluxes.d_damper + (xd2 - xk) * fluxes.q_transient_emf) / (xd1 - xk),
        ((xq1 - xq2) * fluxes.q_damper - (xq2 - xk) * fluxes.d_transient_emf) / (xq1 - xk),
    )


@equation
def stator_current(sheet: DataSheet, rotor_flux: Axes, stator_flux: Axes) -> Axes:
    return Axes(
        (rotor_flux.d - stator_flux.d) / sheet.d_subtransient_reactance_pu,
        (rotor_flux.q - stator_flux.q) / sheet.q_subtransient_reactance_pu,
    )


@equation
def stator_rates(
    sheet: DataSheet, flux: Axes, current: Axes, voltage: Axes, speed: float, nominal_speed: float
) -> Axes:
    rs, rotor_speed = sheet.stator_resistance_pu, nominal_speed + speed
    return Axes(
        rotor_speed * flux.q + nominal_speed * (voltage.d + rs * current.d),
        -rotor_speed * flux.d + nominal_speed * (voltage.q + rs * current.q),
    )


@equation
def quasi_steady_current(sheet: DataSheet, rotor_flux: Axes, voltage: Axes) -> Axes:
    """The current at which ``stator_rates`` vanish for ω/ω₀ = 1. Linear in both arguments."""
    rs = sheet.stator_resistance_pu
    xd2, xq2 = sheet.d_subtransient_reactance_pu, sheet.q_subtransient_reactance_pu
    along_d, along_q = rotor_flux.d - voltage.q, rotor_flux.q + voltage.d
    scale = 1.0 / (xd2 * xq2 + rs * rs)
    return Axes((xq2 * along_d - rs * along_q) * scale, (rs * along_d + xd2 * along_q) * scale)


@equation
def electrical_torque(sheet: DataSheet, rotor_flux: Axes, current: Axes) -> float:
    """Φd Iq − Φq Id."""
    saliency = sheet.q_subtransient_reactance_pu - sheet.d_subtransient_reactance_pu
    return rotor_flux.d * current.q - rotor_flux.q * current.d + saliency * current.d * current.q


@equation
def flux_rates(sheet: DataSheet, fluxes: Fluxes, current: Axes, field_voltage: float) -> Fluxes:
    xk, xd, xq = sheet.leakage_reactance_pu, sheet.d_reactance_pu, sheet.q_reactance_pu
    xd1, xd2 = sheet.d_transient_reactance_pu, sheet.d_subtransient_reactance_pu
    xq1, xq2 = sheet.q_transient_reactance_pu, sheet.q_subtransient_reactance_pu
    d_excess = fluxes.d_damper + (xd1 - xk) * current.d - fluxes.q_transient_emf
    q_excess = fluxes.q_damper + (xq1 - xk) * current.q + fluxes.d_transient_emf
    d_reaction = (xd - xd1) * (current.d - (xd1 - xd2) / ((xd1 - xk) * (xd1 - xk)) * d_excess)
    q_reaction = (xq - xq1) * (current.q - (xq1 - xq2) / ((xq1 - xk) * (xq1 - xk)) * q_excess)
    return Fluxes(
        -d_excess / sheet.d_subtransient_time_s,
        -q_excess / sheet.q_subtransient_time_s,
        (q_reaction - fluxes.d_transient_emf) / sheet.q_transient_time_s,
        (field_voltage - fluxes.q_transient_emf - d_reaction) / sheet.d_transient_time_s,
    )


@equation
def _voltage_reference(sheet: DataSheet) -> float:
    return 1.0 + sheet.exciter_gain * sheet.field_voltage_pu / sheet.regulator_gain


@equation
def control_rates(
    sheet: DataSheet,
    now: Controls,
    voltage: float,
    drive: float,
    speed: float,
    nominal_speed: float,
) -> Controls:
    """The exciter and the diesel governor. ``drive`` is u − D⁽⁰⁾ω₀, where u = ũ + 1/RD."""
    feedback = sheet.feedback_gain_s / sheet.feedback_time_s * now.field_voltage - now.rate_feedback
    demand = sheet.regulator_gain * (_voltage_reference(sheet) - voltage - feedback)

    setting = drive + sheet.friction_pu_s * nominal_speed
    speed_error = sheet.droop * (setting - now.valve) - speed / nominal_speed
    box_output = now.control_box + sheet.control_box_lead_s * now.control_box_rate
    lag, second_lag = sheet.actuator_lag_s, sheet.actuator_second_lag_s
    actuator_error = sheet.actuator_gain_per_s * box_output - now.actuator
    return Controls(
        (now.regulator - sheet.exciter_gain * now.field_voltage) / sheet.exciter_time_s,
        (demand - now.regulator) / sheet.regulator_time_s,
        feedback / sheet.feedback_time_s,
        (now.valve - now.torque) / sheet.engine_time_s,
        now.actuator + sheet.actuator_lead_s * now.actuator_rate,
        now.actuator_rate,
        (actuator_error - (lag + second_lag) * now.actuator_rate) / (lag * second_lag),
        now.control_box_rate,
        ((speed_error - now.control_box) / sheet.control_box_lag_s - now.control_box_rate)
        / sheet.control_box_second_lag_s,
    )


@equation
def generator_rates(
    sheet: DataSheet,
    state: Generator,
    current: Axes,
    voltage: float,
    drive: float,
    nominal_speed: float,
) -> Generator:
    load = electrical_torque(sheet, subtransient_flux(sheet, state.fluxes), current)
    friction = sheet.friction_pu_s * (nominal_speed + state.speed)
    return Generator(
        state.speed,
        (state.controls.torque - load - friction) / sheet.inertia_pu_s2,
        flux_rates(sheet, state.fluxes, current, state.controls.field_voltage),
        control_rates(sheet, state.controls, voltage, drive, state.speed, nominal_speed),
    )


@equation
def steady_current(sheet: DataSheet, voltage: Axes) -> Axes:
    """The current once every flux has settled, at rated voltage."""
    rs, xd, xq = sheet.stator_resistance_pu, sheet.d_reactance_pu, sheet.q_reactance_pu
    along_d, scale = sheet.field_voltage_pu - voltage.q, 1.0 / (xd * xq + rs * rs)
    return Axes((xq * along_d - rs * voltage.d) * scale, (rs * along_d + xd * voltage.d) * scale)


@equation
def steady_fluxes(sheet: DataSheet, current: Axes, field_voltage: float) -> Fluxes:
    xk, xd, xq = sheet.leakage_reactance_pu, sheet.d_reactance_pu, sheet.q_reactance_pu
    return Fluxes(
        field_voltage - (xd - xk) * current.d,
        -(xq - xk) * current.q,
        (xq - sheet.q_transient_reactance_pu) * current.q,
        field_voltage - (xd - sheet.d_transient_reactance_pu) * current.d,
    )


@equation
def steady_controls(
    sheet: DataSheet, field_voltage: float, drive: float, speed: float, nominal_speed: float
) -> Controls:
    valve = drive + sheet.friction_pu_s * nominal_speed - speed / (sheet.droop * nominal_speed)
    regulator = sheet.exciter_gain * field_voltage
    feedback = sheet.feedback_gain_s / sheet.feedback_time_s * field_voltage
    return Controls(field_voltage, regulator, feedback, valve, valve, 0.0, 0.0, 0.0, 0.0)


@equation
def idle_generator(sheet: DataSheet, angle: float, speed: float, nominal_speed: float) -> Generator:
    """A machine on open circuit with no drive, its windings and controls settled."""
    gain = sheet.regulator_gain
    field_voltage = gain * _voltage_reference(sheet) / (sheet.exciter_gain + gain)
    return Generator(
        angle,
        speed,
        steady_fluxes(sheet, Axes(0.0, 0.0), field_voltage),
        steady_controls(sheet, field_voltage, 0.0, speed, nominal_speed),
    )


@equation
def dot(left: Axes, right: Axes) -> float:
    return left.d * right.d + left.q * right.q


@equation
def bus_voltage(load_angle: float) -> Axes:
    sin, cos = sincos(load_angle)
    return Axes(sin, cos)


@equation
def steady_power(sheet: DataSheet, load_angle: float) -> float:
    voltage = bus_voltage(load_angle)
    return dot(voltage, steady_current(sheet, voltage))


@subroutine
def steady_load_angle(sheet: DataSheet, power: float) -> float:
    """The stable root of ``steady_power``, by Newton's method from below."""
    angle = 0.0
    for _ in range(60):
        carried = steady_power(sheet, angle)
        change = (power - carried) * 1e-6 / (steady_power(sheet, angle + 1e-6) - carried)
        angle += change
        if abs(change) < 1e-9:
            break
    return angle


@equation
def steady_torque(sheet: DataSheet, load_angle: float) -> float:
    """The steady power and the stator's losses."""
    current = steady_current(sheet, bus_voltage(load_angle))
    fluxes = steady_fluxes(sheet, current, sheet.field_voltage_pu)
    return electrical_torque(sheet, subtransient_flux(sheet, fluxes), current)
