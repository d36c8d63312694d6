"""An entry from a file has imports of its own, and evaluations in threads keep apart."""

import importlib
import os
import pickle
import random
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import local_cluster

from gym_gensync import Scenario, evaluate, make_controller
from gym_gensync.evaluation import job

pytestmark = pytest.mark.usefixtures("empty_folder")

SRC = "import pathlib, sys; sys.path.{}str(pathlib.Path(__file__).parent / 'src')); "
# Each has the helper's path, what the entry imports at first, and what it imports as it acts.
LAYOUTS = {
    "beside": ("tuning.py", "import tuning", "pass"),
    "late": ("tuning.py", "", "import tuning"),
    "by name": ("tuning.py", "import importlib", "tuning = importlib.import_module('tuning')"),
    "no __init__": ("bits/tuning.py", "from bits import tuning", "pass"),
    "package": ("tuning/__init__.py", "import tuning", "pass"),
    "src": ("src/tuning.py", SRC.format("insert(0, ") + "import tuning", "pass"),
    "appended src": ("src/tuning.py", SRC.format("append("), "import tuning"),
    "a library's name": ("pandas.py", "import pandas as tuning", "pass"),
    "our folder's name": (
        "controllers/robust.py",
        "from controllers import robust as tuning",
        "pass",
    ),
}


def entry(folder, push, layout="beside"):
    helper, first, later = LAYOUTS[layout]
    (file := Path(folder, helper)).parent.mkdir(parents=True, exist_ok=True)
    file.write_text(f"PUSH = {push}\n")
    os.utime(file, (1e9, 1e9))  # Python's bytecode would take an edit for the same file.
    text = f"{first}\ndef act(obs):\n    {later}\n    return [tuning.PUSH, 0]\n"
    Path(folder, "agent.py").write_text(text)
    return f"{folder}/agent.py:act"


def pushes(entries, **arguments):
    table = evaluate(entries, episodes=2, horizon_s=0.1, **arguments).episodes
    return pytest.approx((10 * table["governor_effort_pu_s"][::2]).tolist())


@pytest.mark.parametrize("layout", LAYOUTS)
def test_its_imports_are_not_another_entrys_the_callers_or_an_earlier_versions(layout, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    entry("caller", 0.9)
    sys.path.insert(0, str(Path("caller").resolve()))
    own, path = importlib.import_module("tuning"), sys.path.copy()
    assert pushes([entry("a", 0.1, layout), entry("b", 0.2, layout)]) == [0.1, 0.2]
    assert pushes(entry("a", 0.3, layout)) == [0.3]
    assert (sys.modules["tuning"], sys.modules["pandas"], sys.path) == (own, pd, path)


@pytest.mark.parametrize("layout", ["beside", "late", "src", "no __init__"])
def test_so_it_is_in_a_loop_of_the_users_own(layout):
    for folder, push in (("a", 0.1), ("b", 0.2), ("a", 0.3)):
        controller = make_controller(entry(folder, push, layout), Scenario())
        assert controller.predict(np.eye(8)[1])[0][0] == pytest.approx(push)


def test_an_entry_cannot_silence_the_warnings_about_it():
    Path("quiet.py").write_text(
        "import random, warnings\nwarnings.simplefilter('ignore')\n"
        "def act(obs):\n    return [random.random(), 0]\n"
    )
    with pytest.warns(UserWarning, match="acts at random"):
        pushes("quiet.py:act")


def gambling(observations):
    return [np.random.random() - random.random(), 0]  # noqa: NPY002


def rows(controller, **arguments):
    return evaluate({"it": controller}, episodes=8, horizon_s=2, **arguments).episodes


@pytest.mark.filterwarnings("ignore:.*acts at random")
def test_threads_give_the_rows_that_they_give_alone_and_leave_no_trace(monkeypatch):
    def traces():
        states = random.getstate(), np.random.get_state()  # noqa: NPY002
        return pickle.dumps(states), [*warnings.filters], [*sys.path], [*sys.meta_path]

    monkeypatch.setattr(job, "SHARD_EPISODES", 2)
    lineup = [gambling, entry("a", 0.1, "late"), gambling, entry("b", 0.2, "late"), "random"]
    alone, before, interval = [*map(rows, lineup)], traces(), sys.getswitchinterval()
    sys.setswitchinterval(1e-5)
    try:
        with ThreadPoolExecutor(5) as pool:
            together = [*pool.map(rows, lineup)]
    finally:
        sys.setswitchinterval(interval)
    assert traces() == before
    pd.testing.assert_frame_equal(pd.concat(together), pd.concat(alone))


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*acts at random")
def test_so_does_a_dask_worker_with_several_which_loads_each_entry_afresh(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "SHARD_EPISODES", 2)
    with local_cluster(1, tmp_path, threads=3) as cluster:
        address = cluster.scheduler_address
        draw = lambda obs: [np.random.random(), 0]  # noqa: E731, NPY002
        pd.testing.assert_frame_equal(rows(draw, scheduler=address), rows(draw))
        for push in (0.1, 0.3):
            both = [entry(tmp_path / "a", push, "late"), entry(tmp_path / "b", 0.2, "late")]
            assert pushes(both, scheduler=address) == [push, 0.2]
