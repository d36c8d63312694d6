"""The paper's equations as printed, in absolute speeds, for SciPy. The package is not used."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

K1, K2, X, C1, C2, D0, GAIN, W0 = 0.6434, 0.4167, 0.0742, 0.0656, 0.00548, 0.0531, 0.01, 120 * np.pi


def b(k, s):
    return k * np.sin(s) + X * np.sin(2 * s)


def d(s):
    return C1 * np.cos(s) ** 2 + C2 * np.sin(s) ** 2


def bus_speed(y, load, joined):
    delta1, omega1, delta2, omega2, delta3, _ = y
    s1, s2 = delta1 - delta3, delta2 - delta3
    return (b(K1, s1) + d(s1) * omega1 + joined * (b(K2, s2) + d(s2) * omega2) - load) / (
        d(s1) + joined * d(s2)
    )


def powers(y, load, joined):
    s1, s2, omega3 = y[0] - y[4], y[2] - y[4], bus_speed(y, load, joined)
    return b(K1, s1) + d(s1) * (y[1] - omega3), joined * (b(K2, s2) + d(s2) * (y[3] - omega3))


def rates(t, y, load, action, joined, share):
    u1, u2, z = -GAIN * y[0], D0 * W0 + action, y[5]
    if share is not None:
        u1, u2 = D0 * W0 + (1 - share) * z, D0 * W0 + share * z
    p1, p2 = powers(y, load(t), joined)
    return [
        y[1] - W0,
        u1 - p1 - D0 * y[1],
        y[3] - W0,
        u2 - p2 - D0 * y[3],
        bus_speed(y, load(t), joined) - W0,
        W0 - (y[1] + y[3]) / 2,
    ]


def steady_start(load, phase, slip):
    delta1 = -(load + D0 * W0) / GAIN
    delta3 = delta1 - brentq(lambda s: b(K1, s) - load, 0, 1.3, xtol=1e-14)
    return np.array([delta1, W0, delta3 + phase, W0 + slip, delta3, 0.0])


def advance(y, start, end, load, action, joined=False, share=None):
    arguments = (load, float(action), joined, share)
    return solve_ivp(rates, (start, end), y, "LSODA", args=arguments, rtol=1e-13, atol=1e-11).y[
        :, -1
    ]
