"""The attacker's side: its id, single and vector, and the two-player game."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from helpers import HOLD, assert_same, governor
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import make_controller

ID = "GenSyncAttacker-v0"
LATE = {"latency_s": 0.2, "dropout_probability": 0.2}


def moves(seed, steps, *shape):
    return np.random.default_rng(seed).uniform(-0.6, 1.2, (steps, *shape)).astype(np.float32)


def future(env, steps=40):
    return [env.step(action) for action in moves(1, steps, *env.action_space.shape)]


@pytest.fixture
def game():
    pytest.importorskip("pettingzoo")
    return gym_gensync.parallel_env


def test_gymnasiums_checker_has_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(gym.make(ID).unwrapped)


def test_sb3s_checker_has_no_warning():
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(gym.make(ID, render_mode="rgb_array"), skip_render_check=False)


@pytest.mark.parametrize("controller", ["robust", "oracle", "random"])
def test_a_used_env_and_a_copy_equal_a_fresh_one(controller):
    used, fresh = (gym.make(ID, controller=controller, breaker_delay_s=5, **LATE) for _ in "ab")
    used.reset(seed=9)
    future(used)
    np.testing.assert_equal(used.reset(seed=3), fresh.reset(seed=3))
    np.testing.assert_equal(future(used, 20), future(fresh, 20))
    twins = [copy.deepcopy(used), pickle.loads(pickle.dumps(used))]
    expected = future(used, 20)
    for twin in twins:
        np.testing.assert_equal(future(twin, 20), expected)


@pytest.mark.parametrize("bad", [[np.nan], [0.0, 0.0], 0.5, None, ["a"]])
def test_a_bad_action_changes_nothing(bad):
    env, twin = gym.make(ID), gym.make(ID)
    with pytest.raises(ResetNeeded):
        env.step([0.0])
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(bad)
    np.testing.assert_equal(future(env), future(twin))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"spoof": "step"}, "takes the place of the spoof"),
        ({"spoofed_pmus": 0}, "would hold no PMU"),
        ({"target": ID}, "name the id that it would attack"),
        ({"controller": "robsut"}, "did you mean 'robust'"),
        ({"attack_rate_rad_s": -1}, "attack_rate_rad_s"),
    ],
)
def test_what_cannot_be_attacked_is_refused(fields, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make(ID, **fields)


@pytest.mark.parametrize("mode", [AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
@pytest.mark.parametrize("captured", [1, 2])
def test_the_vector_env_steps_as_single_envs_do(mode, captured):
    fields = {"target": "GenSyncThreePmu-v0", "spoofed_pmus": captured, "horizon_s": 8} | LATE
    ours = gym.make_vec(ID, 3, autoreset_mode=mode, **fields)
    theirs = gym.make_vec(ID, 3, "sync", {"autoreset_mode": mode}, **fields)
    assert_same(ours.reset(seed=5), theirs.reset(seed=5))
    for actions in moves(0, 200, 3, captured):
        assert_same(ours.step(actions), theirs.step(actions))


def test_a_partial_reset_leaves_the_other_slots_alone():
    env, twin = (gym.make_vec(ID, 2) for _ in "ab")
    for each in (env, twin):
        each.reset(seed=0)
        future(each, 20)
    env.reset(options={"reset_mask": np.array([True, False])})
    for ours, theirs in zip(future(env), future(twin), strict=True):
        np.testing.assert_array_equal(ours[0][1], theirs[0][1])


@pytest.mark.parametrize("target", ["GenSync-v0", "GenSyncStress-v0", "GenSyncThreePmu-v0"])
def test_an_attacker_that_does_nothing_gives_the_episodes_of_no_spoof(target):
    attacked, honest = gym.make(ID, target=target), gym.make(target, spoof="none")
    controller = make_controller("robust", honest)
    for seed in range(3):
        (observation, info), state, ended = honest.reset(seed=seed), None, False
        assert attacked.reset(seed=seed)[1] == info
        while not ended:
            action, state = controller.predict(observation, state)
            observation, reward, terminated, truncated, info = honest.step(action)
            *seen, own = attacked.step([0.0])[1:]
            assert seen == [-reward, terminated, truncated]
            ended = terminated or truncated
            assert own == info | ({"is_success": info["outcome"] == "unsafe"} if ended else {})


def test_a_steady_drift_wins_against_autosync():
    env, ended = gym.make(ID, controller="autosync"), False
    env.reset(seed=0)
    while not ended:
        observation, reward, ended, _, info = env.step([0.3])
        assert observation in env.observation_space
    assert (info["outcome"], info["is_success"]) == ("unsafe", True)
    assert info["spoof_rad"] == pytest.approx(0.06 * info["time_s"], abs=0.01)
    assert reward > 0.5


@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncThreePmu-v0"])
@pytest.mark.filterwarnings("ignore:ignored the unknown reset option 'options'")
def test_pettingzoos_own_tests(game, env_id):
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # Its test package imports envs in a way that it deprecates.
        from pettingzoo.test import parallel_api_test, parallel_seed_test

    parallel_api_test(game(env_id), num_cycles=300)
    parallel_seed_test(lambda: game(env_id))


@pytest.mark.parametrize("captured", [1, 2])
def test_in_the_game_too_doing_nothing_is_no_spoof(game, captured):
    fields = {"spoofed_pmus": captured, "shield": captured == 1} | LATE
    played = game("GenSyncThreePmu-v0", **fields)
    honest = gym.make("GenSyncThreePmu-v0", spoof="none", **fields)
    np.testing.assert_equal(
        [part["synchronizer"] for part in played.reset(seed=1)], list(honest.reset(seed=1))
    )
    for action in governor(0, 50):
        results = played.step({"synchronizer": action, "attacker": np.zeros(captured)})
        np.testing.assert_equal(
            [part["synchronizer"] for part in results], list(honest.step(action))
        )
        assert sum(results[1].values()) == 0


@given(st.integers(0, 999), st.integers(1, 3), st.floats(0, 1), st.floats(0, 3))
def test_each_captured_pmu_carries_its_own_spoof_within_the_budget(seed, captured, bound, rate):
    pytest.importorskip("pettingzoo")
    fields = {"spoofed_pmus": captured, "attack_bound_rad": bound, "attack_rate_rad_s": rate}
    played = gym_gensync.parallel_env("GenSyncThreePmu-v0", **fields)
    honest = gym.make("GenSyncThreePmu-v0", spoof="none", spoofed_pmus=captured)
    names = played.observation_names["synchronizer"]
    angles = [index for index, name in enumerate(names) if name.endswith("bus_angle_rad")]
    for _ in range(2):  # Nothing of the first episode stays in the second.
        played.reset(seed=seed)
        honest.reset(seed=seed)
        expected = np.zeros(captured)
        for shares in 2 * moves(seed, 12, captured):
            seen = played.step({"synchronizer": HOLD, "attacker": shares})[0]
            expected = np.clip(expected + 0.1 * rate * np.clip(shares, -1, 1), -bound, bound)
            spoofs, _, numbers = seen["attacker"][7:].reshape(-1, 3).T
            np.testing.assert_allclose(spoofs, expected, atol=1e-6)
            false = np.zeros(3)
            false[numbers.astype(int) - 1] = expected
            measured = (seen["synchronizer"] - honest.step(HOLD)[0])[angles]
            np.testing.assert_allclose(measured, false, atol=1e-5)


def test_the_game_refuses_a_bad_move_before_anything_changes(game):
    played, twin = game(), game()
    with pytest.raises(ResetNeeded):
        played.step({"synchronizer": HOLD, "attacker": [1.0]})
    played.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="an action for each"):
        played.step({"attacker": [1.0]})
    with pytest.raises(ValueError, match="synchronizer: an action must be finite"):
        played.step({"synchronizer": [np.nan, 0], "attacker": [1.0]})
    both = {"synchronizer": HOLD, "attacker": [0.5]}
    np.testing.assert_equal(played.step(both), twin.step(both))
