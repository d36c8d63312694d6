"""The expert for two PMUs, of which one may lie."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.experts.liar import LiarExpert, fit_spoof
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim

import gym_gensync
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.task.nominal import Nominal

ENV_ID, SEED = "GenSyncChallenge/Liar-v0", 2**40
TIMES_S = np.arange(350) / 10
BOTH = [0, 1]


@pytest.fixture(scope="module")
def expert():
    return LiarExpert(Nominal.of(PRESETS[ENV_ID]()))


def bus(*loads_pu):
    """The paper's leader under a load that holds each level in turn, solved by SciPy."""
    corners_s = (np.arange(len(loads_pu))[:, None] * 9 + [0, 5]).ravel()
    load = np.interp(TIMES_S, corners_s, np.repeat(loads_pu, 2))
    return lsim(([-1], [1, 0.0531, 0.01]), load, TIMES_S)[1] - 2 * load


def verdict(expert, first, second, lost=0.0):
    random = np.random.default_rng(0)
    record = np.array([first + 0.02, second - 0.01]) + random.normal(0, 0.003, (2, len(TIMES_S)))
    record[:, 1:][random.random((2, len(TIMES_S) - 1)) < lost] = np.nan
    return expert.judge(record[None])[0].tolist()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "floor"),
    [({}, 80), ({"noise_std_rad": 0.03, "told": {"noise_std_rad": 0.003}}, 65)],
)
def test_score(changes, floor):
    result = gym_gensync.evaluate({"x": LiarExpert}, ENV_ID, episodes=300, seed=SEED, **changes)
    summary = result.summary["controllers"]["x"]
    assert 100 * (summary["safe"]["rate"] - 10 * summary["unsafe"]["rate"]) > floor


@pytest.mark.parametrize("lost", [0.0, 0.3])
@pytest.mark.parametrize(
    "spoof",
    [0.5 * (TIMES_S > 2), np.interp(TIMES_S, [2.05, 7.05], [0, -0.4]), -0.05 * TIMES_S],
    ids=["step", "ramp", "drift"],
)
def test_it_trusts_the_honest_pmu(expert, spoof, lost):
    honest = bus(0.01, -0.015, 0.0, 0.015)
    assert verdict(expert, honest, honest + spoof, lost) == [0, 0]
    assert verdict(expert, honest + spoof, honest, lost) == [1, 1]


def test_an_offset_convicts_only_if_it_needs_too_large_a_load(expert):
    honest = bus(0.01, -0.01, 0.019, -0.01)
    # The leader answers a load of 0.01 pu with an angle of -1 rad.
    assert verdict(expert, honest, honest - 1.0) == [0, 0]
    assert verdict(expert, honest, honest + 0.5) == BOTH


def test_a_decoy_is_not_judged_even_if_the_true_load_is_too_large(expert):
    assert verdict(expert, bus(0.03, -0.01, 0.0, 0.035), bus(0.0, 0.01, -0.015, 0.0)) == BOTH


@settings(max_examples=25)
@given(st.floats(-1, 1), st.floats(-1, 1), st.floats(2, 30), st.floats(1e-3, 25))
def test_any_ramp_is_fitted(level, size, onset, length):
    ramp = level + size * np.clip((np.arange(60) - onset) / length, 0, 1)
    np.testing.assert_allclose(fit_spoof(ramp[None])[0], ramp, atol=1e-6)


def test_a_row_acts_alone_forgets_at_a_start_and_leaves_its_state():
    envs = gym.make_vec(ENV_ID, num_envs=3, horizon_s=7, spoof="step")
    expert = LiarExpert(Nominal.of(PRESETS[ENV_ID]().replace(horizon_s=7)))
    observations, state, alone = envs.reset(seed=SEED)[0], None, None
    for _ in range(25):
        state = expert.predict(observations[::-1], state)[1]
    for step in range(60):
        passed, before = state, copy.deepcopy(state)
        actions, state = expert.predict(observations, passed, np.full(3, step == 0))
        action, alone = expert.predict(observations[1], alone)
        np.testing.assert_array_equal(action, actions[1])
        np.testing.assert_equal(passed, before)
        observations = envs.step(actions)[0]


@pytest.mark.parametrize(
    "changes", [{"pmus": 1}, {"pmus": 3}, {"spoofed_pmus": 2}, {"pmu_offset_rad": 0.3}]
)
def test_it_refuses_other_pmus(changes):
    with pytest.raises(ValueError, match="two PMUs"):
        LiarExpert(Nominal.of(PRESETS[ENV_ID]().replace(**changes)))


@pytest.mark.slow
def test_it_refuses_a_real_machine():
    with pytest.raises(ValueError, match="real machine"):
        LiarExpert(Nominal.of(PRESETS["GenSyncField-v0"]().replace(pmus=2)))
