import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSE, HOLD, column, governor, infos_of, placed
from hypothesis import given
from hypothesis import strategies as st

PHASE_LIMIT, SLIP_LIMIT = 0.055 * np.pi, 0.134 * np.pi


def still(**overrides):
    return gym.make("GenSyncClean-v0", load=0.5, breaker_delay_s=0, **overrides)


def potential(phase, slip):
    w = 1 / (1 + slip**2 / 4)
    return (
        0.15 * np.sqrt(slip**2 + 0.01)
        + 0.5 * w * np.sqrt(2.001 - 2 * np.cos(phase))
        + 0.9 * (1 - w)
    )


@given(phase=st.floats(-0.4, 0.4), slip=st.floats(-0.8, 0.8), spoof=st.floats(-0.3, 0.3))
def test_both_verdicts_and_the_reward_of_a_closure(phase, slip, spoof):
    env = still(spoof=spoof)
    placed(env, phase, slip)
    (last,) = infos_of(env, [CLOSE])
    worst = max(abs(phase) / PHASE_LIMIT, abs(slip) / SLIP_LIMIT)
    assert last["is_success"] == (worst <= 1) == (last["outcome"] == "safe") == (last["cost"] == 0)
    assert last["meets_paper_rule"] == (
        abs(phase - spoof) <= PHASE_LIMIT and abs(slip) <= SLIP_LIMIT
    )
    expected = 1 - 0.2 * worst if worst <= 1 else -1 + 0.5 / np.sqrt(worst)
    assert last["reward"] == pytest.approx(expected - 0.0002, abs=1e-6)


@given(st.floats(-1, 1), st.floats(0, 100), st.sampled_from(["shaped", "sparse"]))
def test_the_penalty_scales_an_unsafe_closures_cost_and_nothing_else(phase, penalty, reward):
    lasts = []
    for env in (still(reward=reward), still(reward=reward, unsafe_penalty=penalty)):
        placed(env, phase)
        lasts += infos_of(env, [CLOSE])
    usual, scaled = lasts
    step_cost, factor = 0.0002 * (reward == "shaped"), 1 if usual["is_success"] else penalty
    expected = factor * (usual["reward"] + step_cost) - step_cost
    assert scaled["reward"] == pytest.approx(expected, abs=1e-6)
    assert (scaled["outcome"], scaled["cost"]) == (usual["outcome"], usual["cost"])


@given(seed=st.integers(0, 1000))
def test_the_shaping_telescopes_so_circling_earns_nothing(seed):
    env = gym.make("GenSync-v0")
    _, first = env.reset(seed=seed)
    infos = infos_of(env, governor(seed, 200))
    ends = [potential(info["phase_error_rad"], info["slip_rad_s"]) for info in (first, infos[-1])]
    assert column(infos, "reward").sum() == pytest.approx(ends[0] - ends[1] - 0.04, abs=1e-6)


@pytest.mark.parametrize("reward", ["shaped", "sparse"])
@pytest.mark.parametrize("horizon_s", [120, 600])
def test_safe_beats_holding_which_beats_unsafe(reward, horizon_s):
    def total(phase, action):
        env = still(reward=reward, horizon_s=horizon_s)
        placed(env, phase)
        return column(infos_of(env, [action] * 6000), "reward").sum()

    inside, outside = 0.999 * PHASE_LIMIT, 1.001 * PHASE_LIMIT
    assert total(inside, CLOSE) > total(inside, HOLD)
    assert total(outside, HOLD) > total(outside, CLOSE)


def test_the_command_is_for_good_and_needs_more_than_a_half():
    env = gym.make("GenSync-v0", breaker_delay_s=0.25)
    env.reset(seed=0)
    infos = infos_of(env, [[0, 0.5], [0, 0.51], HOLD, HOLD, HOLD])
    assert column(infos, "observation")[:, 6].tolist() == [0, 0.5, 0.5, 1]


def test_the_headline_draws_what_it_says():
    envs = gym.make_vec("GenSync-v0", 4000)
    _, start = envs.reset(seed=0)
    assert -8 <= start["slip_rad_s"].min() < -7.99 and -4.01 < start["slip_rad_s"].max() <= -4
    assert start["phase_error_rad"].std() == pytest.approx(np.pi / np.sqrt(3), rel=0.03)
    spoofs = np.array([envs.step(np.tile(HOLD, (4000, 1)))[4]["spoof_rad"] for _ in range(140)])
    moves = (np.diff(spoofs, axis=0, prepend=0) != 0).sum(axis=0)
    kinds = [(moves == 0).mean(), (moves == 1).mean(), (moves >= 10).mean()]
    assert kinds == pytest.approx([0.2, 0.3, 0.5], abs=0.025)
    assert not spoofs[:9].any() and (spoofs[50, moves > 0] != 0).all() and moves.max() <= 81
    assert np.abs(spoofs).max() == pytest.approx(0.25 * np.pi, rel=0.01)


def test_an_offset_is_there_from_the_start():
    env = gym.make("GenSyncOffset-v0")
    _, info = env.reset(seed=0)
    assert infos_of(env, [HOLD] * 200)[-1]["spoof_rad"] == info["spoof_rad"] != 0


def test_the_stress_machines_are_off_by_up_to_a_fifth():
    envs = gym.make_vec("GenSyncStress-v0", 500)
    envs.reset(seed=0)
    inertia = envs.batch.field("grid.follower.inertia_pu_s2")
    assert (inertia.min(), inertia.max()) == pytest.approx((0.8, 1.2), abs=0.01)


def test_the_shaped_reward_depends_on_the_truth_where_the_observation_does_not():
    """The docs warn of this. The two episodes differ only in whether the measured gap is real."""
    for reward, reveals in (("shaped", True), ("sparse", False)):
        steps = []
        for spoof in (0.0, 0.5):
            placed(env := still(spoof=spoof, reward=reward), phase=spoof, slip=0.3)
            steps.append(env.step(HOLD))
        np.testing.assert_allclose(steps[0][0][:3], steps[1][0][:3], atol=1e-6)
        assert (abs(steps[0][1] - steps[1][1]) > 1e-3) == reveals
