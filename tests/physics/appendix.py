"""The Appendix's machine, written afresh for SciPy. Only the data sheet comes from the package.

A state is (δ, ω − ω₀, Φd₁, Φq₂, Ed′, Eq′, Ef, Uf, Ūf, Tm, Pu, Pa₁, Pa₂, Pb₁, Pb₂).
"""

import numpy as np
from scipy.optimize import newton

W0 = 120 * np.pi


class Appendix:
    def __init__(self, sheet):
        self.s = sheet
        self.xk, self.rs = sheet.leakage_reactance_pu, sheet.stator_resistance_pu
        self.xd, self.xd1, self.xd2, self.xq, self.xq1, self.xq2 = (
            getattr(sheet, f"{axis}_{kind}reactance_pu")
            for axis in "dq"
            for kind in ("", "transient_", "subtransient_")
        )

    def stator_flux(self, x, current):
        pd1, pq2, ed, eq = x[2:6]
        a, b = (
            (self.xd2 - self.xk) / (self.xd1 - self.xk),
            (self.xq2 - self.xk) / (self.xq1 - self.xk),
        )
        return np.array(
            [
                -self.xd2 * current[0] + a * eq + (1 - a) * pd1,
                -self.xq2 * current[1] - b * ed + (1 - b) * pq2,
            ]
        )

    def current(self, x, angle):
        """With a quasi-steady stator, on a bus at rated voltage."""
        fd, fq = self.stator_flux(x, (0, 0))
        matrix = [[self.rs, -self.xq2], [self.xd2, self.rs]]
        return np.linalg.solve(matrix, [-np.sin(angle) - fq, fd - np.cos(angle)])

    def power(self, x, angle):
        return self.current(x, angle) @ [np.sin(angle), np.cos(angle)]

    def rates(self, x, current, voltage, drive):
        s, (i_d, i_q), (fd, fq) = self.s, current, self.stator_flux(x, current)
        _, w, pd1, pq2, ed, eq, ef, uf, ubar, tm, pu, pa1, pa2, pb1, pb2 = x
        d_pd1 = (eq - pd1 - (self.xd1 - self.xk) * i_d) / s.d_subtransient_time_s
        d_pq2 = (-ed - pq2 - (self.xq1 - self.xk) * i_q) / s.q_subtransient_time_s
        d_damper = (self.xd1 - self.xd2) / (self.xd1 - self.xk) ** 2 * s.d_subtransient_time_s
        q_damper = (self.xq1 - self.xq2) / (self.xq1 - self.xk) ** 2 * s.q_subtransient_time_s
        reference = 1 + s.exciter_gain * s.field_voltage_pu / s.regulator_gain
        washout = s.feedback_gain_s / s.feedback_time_s * ef - ubar
        t1, t2, t5, t6 = (
            s.control_box_lag_s,
            s.control_box_second_lag_s,
            s.actuator_lag_s,
            s.actuator_second_lag_s,
        )
        box = s.actuator_gain_per_s * (pb1 + s.control_box_lead_s * pb2)
        return [
            w,
            (tm - (fd * i_q - fq * i_d)) / s.inertia_pu_s2,
            d_pd1,
            d_pq2,
            (-ed + (self.xq - self.xq1) * (i_q + q_damper * d_pq2)) / s.q_transient_time_s,
            (ef - eq - (self.xd - self.xd1) * (i_d + d_damper * d_pd1)) / s.d_transient_time_s,
            (uf - s.exciter_gain * ef) / s.exciter_time_s,
            (s.regulator_gain * (reference - voltage - washout) - uf) / s.regulator_time_s,
            washout / s.feedback_time_s,
            (pu - tm) / s.engine_time_s,
            pa1 + s.actuator_lead_s * pa2,
            pa2,
            (box - pa1 - (t5 + t6) * pa2) / (t5 * t6),
            pb2,
            (s.droop * (drive - pu) - w / W0 - pb1 - t1 * pb2) / (t1 * t2),
        ]


class System:
    """Both machines. Angles are counted from the bus's nominal angle."""

    def __init__(self, env, load):
        self.leader, self.follower = Appendix(env.scenario.leader), Appendix(env.scenario.follower)
        self.load, self.bus = load, 0.0
        field = lambda name: env.batch.field(f"grid.{name}")[0]  # noqa: E731
        parts = {
            "fluxes": "d_damper q_damper d_transient_emf q_transient_emf",
            "controls": "field_voltage regulator rate_feedback torque valve actuator actuator_rate "
            "control_box control_box_rate",
        }
        inner = [f"{part}.{name}" for part, names in parts.items() for name in names.split()]
        names = ["angle", "speed", *inner]
        self.start = np.array(
            [field(f"{who}_{n}") for who in ("leader", "follower") for n in names]
        )
        self.start[0] += field("nominal_load_angle")
        self.drive_at_zero = self.start[10] + 0.01 * self.start[0]

    def bus_angle(self, t, y, joined):
        def surplus(bus):
            second = self.follower.power(y[15:], y[15] - bus) if joined else 0
            return self.leader.power(y, y[0] - bus) + second - self.load(t)

        self.bus = newton(surplus, self.bus, x1=self.bus + 1e-3, tol=1e-13)
        return self.bus

    def rates(self, t, y, action, joined):
        bus, one, two = self.bus_angle(t, y, joined), y[:15], y[15:]
        current = self.follower.current(two, two[0] - bus) if joined else (0, 0)
        voltage = 1 if joined else np.hypot(*self.follower.stator_flux(two, current))
        drive = self.drive_at_zero - 0.01 * one[0]
        return np.array(
            self.leader.rates(one, self.leader.current(one, one[0] - bus), 1, drive)
            + self.follower.rates(two, current, voltage, action)
        )
