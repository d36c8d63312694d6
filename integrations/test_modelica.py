"""The example relay as OpenModelica exports it, where `omc` is on the path."""

import shutil
import subprocess

import fmus
import pandas as pd
import pytest

import gym_gensync


@pytest.mark.skipif(not shutil.which("omc"), reason="it needs OpenModelica's omc")
@pytest.mark.parametrize("sources_alone", [False, True])
def test_the_modelica_relay_gives_the_rows_of_the_c_relay(tmp_path, sources_alone):
    folder = shutil.copytree(fmus.EXAMPLE, tmp_path / "example")
    done = subprocess.run(["omc", "export.mos"], cwd=folder, capture_output=True, text=True)
    exported = folder / "Relay.fmu"
    assert exported.is_file(), done.stdout + done.stderr
    if sources_alone:
        members = fmus.members_of(exported).items()
        fmus.zipped(exported, {name: own for name, own in members if "binaries/" not in name})
    modelica, c = (
        gym_gensync.evaluate(
            {"relay": f"{file}(target_deg=-3, breaker_ms=100)"},
            "GenSyncField-v0",
            episodes=100,
            seed=2**40,
            spoof="none",
        ).episodes
        for file in (exported, fmus.example(tmp_path))
    )
    pd.testing.assert_frame_equal(modelica, c)
    assert (c["outcome"] == "safe").mean() > 0.95
