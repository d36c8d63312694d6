"""Processes, caches and plug-ins, as users' machines have them."""

import multiprocessing
import os
import shutil
from pathlib import Path

import gymnasium as gym
import pytest

import gym_gensync

WORKERS = """
import gymnasium as gym

if __name__ == "__main__":
    name = "gym_gensync:GenSync-v0"
    {first}
    envs = gym.make_vec(name, 2, "async", vector_kwargs={{"context": "{context}"}})
    envs.reset(seed=0)
    print(envs.step([[1, 0], [1, 0]])[4]["slip_rad_s"][1])
    envs.close()
"""
ONE_STEP = """
import gymnasium as gym
env = gym.make("gym_gensync:GenSync-v0")
env.reset(seed=1)
print(env.step([1, 0])[4]["slip_rad_s"])
"""


@pytest.fixture
def slip():
    env = gym.make("GenSync-v0")
    env.reset(seed=1)
    return env.step([1, 0])[4]["slip_rad_s"]


@pytest.fixture
def copied(tmp_path, monkeypatch):
    """A copy of the package with no cache, which a script in ``tmp_path`` imports."""
    monkeypatch.delenv("NUMBA_CACHE_DIR", raising=False)
    source, target = Path(gym_gensync.__file__).parent, tmp_path / "gym_gensync"
    return shutil.copytree(source, target, ignore=shutil.ignore_patterns("__pycache__"))


@pytest.mark.slow
@pytest.mark.skipif("fork" not in multiprocessing.get_all_start_methods(), reason="needs fork")
def test_a_forked_child_survives_a_parent_that_has_stepped(python, slip):
    first = "env = gym.make(name); env.reset(); env.step([0, 0])"
    assert float(python(WORKERS.format(context="fork", first=first))) == slip


@pytest.mark.slow
def test_two_spawned_workers_share_a_cold_cache_that_then_notices_a_change(python, copied, slip):
    assert float(python(WORKERS.format(context="spawn", first=""))) == slip
    assert list(copied.glob("engine/__pycache__/*.nbi"))
    callee = copied / "plant" / "grid.py"
    equation = "return grid.follower_speed - grid.bus_speed"
    callee.write_text(callee.read_text("utf-8").replace(equation, f"{equation} + 1.0"), "utf-8")
    assert float(python(ONE_STEP)) == slip + 1


@pytest.mark.slow
def test_no_cache_folder_can_be_written(python, copied, slip):
    # A file in each folder's place stops even the superuser, whom permissions do not.
    for folder in [copied, *filter(Path.is_dir, copied.rglob("*"))]:
        (folder / "__pycache__").touch()
    nowhere = os.fspath(copied / "__pycache__")
    blocked = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), nowhere)
    assert float(python(ONE_STEP, env=os.environ | blocked)) == slip


@pytest.mark.slow
def test_another_package_adds_a_controller(python, tmp_path):
    (tmp_path / "plug.py").write_text(
        "from gym_gensync.controllers.autosync import AutoSynchronizer\n"
        "class Plugged(AutoSynchronizer):\n"
        "    'From next door.'\n"
    )
    (metadata := tmp_path / "plug-1.0.dist-info").mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: plug\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[gym_gensync.controllers]\nplugged = plug:Plugged\nbroken = plug:Gone\n"
    )
    printed = python(
        "import gym_gensync, gym_gensync.cli\n"
        "gym_gensync.cli.main(['list'])\n"
        "result = gym_gensync.evaluate('plugged', 'GenSyncClean-v0', episodes=3)\n"
        "print(*result.episodes['outcome'])"
    )
    assert "From next door." in printed
    assert "cannot be loaded" in printed
    assert printed.endswith("safe safe safe\n")
