"""The expert for clocks that are all wrong."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.experts.blind import BlindExpert
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import norm

import gym_gensync
from gym_gensync import Nominal
from gym_gensync.compiled.maths import TURN, wrap
from gym_gensync.scenario.presets import PRESETS

ID, SEED = "GenSyncChallenge/Blind-v0", 2**40
SCENARIO = PRESETS[ID]()
NOMINAL = Nominal.of(SCENARIO)


@pytest.mark.slow
@pytest.mark.parametrize(("window_rad", "least"), [(0.35, 0.95), (0.55, 0.7)])
def test_it_closes_safely_whatever_the_window(window_rad, least):
    changes = {"local_relay": {"window_rad": window_rad}}
    told = {"local_relay": SCENARIO.local_relay}
    result = gym_gensync.evaluate(
        {"x": BlindExpert}, ID, episodes=200, seed=SEED, told=told, **changes
    )
    outcomes = result.episodes.outcome
    assert (outcomes == "safe").mean() - 10 * (outcomes == "unsafe").mean() > least


@settings(max_examples=10)
@given(st.integers(0, 159), st.booleans())
def test_a_reading_weighs_the_offsets_by_bayes_rule(place, is_closed):
    gap, gaps = TURN * place / 160, TURN * np.arange(160) / 160
    seen = [np.sin(gap), np.cos(gap), 0, 0, 0, 1, 0, 0, is_closed, 1]
    as_told = BlindExpert(NOMINAL).predict(seen)[1][-1][0, :160]
    closed = norm.cdf(0.35, np.abs(wrap(gaps - gap)), BlindExpert.doubt.blur_rad).clip(0.002, 0.998)
    expected = closed if is_closed else 1 - closed
    np.testing.assert_allclose(as_told / as_told.sum(), expected / expected.sum(), atol=1e-6)


def test_a_row_acts_alone_and_forgets_at_a_start():
    envs, expert = gym.make_vec(ID, 3), BlindExpert(NOMINAL)
    (seen, _), state, alone = envs.reset(seed=SEED), None, None
    for step in range(130):
        passed, kept = state, copy.deepcopy(state)
        chosen, state = expert.predict(seen, state, [False, step == 30, False])
        action, alone = expert.predict(seen[1], None if step == 30 else alone)
        np.testing.assert_equal(passed, kept)
        np.testing.assert_equal(action, chosen[1])
        seen = envs.step(chosen)[0]


def test_it_claims_no_proof_and_needs_a_relay():
    assert BlindExpert(NOMINAL).closes_on is None
    with pytest.raises(ValueError, match="local_relay"):
        BlindExpert(Nominal.of(PRESETS["GenSyncClean-v0"]()))
