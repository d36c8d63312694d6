"""Steps of each set point in ``GenSyncField-v0``, against ANDES's governors and its SEXS.

pip install andes && python benchmarks/governors.py

In ANDES, a load of constant power at the end of a line stands for the machine's losses. A setter
cannot jump, so both sides move the set point over one control period. ANDES's models of these names
have no deadband, so ours is 0.

ANDES 2.0.0's HYGOV integrates the error with a gain of 1, where the standard has 1 / (r Tr). The
two are the same model only if r Tr = 1, so the hydro machines here have that, with two values of r.
"""

from typing import Any

import andes
import gymnasium as gym
import numpy as np

from gym_gensync import RealMachine
from gym_gensync.arrays import Array
from gym_gensync.cli.console import print_table

STAGES = {"T2": 0.05, "K1": 0.3, "T5": 7, "K3": 0.3, "T6": 0.4, "K5": 0.2, "T7": 0.3, "K7": 0.2}
MACHINES = {
    "GAST": RealMachine(kind="gas"),
    "TGOV1": RealMachine(kind="steam"),
    "HYGOV, r = 0.3": RealMachine(kind="hydro", governor={"r": 0.3, "Tr": 1 / 0.3}),
    "HYGOV, r = 0.2": RealMachine(kind="hydro", governor={"r": 0.2, "Tr": 5}),
    "IEEEG1": RealMachine(kind="steam", governor="IEEEG1"),
    "IEEEG1, four stages": RealMachine(
        kind="steam", governor={"model": "IEEEG1", "Uo": 0.1, "Uc": -0.1} | STAGES
    ),
    "IEESGO": RealMachine(kind="steam", governor={"model": "IEESGO", "T2": 0.05}),
}
ANDES_NAMES = {"Dturb": "Dt", "TA_TB": "TATB", "Uo": "UO", "Uc": "UC"}
# The large steps drive the valve or the field to a limit.
SPEED_STEPS_PU, VOLTAGE_STEPS_PU = (0.001, -0.001, 0.005, -0.005), (0.01, -0.01, 0.1, -0.1)
PERIOD_S, START_S, END_S, STEP_S, PIECES = 0.1, 1.0, 30.0, 0.005, 10
STILL_BUS = {"epsilon": 0, "dispatch_hz_s": 0, "voltage_level_pu": 0, "voltage_std_pu": 0}
TIMES_S = PERIOD_S * np.arange(1, round(END_S / PERIOD_S) + 1)


def run_ours(machine: RealMachine, speed_step: float, voltage_step: float) -> Array:
    """The change in the speed or the voltage, whichever's set point is moved."""
    quick = machine.replace(deadband_hz=0, speed_rate_pu_s=1, voltage_rate_pu_s=1)
    env = gym.make("GenSyncField-v0", machine=quick, grid=STILL_BUS, parameter_spread=0)
    env.reset(seed=0, options={"slip_rad_s": 0.0, "voltage_error_pu": 0.0})
    move = [speed_step / PERIOD_S, -1, voltage_step / PERIOD_S]
    moves_at = round(START_S / PERIOD_S)
    infos = [env.step(move if n == moves_at else [0, -1, 0])[4] for n in range(len(TIMES_S))]
    if voltage_step:
        return np.array([info["voltage_error_pu"] for info in infos])
    return np.array([info["slip_rad_s"] for info in infos]) / (120 * np.pi)


def named_for_andes(control: Any) -> dict[str, float]:
    return {ANDES_NAMES.get(name, name): value for name, value in control}


def run_andes(machine: RealMachine, speed_step: float, voltage_step: float) -> Array:
    andes.config_logger(stream_level=40)
    system = andes.System(default_config=True, no_output=True)
    system.add("Bus", idx=1)
    system.add("Slack", idx="flow", bus=1, v0=1.0, a0=0.0)
    shared = {"idx": "machine", "bus": 1, "gen": "flow", "M": 2 * machine.H, "D": 0.0}
    if voltage_step:
        # With no current the reactances play no part, and a quick damper leaves only T′d0.
        system.add("GENROU", Td10=machine.Td0, Td20=1e-4, **shared)
        system.add("SEXS", idx="control", syn="machine", **named_for_andes(machine.exciter))
        # Our set point is the voltage at which the machine settles.
        model, source, step = "SEXS", "vref0", voltage_step * (1 + 1 / machine.exciter.K)
    else:
        model, step = machine.governor.model, speed_step
        # These two add paux0 after their filters, and HYGOV measures its damping from wref0.
        source = "wref0" if model.startswith("IEE") else "paux0"
        system.add("Bus", idx=2)
        system.add("Line", bus1=1, bus2=2, r=0.0, x=0.01)
        system.add("PQ", bus=2, p0=machine.loss_pu, q0=0.0)
        system.PQ.config.p2p, system.PQ.config.p2z = 1, 0
        system.add("GENCLS", xd1=0.01, **shared)
        system.add(model, idx="control", syn="machine", **named_for_andes(machine.governor))
    for time in START_S + PERIOD_S * (np.arange(PIECES) + 0.5) / PIECES:
        change = {"src": source, "method": "+", "amount": step / PIECES}
        system.add("Alter", t=time, model=model, dev="control", **change)
    system.setup()
    system.PFlow.config.tol = 1e-12
    system.PFlow.run()
    config = system.TDS.config
    config.tf, config.tstep, config.tol, config.no_tqdm = END_S, STEP_S, 1e-9, 1
    if not (system.TDS.run() and system.TDS.test_ok):
        raise RuntimeError("ANDES did not start steadily, or did not reach the end")
    series = system.dae.ts
    if voltage_step:
        return np.interp(TIMES_S, series.t, series.y[:, system.Bus.v.a[0]]) - 1
    return np.interp(TIMES_S, series.t, series.x[:, system.GENCLS.omega.a[0]]) - 1


def main() -> None:
    trials = [(*pair, step, 0.0) for pair in MACHINES.items() for step in SPEED_STEPS_PU]
    trials += [("SEXS", MACHINES["TGOV1"], 0.0, step) for step in VOLTAGE_STEPS_PU]
    rows = [["model", "step, pu", "largest difference, % of the step"]]
    for model, machine, *steps in trials:
        ours, theirs = (run(machine, *steps) for run in (run_ours, run_andes))
        share = np.abs(ours - theirs).max() / abs(sum(steps))
        rows.append([model, f"{sum(steps):+g}", f"{100 * share:.3f}"])
    print_table(f"ANDES {andes.__version__}, over {END_S:g} s", rows)


if __name__ == "__main__":
    main()
