"""However the work is spread or disturbed, episodes.csv stays the same."""

import socket
import sys
from pathlib import Path

import pytest
from helpers import local_cluster

from gym_gensync import evaluate

# It kills the process that it runs in once, if its marker file is there.
FRAGILE = """
import os, pathlib, signal
from gym_gensync.controllers.autosync import AutoSynchronizer

class Fragile(AutoSynchronizer):
    def act(self, observations, state, starts):
        try:
            pathlib.Path(__file__).with_name("armed").unlink()
        except FileNotFoundError:
            return super().act(observations, state, starts)
        os.kill(os.getpid(), signal.SIGKILL)
"""


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    made = tmp_path_factory.mktemp("workers")
    (made / "fragile.py").write_text(FRAGILE)
    path = sys.path.copy()
    yield made
    sys.path[:] = path


@pytest.fixture(scope="module")
def table(folder):
    def run(out, **arguments):
        controllers = {"fragile": f"{folder}/fragile.py:Fragile", "random": "random"}
        evaluate(controllers, **{"episodes": 1100, "horizon_s": 12, "out": out} | arguments)
        assert not (out / "unfinished").exists()
        return (out / "episodes.csv").read_bytes()

    return run


@pytest.fixture(scope="module")
def expected(table, folder):
    return table(folder / "alone")


@pytest.mark.slow
def test_two_processes_of_which_one_is_killed(table, expected, folder, tmp_path):
    (folder / "armed").touch()
    assert table(tmp_path, workers=2) == expected
    assert not (folder / "armed").exists()


@pytest.mark.slow
def test_a_dask_cluster_of_which_one_worker_is_killed(table, expected, folder, tmp_path):
    (folder / "armed").touch()
    with local_cluster(2, tmp_path) as cluster:
        assert table(tmp_path / "out", scheduler=cluster.scheduler_address) == expected
    assert not (folder / "armed").exists()


@pytest.mark.slow
def test_a_scheduler_that_does_not_answer(monkeypatch):
    pytest.importorskip("distributed")
    monkeypatch.setattr("gym_gensync.evaluation.parallel.workers._CONNECT_S", 0.5)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(ConnectionError, match="no Dask scheduler answers"):
            evaluate("paper", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")


@pytest.mark.slow
def test_an_interrupted_run_resumes(table, expected, tmp_path):
    def interrupt(done, total):
        if done >= 1500:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        table(tmp_path, progress=interrupt)
    assert [path.name for path in Path(tmp_path).iterdir()] == ["unfinished"]
    with pytest.raises(FileExistsError, match="other settings"):
        table(tmp_path, seed=1)
    seen = []
    assert table(tmp_path, progress=lambda done, total: seen.append(done)) == expected
    assert seen == [1500, 2000, 2100, 2200]
