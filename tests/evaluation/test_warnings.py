"""A warning reaches the caller once, wherever and however often it is raised."""

import os
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from gym_gensync.controllers.autosync import AutoSynchronizer
from helpers import local_cluster

import gym_gensync
from gym_gensync.cli import main
from gym_gensync.compiled import notice
from gym_gensync.evaluation.held_warnings import HeldWarning

# Away from the test's own process it warns of more, compiles, and can be made to fail.
NOISY = """
import os, warnings
import gymnasium
from gym_gensync.compiled.jit import entry_point
from gym_gensync.controllers.autosync import AutoSynchronizer

compiled = entry_point(lambda: 1, cache=False)

class Noisy(AutoSynchronizer):
    fails = False

    def act(self, observations, state, starts):
        warnings.warn("the gain\\n  is high", RuntimeWarning)
        gymnasium.logger.warn("in colour")
        if os.getpid() != {pid}:
            warnings.warn("far from home", FutureWarning)
            assert compiled() and not self.fails
        return super().act(observations, state, starts)

class Failing(Noisy):
    fails = True
"""
BRIEF = {"episodes": 1100, "horizon_s": 0.5}


class Grumbling(AutoSynchronizer):
    def __init__(self, nominal):
        super().__init__(nominal)
        warnings.warn("built", UserWarning, stacklevel=1)

    def act(self, observations, state, starts):
        warnings.warn("acting", RuntimeWarning, stacklevel=1)
        return super().act(observations, state, starts)


def learner(env_id, steps, seed):
    warnings.warn("built", UserWarning, stacklevel=1)
    yield steps, Grumbling


CALLS = {
    "evaluate": lambda: gym_gensync.evaluate(Grumbling, **BRIEF),
    "challenge": lambda: gym_gensync.challenge(Grumbling, "Deadline", 1),
    "benchmark": lambda: gym_gensync.benchmark(Grumbling, episodes=1),
    "sweep": lambda: gym_gensync.sweep(
        Grumbling, {"horizon_s": [0.5, 1]}, "GenSync-v0", episodes=1
    ),
    "study": lambda: gym_gensync.study(learner, "Deadline", 2, 1, checkpoints=1, episodes=1),
}


@pytest.fixture
def noisy(empty_folder, monkeypatch):
    monkeypatch.setattr(notice._NOTICE, "_said", set())
    (file := empty_folder / "noisy.py").write_text(NOISY.format(pid=os.getpid()))
    return file


@pytest.mark.parametrize("call", CALLS)
def test_a_caller_gets_each_warning_once(call):
    with pytest.warns(Warning) as caught:
        show = warnings.showwarning
        CALLS[call]()
        assert warnings.showwarning is show
    found = [(own.category, str(own.message), own.filename) for own in caught]
    assert found == [(UserWarning, "built", __file__), (RuntimeWarning, "acting", __file__)]


@pytest.mark.parametrize("call", CALLS)
def test_the_callers_filters_govern_and_fail_no_controller(call):
    with warnings.catch_warnings(action="error"):
        warnings.filterwarnings("ignore", category=UserWarning, module=".*test_warnings$")
        with pytest.raises(RuntimeWarning, match=r"^acting$"):
            CALLS[call]()


def test_each_thread_gets_its_own_and_leaves_nothing_behind():
    with pytest.warns(Warning) as caught, ThreadPoolExecutor(3) as threads:
        show = warnings.showwarning
        list(threads.map(lambda _: CALLS["evaluate"](), range(3)))
        assert warnings.showwarning is show
    assert sorted(str(own.message) for own in caught) == ["acting"] * 3 + ["built"] * 3


@pytest.mark.parametrize("workers", [1, pytest.param(2, marks=pytest.mark.slow)])
def test_the_command_prints_each_once_as_a_plain_line(noisy, workers, capfd, caplog):
    command = "evaluate --controller noisy.py:Noisy --episodes 1100 --set horizon_s=0.5"
    assert main([*command.split(), "--workers", str(workers)]) == 0
    lines = [line for line in capfd.readouterr().err.splitlines() if "episodes: " not in line]
    far = ["warning: far from home"] * (workers > 1)
    assert lines == ["warning: the gain is high", "warning: in colour", *far]
    assert caplog.messages.count(notice._NOT_KEPT) == workers - 1


@pytest.mark.slow
def test_a_workers_warnings_come_before_its_error(noisy, capfd):
    with pytest.warns(Warning) as caught, pytest.raises(RuntimeError, match="AssertionError"):
        gym_gensync.evaluate("noisy.py:Failing", workers=2, episodes=1)
    assert [own.category for own in caught] == [RuntimeWarning, UserWarning, FutureWarning]
    assert capfd.readouterr().err == ""


@pytest.mark.slow
def test_a_cluster_hands_its_warnings_back(noisy, tmp_path, capfd, caplog):
    with local_cluster(1, tmp_path) as cluster, pytest.warns(Warning) as caught:
        gym_gensync.evaluate(f"{noisy}:Noisy", scheduler=cluster.scheduler_address, **BRIEF)
    ours = [own.category for own in caught if own.filename == str(noisy)]
    assert ours == [RuntimeWarning, UserWarning, FutureWarning]
    assert caplog.messages.count(notice._NOT_KEPT) == 1
    assert "far from home" not in capfd.readouterr().err


def test_a_class_that_cannot_travel_arrives_as_its_base():
    class Local(FutureWarning):
        pass

    arrived = pickle.loads(pickle.dumps(HeldWarning(Local("text"), "file.py", 3)))
    assert (type(arrived.message), str(arrived.message)) == (FutureWarning, "text")
