import gc
import os
import subprocess
import sys

import gymnasium as gym
import pytest
from episodes import wandering_bus
from hypothesis import HealthCheck, settings

import gym_gensync
from gym_gensync.cli import main

# The test processes already fill the cores, and inherit this.
os.environ.setdefault("OMP_NUM_THREADS", "1")
# Numba, torch and Matplotlib keep millions of objects, which each full collection must visit.
gc.set_threshold(50_000, 20, 20)

settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    max_examples=25,
    database=None,
    suppress_health_check=[HealthCheck.too_slow],
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def recording():
    return wandering_bus()


@pytest.fixture(params=gym_gensync.ENV_IDS)
def env_id(request):
    return request.param


@pytest.fixture
def needed(env_id, recording):
    """What ``gym.make`` must be given for this id."""
    return {"recording": recording} if "Replay" in env_id else {}


@pytest.fixture
def make(env_id, needed):
    return lambda **overrides: gym.make(env_id, **needed, **overrides)


@pytest.fixture
def empty_folder(tmp_path, monkeypatch):
    """Work in an empty folder, and forget the modules that were imported from it."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", sys.path.copy())
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield tmp_path
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def gensync(capsys, empty_folder):
    """Run the command in an empty folder. Returns its output, or its error if it is to fail."""

    def run(*arguments, fails=False):
        status = main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert bool(status) == fails, err
        assert "Traceback" not in err
        return err.splitlines()[-1] if fails else out

    return run


@pytest.fixture
def python(tmp_path):
    """Run code as a script in a new process and an empty folder, and return what it prints."""

    def run(code, **arguments):
        (tmp_path / "script.py").write_text(code, encoding="utf-8")
        done = subprocess.run(
            [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True, **arguments
        )
        assert done.returncode == 0, done.stderr
        return done.stdout

    return run
