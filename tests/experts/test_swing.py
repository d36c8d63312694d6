"""The expert for a bus that swings."""

import gymnasium as gym
import numpy as np
import pytest
from gym_gensync.controllers.experts.swing import SwingExpert, extend
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.signal import lfilter

import gym_gensync
from gym_gensync.scenario.presets import PRESETS
from gym_gensync.task.nominal import Nominal

ENV_ID, SEED = "GenSyncChallenge/Swing-v0", 2**40


@pytest.fixture(scope="module")
def expert():
    return SwingExpert(Nominal.of(PRESETS[ENV_ID]()))


@pytest.mark.slow
def test_it_closes_safely_on_a_swinging_bus():
    result = gym_gensync.evaluate({"x": SwingExpert}, ENV_ID, episodes=150, seed=SEED)
    found = result.episodes["outcome"]
    assert (found == "safe").mean() - 10 * (found == "unsafe").mean() >= 0.85


@settings(max_examples=20, deadline=None)
@given(st.lists(st.floats(-1, 1), min_size=1, max_size=6))
def test_the_recursion_is_scipys_all_pole_filter(weights):
    drive = np.random.default_rng(0).normal(size=12)
    series = np.concatenate([np.zeros(len(weights)), drive])[:, None].copy()
    extend(np.array(weights)[:, None].copy(), series)
    expected = lfilter([1], [1, *-np.array(weights[::-1])], drive)
    np.testing.assert_allclose(series[len(weights) :, 0], expected, atol=1e-9)


@pytest.mark.parametrize(("aside_rad", "closes"), [(0.0, True), (0.3, False)])
def test_it_closes_only_at_the_crests_despite_a_liar(expert, aside_rad, closes):
    """The follower runs along the tangent at every crest, or beside it by ``aside_rad``."""
    names, state, contacts_s = expert.observation_names, None, []
    for time_s in np.arange(160) / 10:
        # The bus's speed is cos(πt) − 1, so it has a crest of 0 every 2 s.
        bus = np.sin(np.pi * (time_s - 0.1)) / np.pi - (time_s - 0.1)
        own = aside_rad - 2 * np.round(time_s / 2)
        entries = {"voltage_gap_pu": 0.025}
        for pmu, angle in (("", bus + np.sin(time_s)), ("pmu_2_", bus), ("pmu_3_", bus)):
            entries[pmu + "phase_gap_sin"] = np.sin(own - angle)
            entries[pmu + "phase_gap_cos"] = np.cos(own - angle)
            entries |= {pmu + "bus_angle_rad": angle, pmu + "frame_is_fresh": 1}
        action, state = expert.predict([entries.get(name, 0) for name in names], state)
        if action[1] > 0.5:
            contacts_s.append(time_s + 0.08)
    assert bool(contacts_s) == closes
    assert (1 - np.cos(np.pi * np.array(contacts_s)) < expert.nominal.slip_limit_rad_s).all()


def test_a_row_acts_alone_and_starts_afresh_and_keeps_its_state(expert):
    env = gym.make_vec(ENV_ID, num_envs=3)
    observations, _ = env.reset(seed=SEED)
    state = alone = None
    for step in range(50):
        kept = [(own, own.copy()) for own in state or ()]
        actions, state = expert.predict(observations, state, [False, step == 10, False])
        action, alone = expert.predict(observations[1], None if step == 10 else alone)
        np.testing.assert_array_equal(action, actions[1])
        assert all(np.array_equal(*pair) for pair in kept)
        observations = env.step(actions * [1, 0, 1])[0]


@pytest.mark.parametrize(
    ("env_id", "fields", "cause"),
    [
        ("GenSync-v0", {}, "set points"),
        (ENV_ID, {"spoofed_pmus": 3}, "honest PMU"),
        (ENV_ID, {"control_period_s": 0.5}, "control_period_s"),
    ],
)
def test_it_refuses_what_it_cannot_handle(env_id, fields, cause):
    with pytest.raises(ValueError, match=cause):
        SwingExpert(Nominal.of(PRESETS[env_id]().replace(**fields)))
