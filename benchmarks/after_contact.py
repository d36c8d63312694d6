"""What follows a closure in ``GenSyncField-v0``, against ANDES's GENROU on an infinite bus.

pip install andes && python benchmarks/after_contact.py

In ANDES the machine idles as an island of its own, until a line with the transformer's reactance is
switched in. ANDES's machines have no losses and its governors no deadband, so ours have none here,
and their valves may go below zero.
"""

import andes
import gymnasium as gym
import numpy as np
from governors import MACHINES, STILL_BUS, named_for_andes

from gym_gensync import RealMachine
from gym_gensync.arrays import Array
from gym_gensync.cli.console import print_table

UNITS = {
    "steam, TGOV1": MACHINES["TGOV1"].replace(governor={"VMIN": -0.1}),
    "steam, IEEEG1": MACHINES["IEEEG1"].replace(governor={"PMIN": -0.1}),
    "gas, GAST": MACHINES["GAST"],
    "hydro, HYGOV": MACHINES["HYGOV, r = 0.2"].replace(governor={"Dturb": 0}),
}
# The phase error in rad, the slip in rad/s and the voltage's error in pu.
CLOSURES = ((0.15, 0.4, 0.04), (-0.1, -0.3, 0.0), (0.0, 0.3, 0.02))
RATED, CLOSES_S, SWING_S, END_S, STEP_S = 120 * np.pi, 0.2, 3.0, 150.0, 0.002
TIMES_S = np.arange(0.01, SWING_S, 0.01)


def run_ours(
    machine: RealMachine, phase: float, slip: float, voltage: float
) -> tuple[Array, float]:
    """The power into the bus over the first swings, and the power at which it settles."""
    instant = {"breaker_delay_s": 0, "breaker_scatter_s": 0, "slow_breaker_probability": 0}
    site = {
        "grid": STILL_BUS,
        "parameter_spread": 0,
        "control_period_s": 0.01,
        "after_close": "run",
    }
    env = gym.make("GenSyncField-v0", machine=machine, **site, **instant)
    env.reset(
        seed=0, options={"phase_error_rad": phase, "slip_rad_s": slip, "voltage_error_pu": voltage}
    )
    powers = [env.step([0, 1, 0])[4]["follower_power_pu"] for _ in range(round(END_S / 0.01))]
    return np.array(powers[: len(TIMES_S)]), powers[-1]


def run_andes(
    machine: RealMachine, phase: float, slip: float, voltage: float
) -> tuple[Array, float]:
    andes.config_logger(stream_level=50)
    system, own = andes.System(default_config=True, no_output=True), machine.windings
    system.add("Bus", idx=1)
    system.add("Bus", idx=2)
    system.add("Slack", idx="own", bus=1, v0=1 + voltage, a0=0.0)
    system.add("Slack", idx="grid", bus=2, v0=1.0, a0=slip * CLOSES_S - phase)
    # A bus without a line would count as dead.
    for bus in (1, 2):
        system.add("Bus", idx=bus + 2)
        system.add("Line", bus1=bus, bus2=bus + 2, r=0.0, x=0.1)
    system.add("Line", idx="tie", bus1=1, bus2=2, r=0.0, x=machine.transformer_pu, u=0)
    system.add("Toggle", model="Line", dev="tie", t=CLOSES_S)
    windings = {"xl": own.leakage_reactance_pu, "ra": own.stator_resistance_pu}
    for axis in "dq":
        for mark, kind in (("", ""), ("1", "transient_"), ("2", "subtransient_")):
            windings[f"x{axis}{mark}"] = getattr(own, f"{axis}_{kind}reactance_pu")
        windings[f"T{axis}20"] = getattr(own, f"{axis}_subtransient_time_s")
    windings |= {"Td10": machine.Td0, "Tq10": own.q_transient_time_s}
    system.add("GENROU", idx="machine", bus=1, gen="own", M=2 * machine.H, D=0.0, **windings)
    system.add("SEXS", syn="machine", **named_for_andes(machine.exciter))
    model = machine.governor.model
    system.add(model, idx="governor", syn="machine", **named_for_andes(machine.governor))
    system.setup()
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.tol, config.no_tqdm = CLOSES_S + SWING_S, STEP_S, 1e-9, 1
    config.criteria = 0
    system.TDS.init()
    # ANDES takes a line that is off at the start to have no admittance.
    system.Line.bhk.v[-1] = -1 / machine.transformer_pu
    getattr(system, model).set("wref0", "governor", 1 + slip / RATED, base="device")
    system.dae.x[system.GENROU.omega.a[0]] += slip / RATED
    ran = system.TDS.run()
    config.tf, config.tstep = CLOSES_S + END_S, 0.03
    if not (ran and system.TDS.run()):
        raise RuntimeError("ANDES did not reach the end")
    series = system.dae.ts
    power = series.y[:, system.GENROU.Pe.a[0]]
    return np.interp(CLOSES_S + TIMES_S, series.t, power), power[-1]


def main() -> None:
    heads = ["first swing, pu", "ANDES", "apart over 3 s, % of that", "settled, pu", "ANDES"]
    rows = [["machine", "phase, slip, voltage", *heads]]
    for name, unit in UNITS.items():
        machine = unit.replace(loss_pu=0, deadband_hz=0, reverse_power_s=END_S + 1)
        for errors in CLOSURES:
            (ours, our_end), (theirs, end) = (
                run(machine, *errors) for run in (run_ours, run_andes)
            )
            our_peak, peak = (own[abs(own).argmax()] for own in (ours, theirs))
            apart = f"{100 * abs(ours - theirs).max() / abs(peak):.2f}"
            figures = f"{our_peak:.4f}", f"{peak:.4f}", apart, f"{our_end:.5f}", f"{end:.5f}"
            rows.append([name, str(errors), *figures])
    print_table(f"ANDES {andes.__version__}", rows)


if __name__ == "__main__":
    main()
