import json
import re
from pathlib import Path

import numpy as np
import pytest
import typer

from gym_gensync import ENV_IDS, Scenario, __version__
from gym_gensync.cli import app
from gym_gensync.cli.fields import field_rows
from gym_gensync.cli.options import ScenarioOptions

QUICK = ("evaluate", "--controller", "autosync", "--episodes", 5)


def scenario():
    return json.loads(Path("results/summary.json").read_text())["scenario"]


def test_list_and_version(gensync):
    listed = gensync("list")
    names = [*ENV_IDS, "paper", "autosync", "robust", "oracle", "random", "ppo", "ppo-filtered"]
    assert [name for name in names if f"\n{name} " not in listed] == []
    assert __version__ in gensync("--version")


@pytest.mark.parametrize("columns", [50, 80])
def test_help_cuts_nothing_off_and_groups_the_options(gensync, monkeypatch, columns):
    monkeypatch.setenv("COLUMNS", str(columns))
    overview = "".join(gensync("--help").split())
    for name, command in typer.main.get_command(app).commands.items():
        assert name + command.help.splitlines()[0].replace(" ", "") in overview
        groups = re.findall(r"^\S.*:\n((?:  .*\n)+)", gensync(name, "--help"), re.M)
        flags = [re.findall(r"^  (--[\w-]+)", group, re.M) for group in groups]
        declared = [each.opts[0] for each in command.params if each.opts[0].startswith("--")]
        assert sorted(flag for group in flags for flag in group) == sorted([*declared, "--help"])
        assert max(map(len, flags)) <= 13
        assert all(each.help for each in command.params)


def test_fields_lists_what_set_can_change(gensync):
    listed = gensync("fields")
    assert [name for name in Scenario.model_fields if f"\n{name} " not in listed] == []
    assert re.search(r"\nspoof.onset_s +\[1, 5\] +\w.*seconds", listed)
    assert re.search(r"\nnoise_std_rad +0.01 ", gensync("fields", "--set", "noise_std_rad=0.01"))
    assert re.search(r'\nload.shape +"steps" ', gensync("fields", "load", "--set", "load=steps"))
    assert "machine.governor.DROOP" in gensync("fields", "machine")
    hydro = gensync("fields", "tw", "--machine", "hydro")
    assert "machine.governor.Tw " in hydro
    assert "horizon_s" not in hydro
    assert "did you mean 'noise_std_rad'" in gensync("fields", "noize_std", fails=True)


@pytest.mark.parametrize(
    "chosen",
    [
        {},
        {"env": "GenSyncPaper-v0"},
        {"env": "GenSyncHighOrder-v0"},
        {"machine": "hydro"},
        {"grid": "island"},
        {"settings": ["load.shape=oscillating", "told.latency_s=0.1"]},
    ],
    ids=str,
)
def test_each_listed_field_has_a_meaning_and_can_be_set_as_it_is_printed(chosen):
    env_id, scenario = ScenarioOptions(**chosen).resolve()
    rows = list(field_rows(scenario))
    assert [name for name, _, meaning in rows if not meaning] == []
    typed = [f"{name}={value}" for name, value, _ in rows if value and value[0] != "("]
    assert len(typed) > 40
    again = ScenarioOptions(env=env_id, settings=typed)
    assert list(field_rows(again.resolve()[1])) == rows


@pytest.mark.slow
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


@pytest.mark.slow
def test_a_real_machine_from_a_file_is_reported_under_its_own_id(gensync):
    Path("site.toml").write_text('format_version = 1\nbase = "GenSyncField-v0"\nmachine = "gas"')
    Path("pmu.csv").write_text("time_s,angle_deg\n" + "".join(f"{n / 10},{n}\n" for n in range(99)))
    for bus in ((), ("--recording", "pmu.csv")):
        gensync(*QUICK, "--scenario", "site.toml", *bus, "--overwrite")
        summary = json.loads(Path("results/summary.json").read_text())
        assert summary["env_id"] == "GenSyncField-v0"
        assert "plant" not in summary["changed_fields"]


@pytest.mark.slow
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
