"""``threads=``, and the other things that only a large batch does."""

import os
import pickle
import threading

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.vector import AutoresetMode
from helpers import assert_same, governor, widened
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync.compiled.records import LANES
from gym_gensync.engine import threads

BRIEF = {"horizon_s": 0.9, "breaker_delay_s": 0.15}


@pytest.fixture(scope="module", autouse=True)
def started():
    """Lets even a small batch use threads, and lists those that start."""
    begun, start = [], threads.start_new_thread
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(threads, "SLOTS_A_THREAD", 8)
        patch.setattr(threads, "start_new_thread", lambda *given: begun.append(start(*given)))
        yield begun


def compare(ours, theirs, steps=25):
    for step in range(steps):
        actions = widened(ours, governor(step, ours.num_envs, 0.08))
        assert_same(ours.step(actions), theirs.step(actions))


def pair(env_id, size, count, **fields):
    both = [gym.make_vec(env_id, size, threads=n, **fields) for n in (count, 1)]
    assert_same(*(envs.reset(seed=3) for envs in both))
    return both


@pytest.mark.slow
@settings(max_examples=12)
@given(
    st.integers(16, 300),
    st.integers(2, 5),
    st.sampled_from([AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP]),
    st.sampled_from([{}, {"pmus": 3, "spoof": "decoy", "latency_s": 0.1}, {"observe": "state"}]),
)
def test_threads_change_no_result(started, size, count, mode, fields):
    both = pair("GenSync-v0", size, count, autoreset_mode=mode, **BRIEF, **fields)
    started.clear()
    compare(*both)
    assert len(started) >= 25


def test_a_real_machine_takes_threads_too():
    compare(*pair("GenSyncField-v0", 70, 2, **BRIEF))


def test_so_does_the_attackers_env():
    ours, theirs = pair("GenSyncAttacker-v0", 70, 2, controller="autosync")
    assert_same(ours.step(np.ones((70, 1))), theirs.step(np.ones((70, 1))))
    assert ours.batch.threads == 2


def test_so_does_the_env_for_stable_baselines():
    sb3 = pytest.importorskip("gym_gensync.envs.sb3")
    ours, theirs = (sb3.GenSyncVecEnv(num_envs=70, seed=0, threads=count) for count in (2, 1))
    assert_same(ours.reset(), theirs.reset())
    assert_same(ours.step(governor(0, 70, 0.5)), theirs.step(governor(0, 70, 0.5)))
    assert ours.batch.threads == 2


def test_threads_outlast_a_pickle_and_a_new_scenario():
    ours, theirs = pair("GenSync-v0", 70, 3, **BRIEF)
    ours = pickle.loads(pickle.dumps(ours))
    for envs in (ours, theirs):
        envs.scenario = envs.scenario.replace(spoof="ramp")
    compare(ours, theirs)
    assert ours.batch.threads == 3


def test_a_bad_action_in_the_last_slot_steps_no_slot():
    ours, theirs = pair("GenSync-v0", 200, 2)
    actions = np.zeros((200, 2))
    actions[-1, 0] = np.nan
    with pytest.raises(ValueError, match="env 199"):
        ours.step(actions)
    compare(ours, theirs, 2)


@pytest.mark.parametrize("count", [0, -1, 1.5, "2", None, 257])
def test_a_bad_number_of_threads_is_refused(count):
    with pytest.raises(ValueError, match="threads must be a whole number from 1 to 256"):
        gym.make_vec("GenSync-v0", 4, threads=count)


def test_where_no_thread_can_start_the_caller_does_it_all(monkeypatch):
    def refuse(*_):
        raise RuntimeError("can't start new thread")

    both = pair("GenSync-v0", 70, 2)
    monkeypatch.setattr(threads, "start_new_thread", refuse)
    compare(*both, 2)


def test_an_error_in_a_helper_reaches_the_caller():
    failed, caller = threading.Event(), threading.get_ident()

    def work(first, end):
        if threading.get_ident() != caller:
            failed.set()
            raise MemoryError
        failed.wait(30)

    with pytest.raises(MemoryError):
        threads.share_out(work, (), 1000, 2)


def test_an_interrupt_leaves_no_slot_behind():
    done, interrupted, caller = [], threading.Event(), threading.get_ident()

    def work(first, end):
        done.extend(range(first, end))
        if threading.get_ident() == caller:
            interrupted.set()
            raise KeyboardInterrupt
        interrupted.wait(30)

    with pytest.raises(KeyboardInterrupt):
        threads.share_out(work, (), 1000, 2)
    assert sorted(done) == [*range(1000)]


@given(st.integers(1, 2**20), st.integers(2, 256))
def test_the_runs_cover_each_slot_once_and_begin_with_a_block(slots, count):
    firsts, ends = zip(*threads._runs(slots, count), strict=True)
    assert (*firsts, slots) == (0, *ends)
    assert not any(first % LANES for first in firsts)


FORK = """
import os, gymnasium as gym, numpy as np

envs, held = gym.make_vec("gym_gensync:GenSync-v0", 16384, threads=2), np.zeros((16384, 2))
envs.reset(seed=0), envs.step(held)
if child := os.fork():
    os.waitpid(child, 0)
print(envs.step(held)[0].sum(dtype=float), flush=True)
"""


@pytest.mark.slow
@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_steps_on_with_threads(python):
    child, parent = python(FORK, timeout=300).split()
    assert child == parent


def test_a_batch_too_large_for_the_cache_steps_as_a_small_one():
    size = 15_001
    large, small = gym.make_vec("GenSync-v0", size), gym.make_vec("GenSync-v0", 40)
    large.reset(seed=0), small.reset(seed=size - 40)
    for step in range(8):
        actions = governor(step, size, 0.1)
        assert_same(large.step(actions)[0][-40:], small.step(actions[-40:])[0])


@given(st.integers(0, 2**70) | st.integers(2**64 - 4, 2**64))
def test_one_seed_seeds_the_slots_as_its_list_does(seed):
    envs = gym.make_vec("GenSync-v0", 5)
    assert_same(envs.reset(seed=seed), envs.reset(seed=[*range(seed, seed + 5)]))
