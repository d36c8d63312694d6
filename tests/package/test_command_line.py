import json
from pathlib import Path

import numpy as np
import pytest

from gym_gensync import ENV_IDS, __version__

QUICK = ("evaluate", "--controller", "autosync", "--episodes", 5)


def scenario():
    return json.loads(Path("results/summary.json").read_text())["scenario"]


def test_list_and_version(gensync):
    listed = gensync("list")
    names = [*ENV_IDS, "paper", "autosync", "robust", "oracle", "random", "ppo", "ppo-filtered"]
    assert [name for name in names if f"\n{name} " not in listed] == []
    assert __version__ in gensync("--version")


def test_a_recording_is_described_and_replayed(gensync):
    angles = (20 * np.arange(600) / 25 + 180) % 360 - 180
    Path("pmu.csv").write_text("Voltage angle (deg)\n" + "\n".join(map(str, angles)))
    assert "--rate" in gensync(*QUICK, "--recording", "pmu.csv", fails=True)
    printed = gensync(*QUICK, "--recording", "pmu.csv", "--rate", 25, "--nominal-frequency", 50)
    for understood in (
        "Voltage angle",
        "degrees",
        "25 frames/s",
        "Gaps: none",
        "shortened to 24.0",
    ):
        assert understood in printed
    assert (scenario()["plant"], scenario()["nominal_frequency_hz"]) == ("replay", 50)


def test_a_load_trace_and_settings_reach_the_scenario(gensync):
    Path("load.csv").write_text("time_s,power_kw\n0,10\n10,30\n20,10\n")
    gensync(*QUICK, "--load", "load.csv", "--swing-pu", 0.01, "--set", "leader.inertia_pu_s2=2")
    assert scenario()["load"]["values"] == pytest.approx([0.49, 0.51, 0.49])
    assert scenario()["leader"]["inertia_pu_s2"] == 2


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("--episodes", "many"), "--episodes"),
        (("--frobnicate",), "--frobnicate"),
        (("--env", "GenSyncClear-v0"), "GenSyncClean-v0"),
        (("--env", "GenSyncReplay-v0"), "recording"),
        (("--set", "noise_std=1"), "noise_std_rad"),
        (("--set", "load=0.9"), "cannot carry"),
        (("--set", "spoof"), "NAME=VALUE"),
        (("--scenario", "missing.toml"), "missing.toml"),
        (("--recording", "missing.csv"), "missing.csv"),
        (("--unit", "deg"), "--unit needs --recording"),
    ],
)
def test_a_mistake_gets_one_line(gensync, arguments, cause):
    error = gensync("evaluate", *arguments, fails=True)
    assert error.startswith("error: ")
    assert cause in error
    assert list(Path().iterdir()) == []
