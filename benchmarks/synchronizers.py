"""The table of docs/synchronizers.md: `relay` on the four machines, and the example FMU's time."""

import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import gym_gensync

EXAMPLE = Path(__file__).parents[1] / "examples" / "relay_fmu"
MACHINES = ("diesel", "gas", "steam", "hydro")


def relay_figures(machine):
    rows = gym_gensync.evaluate(
        "relay", "GenSyncField-v0", episodes=2000, machine=machine, spoof="none"
    ).episodes
    angles = np.degrees(rows["contact_phase_error_rad"].dropna().abs())
    return {
        "Contact within 2° of the target, % of closures": f"{100 * (angles <= 2).mean():.2f}",
        "95th percentile of that angle, degrees": f"{angles.quantile(0.95):.2f}",
    }


def fmu_time_s(machine, folder):
    """The whole command with two workers, once the simulation has been compiled."""
    fmu = Path(shutil.make_archive(f"{folder}/relay", "zip", EXAMPLE)).rename(f"{folder}/relay.fmu")
    command = [sys.executable, "-m", "gym_gensync", "evaluate", "--controller", fmu]
    command += ["--machine", machine, "--workers", "2", "--out", f"{folder}/{machine}"]
    began = time.perf_counter()
    subprocess.run(command, check=True, capture_output=True)
    return time.perf_counter() - began


if __name__ == "__main__":
    columns = [relay_figures(machine) for machine in MACHINES]
    with tempfile.TemporaryDirectory() as folder:
        for machine, column in zip(MACHINES, columns, strict=True):
            column["The example FMU, s"] = f"{fmu_time_s(machine, folder):.0f}"
    print(f"| | {' | '.join(MACHINES)} |\n| --- |{' ---: |' * len(MACHINES)}")
    for name in columns[0]:
        print(f"| {name} | {' | '.join(column[name] for column in columns)} |")
