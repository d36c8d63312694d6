"""The expert for one PMU that may be spoofed."""

import copy

import numpy as np
import pytest
from gym_gensync.controllers.experts.spoof import RATE, SpoofExpert, _branch
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lsim

import gym_gensync
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.sensors.observation import BUS_ANGLE, FRESH, GAP_COS
from gym_gensync.task.nominal import Nominal

ENV_ID, SEED = "GenSyncChallenge/Spoof-v0", 2**40
TIMES_S = np.arange(120) / 10
LOAD_PU = np.interp(TIMES_S, [1, 2.5, 7, 9], [0, 0.015, 0.015, -0.005])
BUS_RAD = lsim(([-1], [1, 0.0531, 0.01]), LOAD_PU, TIMES_S)[1] - 2 * LOAD_PU
SINCE_S = np.maximum(TIMES_S - 3.44, 0)
PROGRESS = np.minimum(SINCE_S / 3, 1)
SPOOFS_RAD = np.array(
    [
        0 * SINCE_S,
        0.6 * (SINCE_S > 0),
        -0.7 * PROGRESS + np.interp(TIMES_S, [9, 14], [0, 1.2]),
        0.7 * np.sin(1.3 * SINCE_S),
        0.6 * PROGRESS**2 * (3 - 2 * PROGRESS),
    ]
)


@pytest.fixture(scope="module")
def expert():
    return SpoofExpert(Nominal.of(PRESETS[ENV_ID]().replace(latency_s=0.0)))


def frames(noise_std_rad=0.003):
    """Observations of shape (time, spoof, entry), of a bus that SciPy solved."""
    rows = np.zeros((len(TIMES_S), len(SPOOFS_RAD), 8), np.float32)
    rows[..., GAP_COS] = rows[..., FRESH] = 1
    noise = np.random.default_rng(0).normal(0, noise_std_rad, SPOOFS_RAD.shape)
    rows[..., BUS_ANGLE] = (BUS_RAD + SPOOFS_RAD + noise).T
    return rows


def watch(expert, rows, state=None):
    for row in rows:
        action, state = expert.predict(row, state)
    return action, state


@pytest.mark.slow
def test_it_scores_well():
    episodes = gym_gensync.evaluate({"x": SpoofExpert}, ENV_ID, episodes=300, seed=SEED).episodes
    assert (episodes.outcome == "safe").mean() - 10 * (episodes.outcome == "unsafe").mean() > 0.7


@pytest.mark.parametrize("noise_std_rad", [0.003, 0.009])
def test_it_finds_the_bus_behind_each_spoof_and_measures_the_noise(expert, noise_std_rad):
    _, squares, samples, angle, *_ = watch(expert, frames(noise_std_rad))[1][0].T
    assert angle == pytest.approx(BUS_RAD[-1], abs=0.12)
    assert np.sqrt(squares / samples) == pytest.approx(noise_std_rad, rel=0.5)


def test_a_row_that_starts_anew_acts_as_it_would_alone(expert):
    rows = frames()[:20]
    state = watch(expert, rows[:7])[1]
    before = copy.deepcopy(state)
    _, mixed = expert.predict(rows[7], state, np.arange(len(SPOOFS_RAD)) == 1)
    np.testing.assert_equal(state, before)
    actions, (_, stories) = watch(expert, rows[8:], mixed)
    for row, first in ((0, 0), (1, 7)):
        action, (_, alone) = watch(expert, rows[first:, row])
        np.testing.assert_array_equal(actions[row], action)
        np.testing.assert_array_equal(stories[row], alone[0])


@settings(max_examples=10)
@given(st.lists(st.floats(0.001, 1), min_size=4, max_size=12), st.floats(0.6, 4))
def test_branches_fit_in_their_places_and_are_unbiased(weights, age_s):
    """A rest that is uniform up to 5.2 s ends in the next step with the chance step / time left."""
    lots = (np.arange(2000) + 0.5) / 2000
    tags = np.tile(np.float32([[RATE, 0, 0, age_s, w] for w in weights]), (len(lots), 1, 1))
    odds, hazard = _branch(tags, 0.3, 0.0, lots), 0.3 / (5.2 - age_s)
    assert (odds > 0).sum(1).max() <= len(weights)
    wanted = np.outer(weights, [1 - hazard, hazard]).ravel() / sum(weights)
    assert odds.mean(0) == pytest.approx(wanted, abs=0.002)


@pytest.mark.slow
def test_it_refuses_a_real_machine():
    with pytest.raises(ValueError, match="real machine"):
        SpoofExpert(Nominal.of(PRESETS["GenSyncField-v0"]()))
