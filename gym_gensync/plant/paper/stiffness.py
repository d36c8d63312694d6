"""How fast the Appendix's machine can move, which sets up its integrators."""

import functools

import numpy as np

from gym_gensync.arrays import Array
from gym_gensync.compiled.integrators import ROSENBROCK_GAMMA
from gym_gensync.plant.data_sheet import DataSheet
from gym_gensync.plant.paper.generator import Controls, control_rates

_RESPONSE_POINTS = 4000


def controls_jacobian(sheet: DataSheet, nominal_speed: float) -> Array:
    """The exciter and governor are linear, so unit steps give their Jacobian exactly."""

    def rates(state: Array) -> Array:
        return np.array(control_rates(sheet, Controls(*state), 1.0, 0.0, 0.0, nominal_speed))

    size = len(Controls._fields)
    return np.column_stack([rates(unit) - rates(np.zeros(size)) for unit in np.eye(size)])


def implicit_inverse(sheet: DataSheet, nominal_speed: float, step_s: float) -> Array:
    jacobian = controls_jacobian(sheet, nominal_speed)
    matrix = np.eye(len(jacobian)) - ROSENBROCK_GAMMA * step_s * jacobian
    return np.asarray(np.linalg.inv(matrix), float)


def controls_are_stable(sheet: DataSheet, nominal_speed: float) -> bool:
    return bool(np.linalg.eigvals(controls_jacobian(sheet, nominal_speed)).real.max() < 0)


@functools.lru_cache(maxsize=64)
def governor_peak_gain(sheet: DataSheet, nominal_speed: float) -> float:
    """The most torque that any drive within ±1 can give: how far its step response travels."""
    from scipy.linalg import expm

    torque, valve = Controls._fields.index("torque"), Controls._fields.index("valve")
    jacobian = controls_jacobian(sheet, nominal_speed)[torque:, torque:]
    settled_s = 12 / -np.linalg.eigvals(jacobian).real.max()
    advance = expm(jacobian * settled_s / _RESPONSE_POINTS)
    # What is left of a unit step: at rest, torque and valve equal the drive, and all else is 0.
    left, torques = np.zeros(len(jacobian)), []
    left[[0, valve - torque]] = 1.0
    for _ in range(_RESPONSE_POINTS):
        torques.append(left[0])
        left = advance @ left
    return float(np.abs(np.diff([*torques, 0.0])).sum())


def explicit_rate(sheet: DataSheet) -> float:
    """The fastest rate, in 1/s, among the windings, the voltage loop and the rotor's swing."""
    xd1, xd2 = sheet.d_transient_reactance_pu, sheet.d_subtransient_reactance_pu
    xq1, xq2 = sheet.q_transient_reactance_pu, sheet.q_subtransient_reactance_pu
    feedback = sheet.regulator_gain * sheet.feedback_gain_s / sheet.feedback_time_s
    return max(
        xd1 / (xd2 * sheet.d_subtransient_time_s),
        xq1 / (xq2 * sheet.q_subtransient_time_s),
        sheet.d_reactance_pu / (xd1 * sheet.d_transient_time_s),
        sheet.q_reactance_pu / (xq1 * sheet.q_transient_time_s),
        sheet.regulator_gain / ((sheet.exciter_gain + feedback) * sheet.d_transient_time_s),
        4 / np.sqrt(min(xd2, xq2) * sheet.inertia_pu_s2),
    )
