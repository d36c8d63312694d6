"""Our machine's windings against ANDES's GENROU: the rotor angle after two disturbances.

pip install andes && python benchmarks/genrou.py

One machine feeds a stiff bus with its torque and field voltage held, and each is then stepped.
GENROU has Xd″ = Xq″, so the sheet does too. ANDES needs a line, so a part of every reactance is
moved into one, which changes no equation while the field voltage is held.
"""

import math
from itertools import pairwise

import andes
import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import brentq

from gym_gensync import DataSheet
from gym_gensync.arrays import Array
from gym_gensync.plant.paper import generator
from gym_gensync.plant.paper.inrush import FullMachine, full_rates

NOMINAL_SPEED = 120 * math.pi
SHEET = DataSheet(
    q_transient_reactance_pu=0.8,
    q_transient_time_s=0.6,
    q_subtransient_reactance_pu=0.427358,
    inertia_pu_s2=6 / NOMINAL_SPEED,
)
LINE_PU, POWER_PU = 0.02, 0.3
TORQUE_AT_S, TORQUE_STEP_PU = 1.0, 0.15
FIELD_AT_S, FIELD_STEP_PU = 8.0, 0.4
END_S, STEP_S = 15.0, 0.002


def run_andes() -> tuple[Array, Array, float, float]:
    """Times, rotor angles, and the torque and field voltage at the start."""
    andes.config_logger(stream_level=40)
    system = andes.System(default_config=True, no_output=True)
    reactances = {
        "xl": SHEET.leakage_reactance_pu,
        "xd": SHEET.d_reactance_pu,
        "xd1": SHEET.d_transient_reactance_pu,
        "xd2": SHEET.d_subtransient_reactance_pu,
        "xq": SHEET.q_reactance_pu,
        "xq1": SHEET.q_transient_reactance_pu,
        "xq2": SHEET.q_subtransient_reactance_pu,
    }
    for bus in (1, 2):
        system.add("Bus", idx=bus)
    system.add("Line", bus1=1, bus2=2, r=0.0, x=LINE_PU)
    system.add("Slack", idx="grid", bus=2, v0=1.0, a0=0.0)
    system.add("PV", idx="flow", bus=1, v0=1.0, p0=POWER_PU)
    system.add(
        "GENROU",
        idx="machine",
        bus=1,
        gen="flow",
        M=SHEET.inertia_pu_s2 * NOMINAL_SPEED,
        D=0.0,
        ra=SHEET.stator_resistance_pu,
        Td10=SHEET.d_transient_time_s,
        Td20=SHEET.d_subtransient_time_s,
        Tq10=SHEET.q_transient_time_s,
        Tq20=SHEET.q_subtransient_time_s,
        **{name: value - LINE_PU for name, value in reactances.items()},
    )
    steps = {"tm0": (TORQUE_AT_S, TORQUE_STEP_PU), "vf0": (FIELD_AT_S, FIELD_STEP_PU)}
    for name, (time, step) in steps.items():
        system.add(
            "Alter", t=time, model="GENROU", dev="machine", src=name, method="+", amount=step
        )
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.tol, config.no_tqdm = END_S, STEP_S, 1e-8, 1
    system.TDS.init()
    torque, field = system.GENROU.tm0.v[0], system.GENROU.vf0.v[0]
    if not system.TDS.run():
        raise RuntimeError("ANDES did not reach the end")
    return system.dae.ts.t, system.dae.ts.x[:, system.GENROU.delta.a[0]], torque, field


def rates(_: float, x: Array, held: generator.Controls, with_stator: bool) -> list[float]:
    """``x`` is the angle, the speed, the four rotor fluxes and the two stator fluxes."""
    state = generator.Generator(x[0], x[1], generator.Fluxes(*x[2:6]), held)
    if with_stator:
        stator, rest = full_rates(
            0.0, FullMachine(generator.Axes(*x[6:]), state), SHEET, NOMINAL_SPEED
        )
    else:
        flux = generator.subtransient_flux(SHEET, state.fluxes)
        current = generator.quasi_steady_current(SHEET, flux, generator.bus_voltage(x[0]))
        stator = generator.Axes(0.0, 0.0)
        rest = generator.generator_rates(SHEET, state, current, 1.0, 0.0, NOMINAL_SPEED)
    return [rest.angle, rest.speed, *rest.fluxes, *stator]


def run_ours(times: Array, torque: float, field: float, with_stator: bool) -> Array:
    """The rotor angle, from our own steady state for that torque and field voltage."""
    sheet = SHEET.replace(field_voltage_pu=field)
    angle = brentq(lambda s: generator.steady_torque(sheet, s) - torque, 0.0, 1.2)
    current = generator.steady_current(sheet, generator.bus_voltage(angle))
    fluxes = generator.steady_fluxes(sheet, current, field)
    reactances = (sheet.d_subtransient_reactance_pu, sheet.q_subtransient_reactance_pu)
    stator = generator.subtransient_flux(sheet, fluxes) - np.multiply(reactances, current)
    x, angles = [angle, 0.0, *fluxes, *stator], np.empty(len(times))
    for start, end in pairwise([0.0, TORQUE_AT_S, FIELD_AT_S, times[-1]]):
        held = generator.Controls(*np.zeros(9))._replace(
            torque=torque + TORQUE_STEP_PU * (start >= TORQUE_AT_S),
            field_voltage=field + FIELD_STEP_PU * (start >= FIELD_AT_S),
        )
        solved = solve_ivp(
            rates,
            (start, end),
            x,
            "Radau",
            None,
            True,
            args=(held, with_stator),
            rtol=1e-8,
            atol=1e-9,
        )
        within = (start <= times) & (times <= end)
        angles[within], x = solved.sol(times[within])[0], solved.y[:, -1]
    return angles


def main() -> None:
    times, theirs, torque, field = run_andes()
    print(f"ANDES {andes.__version__}: the rotor angle spans {np.ptp(theirs):.3f} rad")
    for name, with_stator in (("quasi-steady stator", False), ("stator transients", True)):
        error = np.abs(run_ours(times, torque, field, with_stator) - theirs)
        print(f"{name}: differs by {error[0]:.1e} rad at the start, {error.max():.1e} rad at most")


if __name__ == "__main__":
    main()
