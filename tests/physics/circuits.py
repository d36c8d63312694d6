"""A machine on a stiff bus as coupled coils, for SciPy. Nothing here comes from the package.

The states are the coils' flux linkages, and the currents follow from the matrix of inductances.
"""

import numpy as np
from scipy.integrate import solve_ivp
from standard_models import BY_MODEL, exciter

RATED = 120 * np.pi


def axis(leakage, reactances, times, outer):
    """The inductances of the stator and the rotor's coils, and the latter's resistances."""
    leakages, resistances, behind = [leakage + outer], [], reactances[0] - leakage
    for reactance, time_s in zip(reactances[1:], times, strict=True):
        if (left := reactance - leakage) < behind:
            leakages.append(behind * left / (behind - left))
            resistances.append((behind + leakages[-1]) / (RATED * time_s))
            behind = left
    return reactances[0] - leakage + np.diag(leakages), np.array(resistances)


def closure(machine, phase, slip, voltage, times, with_stator):
    """The power into the bus, the current and the torque. With the stator, the controls stay."""
    own, outer, fields = machine.windings, machine.transformer_pu, dict(machine.windings)
    fields["d_transient_time_s"] = machine.Td0
    (d_matrix, d_resistances), (q_matrix, q_resistances) = (
        axis(
            own.leakage_reactance_pu,
            [fields[f"{name}_{kind}reactance_pu"] for kind in ("", "transient_", "subtransient_")],
            [fields[f"{name}_{kind}_time_s"] for kind in ("transient", "subtransient")],
            outer,
        )
        for name in "dq"
    )
    d_inverse, q_inverse, mutual = np.linalg.inv(d_matrix), np.linalg.inv(q_matrix), d_matrix[0, 1]
    governor, turn = BY_MODEL[machine.governor.model](machine, 0.0)
    regulator, regulate = exciter(machine, 0.0)
    splits = np.cumsum([1, len(d_matrix), len(q_matrix), len(governor)])

    def solved(x):
        (angle,), d, q, governor, regulator = np.split(x.copy(), splits)
        bus = np.array([np.sin(angle), np.cos(angle)])
        if not with_stator:  # The stator's voltages balance at once.
            matrix = np.array([[d_inverse[0, 0], -1], [1, q_inverse[0, 0]]])
            matrix[[0, 1], [0, 1]] *= own.stator_resistance_pu
            rest = own.stator_resistance_pu * np.array(
                [d_inverse[0, 1:] @ d[1:], q_inverse[0, 1:] @ q[1:]]
            )
            d[0], q[0] = np.linalg.solve(matrix, bus - rest)
        into_d, into_q = d_inverse @ d, q_inverse @ q
        current = -np.array([into_d[0], into_q[0]])
        return (
            d,
            q,
            into_d,
            into_q,
            bus,
            current,
            d[0] * current[1] - q[0] * current[0],
            governor,
            regulator,
        )

    def rates(t, x):
        d, q, into_d, into_q, bus, current, torque, governor, regulator = solved(x)
        speed = governor[0] + slip / RATED
        turning = turn(t, governor, 0.0, torque)
        terminal = np.hypot(bus[0] - outer * current[1], bus[1] + outer * current[0])
        regulating = regulate(t, [terminal, *regulator], voltage, 0.0)[1:]
        stator = bus + own.stator_resistance_pu * current + (1 + speed) * np.array([q[0], -d[0]])
        if with_stator:
            turning, regulating = [-torque / (2 * machine.H), *0 * governor[1:]], [0, 0]
        driven = np.zeros(len(d) - 1)
        driven[0] = regulator[1] / mutual
        return [
            RATED * speed,
            RATED * stator[0] * with_stator,
            *RATED * d_resistances * (driven - into_d[1:]),
            RATED * stator[1] * with_stator,
            *-RATED * q_resistances * into_q[1:],
            *turning,
            *regulating,
        ]

    fluxes = [*d_matrix[:, 1] * (1 + voltage) / mutual, *np.zeros(len(q_matrix))]
    start = [phase, *fluxes, *governor, *(1 + voltage) * np.array(regulator[1:])]
    states = solve_ivp(rates, (0, times[-1]), start, "LSODA", times, rtol=1e-7, atol=1e-9).y.T
    parts = [solved(x) for x in states]
    return np.array([(own[4] @ own[5], np.hypot(*own[5]), own[6]) for own in parts]).T
