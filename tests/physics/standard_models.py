"""The standard block diagrams once more, for SciPy. Nothing here comes from the package.

Each model is a start and its rates, given the time, the state, the set point and the load. State 0
is the speed, or the flux. The states differ from the package's wherever a diagram allows it.
"""

import functools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline
from scipy.signal import tf2ss


def held(value, rate, low, high):
    return 0.0 if (value >= high and rate > 0) or (value <= low and rate < 0) else rate


def speed_error(machine, set_point, speed):
    error = set_point - speed
    return np.sign(error) * max(abs(error) - machine.deadband_hz / 60, 0.0)


def gas(machine, first_load):
    p, steady = machine.governor, machine.loss_pu + first_load

    def rates(t, x, set_point, load):
        speed, valve, fuel, exhaust = x
        by_speed = steady + speed_error(machine, set_point, speed) / p.R
        demand = min(by_speed, p.AT + p.KT * (p.AT - exhaust))
        return [
            (fuel - p.Dturb * speed - machine.loss_pu - load) / (2 * machine.H),
            held(valve, (demand - valve) / p.T1, p.VMIN, p.VMAX),
            (valve - fuel) / p.T2,
            (fuel - exhaust) / p.T3,
        ]

    return [0.0, steady, steady, steady], rates


def steam(machine, first_load):
    p, steady = machine.governor, machine.loss_pu + first_load
    high_pressure = p.T2 / p.T3

    def rates(t, x, set_point, load):
        speed, valve, low_pressure = x
        demand = steady + speed_error(machine, set_point, speed) / p.R
        torque = high_pressure * valve + low_pressure - p.Dt * speed
        return [
            (torque - machine.loss_pu - load) / (2 * machine.H),
            held(valve, (demand - valve) / p.T1, p.VMIN, p.VMAX),
            ((1 - high_pressure) * valve - low_pressure) / p.T3,
        ]

    return [0.0, steady, (1 - high_pressure) * steady], rates


def hydro(machine, first_load):
    p = machine.governor
    steady = (machine.loss_pu + first_load) / p.At + p.qNL

    def rates(t, x, set_point, load):
        speed, filtered, desired, gate, flow = x
        error = speed_error(machine, set_point, speed) + p.R * (steady - desired)
        opening = (filtered + p.Tr * (error - filtered) / p.Tf) / (p.r * p.Tr)
        head = (flow / gate) ** 2
        torque = p.At * head * (flow - p.qNL) - p.Dturb * gate * speed
        return [
            (torque - machine.loss_pu - load) / (2 * machine.H),
            (error - filtered) / p.Tf,
            held(desired, min(max(opening, -p.VELM), p.VELM), p.GMIN, p.GMAX),
            (desired - gate) / p.Tg,
            (1 - head) / p.Tw,
        ]

    return [0.0, 0.0, steady, steady, steady], rates


def diesel(machine, first_load):
    """State 1 is the throttle. ``solve`` hands in what it was a dead time ago."""
    p, steady = machine.governor, machine.loss_pu + first_load
    zeros = np.polymul([p.T3, 1], [p.T4, 1])
    poles = np.polymul([p.T1 * p.T2, p.T1, 1], np.polymul([p.T5, 1], [p.T6, 1]))
    a, b, c, _ = tf2ss(zeros, poles)
    scale = 1 / np.abs(c).max()

    def rates(t, x, set_point, load, delayed=None):
        speed, throttle, power = x[:3]
        drooped = power - first_load if p.droop_control else throttle - steady
        error = speed_error(machine, set_point, speed) - p.DROOP * drooped
        torque = throttle if delayed is None else delayed
        return [
            (torque - machine.loss_pu - load) / (2 * machine.H),
            held(throttle, p.K * scale * (c[0] @ x[3:]), p.TMIN, p.TMAX),
            (load - power) / p.TE,
            *(a @ x[3:] + b[:, 0] * error / scale),
        ]

    return [0.0, steady, first_load, 0.0, 0.0, 0.0, 0.0], rates


def block(*fractions):
    """A product of transfer functions, each a numerator and a denominator, as (a, b, c, d)."""
    top, bottom = (
        np.trim_zeros(functools.reduce(np.polymul, side), "f")
        for side in zip(*fractions, strict=True)
    )
    a, b, c, d = tf2ss(top, bottom)
    return a, b[:, 0], c[0], d[0, 0]


def through(linear, x, given):
    a, b, c, d = linear
    return c @ x + d * given, a @ x + b * given


def stages(shares, lags):
    """Lags in a row, of each of which a share is summed, as one transfer function."""
    top, bottom = np.zeros(1), np.ones(1)
    for share, lag in zip(shares, lags, strict=True):
        top, bottom = np.polyadd(np.polymul(top, [lag, 1]), [share]), np.polymul(bottom, [lag, 1])
    return top, bottom


def ieeeg1(machine, first_load):
    p = machine.governor
    shares = [p.K1 + p.K2, p.K3 + p.K4, p.K5 + p.K6, p.K7 + p.K8]
    steady, control = (machine.loss_pu + first_load) / sum(shares), block(([p.T2, 1], [p.T1, 1]))
    turbine, split = block(stages(shares, [p.T4, p.T5, p.T6, p.T7])), 2 + len(control[0])

    def rates(t, x, set_point, load):
        asked, asking = through(control, x[2:split], p.K * speed_error(machine, set_point, x[0]))
        torque, flowing = through(turbine, x[split:], x[1] - steady)
        opening = np.clip((steady + asked - x[1]) / p.T3, p.Uc, p.Uo)
        acceleration = (torque + first_load - load) / (2 * machine.H)
        return [acceleration, held(x[1], opening, p.PMIN, p.PMAX), *asking, *flowing]

    return [0.0, steady, *np.zeros(split - 2 + len(turbine[0]))], rates


def ieesgo(machine, first_load):
    p, steady = machine.governor, machine.loss_pu + first_load
    control = block(([p.T2, 1], [p.T3, 1]), ([p.K1], [p.T1, 1]))
    shares = [1 - p.K2, p.K2 * (1 - p.K3), p.K2 * p.K3]
    turbine, split = block(stages(shares, [p.T4, p.T5, p.T6])), 1 + len(control[0])

    def rates(t, x, set_point, load):
        asked, asking = through(control, x[1:split], speed_error(machine, set_point, x[0]))
        valve = np.clip(steady + asked, p.PMIN, p.PMAX)
        torque, flowing = through(turbine, x[split:], valve - steady)
        return [(torque + first_load - load) / (2 * machine.H), *asking, *flowing]

    return np.zeros(split + len(turbine[0])), rates


def ggov1(machine, first_load):
    """State 1 is the valve. With a dead time, the fuel must not depend on the speed."""
    p = machine.governor
    steady = (machine.loss_pu + first_load) / p.Kturb + p.Wfnl
    turbine, heat = (
        block(([p.Tc, 1], [p.Tb, 1])),
        block(([p.Tsa, 1], [p.Tsb, 1]), ([1], [p.Tfload, 1])),
    )

    def rates(t, x, set_point, load, delayed=None):
        speed, valve, power, integral, slope, old_request, lagged, limiter = x[:8]
        signal = {1: power - first_load, 0: 0, -1: old_request - steady, -2: valve - steady}
        error = speed_error(machine, set_point, speed) - p.R * signal[p.Rselect]
        error = np.clip(error, p.minerr, p.maxerr)
        derivative = p.Kdgov / p.Tdgov * error - slope
        fuel = valve * (1 + speed) ** p.Flag
        warmth, warming = through(heat, x[8:10], fuel * (1 + speed) ** min(p.Dm, 0) - steady)
        asked = [
            p.Kpgov * error + derivative + integral,
            old_request + 0.02 * p.Ka * (p.Aset - (speed / p.Ta - lagged)),
            p.Kpload * (p.Ldref / p.Kturb + p.Wfnl - steady - warmth) + limiter,
        ]
        request = np.clip(min(asked), p.Vmin, p.Vmax)
        burnt = p.Kturb * ((fuel if delayed is None else delayed) - steady)
        torque, burning = through(turbine, x[10:], burnt)
        return [
            (torque - max(p.Dm, 0) * speed + first_load - load) / (2 * machine.H),
            np.clip((request - valve) / p.Tact, p.Rclose, p.Ropen),
            (load - power) / p.Tpelec,
            (request - derivative - integral) * p.Kigov / p.Kpgov,
            derivative / p.Tdgov,
            (request - old_request) / 0.02,
            (speed / p.Ta - lagged) / p.Ta,
            (request - limiter) * p.Kiload / p.Kpload,
            *warming,
            *burning,
        ]

    return [0.0, steady, first_load, steady, 0.0, steady, 0.0, steady, 0.0, 0.0, 0.0], rates


def exciter(machine, first_load, transient_drop=0.0, steady_drop=0.0):
    p, steady = machine.exciter, 1 + steady_drop * first_load

    def rates(t, x, set_point, load):
        flux, lagged, field = x
        error = steady / p.K + set_point * (1 + 1 / p.K) - (flux - transient_drop * load - 1)
        return [
            (field - flux - (steady_drop - transient_drop) * load) / machine.Td0,
            ((1 - p.TA_TB) * error - lagged) / p.TB,
            held(field, (p.K * (lagged + p.TA_TB * error) - field) / p.TE, p.EMIN, p.EMAX),
        ]

    return [1 + transient_drop * first_load, (1 - p.TA_TB) * steady / p.K, steady], rates


GOVERNORS = {"diesel": diesel, "gas": gas, "steam": steam, "hydro": hydro}
BY_MODEL = {"DEGOV1": diesel, "GAST": gas, "TGOV1": steam, "HYGOV": hydro}
BY_MODEL |= {"GGOV1": ggov1, "IEEEG1": ieeeg1, "IEESGO": ieesgo}
RADAU = {"method": "Radau", "rtol": 1e-7, "atol": 1e-10, "dense_output": True}


def solve(model, times, set_points, loads, dead_time_s=0.0):
    """State 0 as a spline. A true dead time is solved piece by piece, each as long as it is."""
    (state, rates), piece_s = model, dead_time_s or times[1]
    start, before, grid, values = state, None, [0.0], [state[0]]

    def slope(t, x):
        inputs = [np.interp(t, times, set_points), np.interp(t, times, loads)]
        if dead_time_s:
            inputs.append((before(t - dead_time_s) if before else start)[1])
        return rates(t, x, *inputs)

    while grid[-1] < times[-1]:
        piece = solve_ivp(slope, (grid[-1], grid[-1] + piece_s), state, **RADAU)
        assert piece.success
        state, before, points = piece.y[:, -1], piece.sol, np.linspace(*piece.t[[0, -1]], 6)[1:]
        grid, values = [*grid, *points], [*values, *piece.sol(points)[0]]
    return CubicSpline(grid, values)
