"""What every id promises, and a plant, a sensor and a governor from outside with it."""

import copy
import pickle
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from gymnasium.utils.env_checker import check_env
from helpers import CLOSE, HOLD, column, governor, infos_of, widened
from outside import WITH_OUTSIDE_PARTS

SPOOFED_LATE = {"latency_s": 0.002, "dropout_probability": 0.2, "breaker_delay_s": 0.35}


@pytest.fixture(params=WITH_OUTSIDE_PARTS)
def env_id(request):
    return request.param


def future(env, seed=1):
    return infos_of(env, governor(seed, 40))


def test_gymnasiums_checker_has_no_warning(make):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        check_env(make().unwrapped)


def test_sb3s_checker_has_no_warning(make):
    checker = pytest.importorskip("stable_baselines3.common.env_checker")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        checker.check_env(make(render_mode="rgb_array"), skip_render_check=False)


def test_a_used_env_equals_a_fresh_one(make):
    used, fresh = make(**SPOOFED_LATE), make(**SPOOFED_LATE)
    used.reset(seed=9)
    infos_of(used, [*governor(0, 30), CLOSE])
    np.testing.assert_equal(used.reset(seed=3), fresh.reset(seed=3))
    np.testing.assert_equal(future(used), future(fresh))
    np.testing.assert_equal(used.reset(), fresh.reset())


def test_envs_disturb_neither_each_other_nor_numpy(make):
    alone, first, second = make(), make(), make()
    for env in (alone, first, second):
        env.reset(seed=3)
    before = pickle.dumps(np.random.get_state())  # noqa: NPY002
    in_turn = [
        (infos_of(second, [HOLD]), *infos_of(first, [action]))[1] for action in governor(1, 40)
    ]
    np.testing.assert_equal(in_turn, future(alone))
    assert pickle.dumps(np.random.get_state()) == before  # noqa: NPY002


def test_an_episode_does_not_depend_on_the_actions(make):
    runs = []
    for seed in (0, 1):
        env = make()
        env.reset(seed=4)
        infos_of(env, governor(seed, 5 + seed))
        env.reset()
        infos = infos_of(env, governor(seed, 80))
        runs.append([column(infos, "spoof_rad"), column(infos, "observation")[:, [3, 5]]])
    np.testing.assert_allclose(runs[0][0], runs[1][0], atol=1e-12)
    np.testing.assert_allclose(runs[0][1], runs[1][1], atol=1e-6)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_has_the_same_future(make, clone):
    env = make(render_mode="rgb_array", **SPOOFED_LATE)
    np.testing.assert_equal(clone(env).reset(seed=2), env.reset(seed=2))
    infos_of(env, governor(0, 30))
    frame = env.render()
    twin = clone(env)
    assert np.array_equal(twin.render(), frame)
    np.testing.assert_equal(future(twin), future(env))
    np.testing.assert_equal(twin.reset(), env.reset())


def test_nothing_returned_is_reused_and_no_action_is_changed(make):
    env = make()
    first = env.reset(seed=0)
    action = widened(env, np.array([5.0, -7.0]))
    second = env.step(action)
    kept = copy.deepcopy((first, second))
    env.step(action)
    env.reset(seed=1)
    np.testing.assert_equal((first, second), kept)
    assert np.array_equal(action, widened(env, [5.0, -7.0]))


def test_types_never_change(make, env_id):
    env, types = make(horizon_s=0.3), {}
    width = 3 if env_id.startswith("Toy") or env.unwrapped.scenario.machine else 2
    assert env.action_space == gym.spaces.Box(-1, 1, (width,), np.float32)
    assert not hasattr(env.unwrapped, "compute_reward")
    for action in (HOLD, CLOSE):
        for info in [env.reset(seed=0)[1], *infos_of(env, [action] * 400)]:
            for key, value in info.items():
                assert types.setdefault(key, type(value)) is type(value)
                assert not (isinstance(value, float) and np.isnan(value))
    assert "episode" not in types and types.pop("observation") is np.ndarray
    assert set(types.values()) == {float, bool, str}
    assert (types["reward"], types["terminated"], types["truncated"]) == (float, bool, bool)


@pytest.mark.parametrize("throttle", [-1.0, 1.0])
def test_full_throttle_stays_strictly_inside_the_bounds_to_the_end(make, throttle):
    env = make()
    env.reset(seed=0)
    action, ended, largest = widened(env, np.array([throttle, -1], np.float32)), False, 0.0
    while not ended:
        observation, _, terminated, ended, info = env.step(action)
        largest = np.maximum(largest, np.abs(observation))
        assert not terminated
    assert info["outcome"] == "open" and observation in env.observation_space
    assert (largest < env.observation_space.high)[[2, 3, 4, 7]].all()


@pytest.mark.parametrize(
    "bad", [[np.nan, 0], np.array([0, np.inf]), [0.0], np.zeros((1, 2)), 0.5, None, ["a", "b"]]
)
def test_a_bad_action_changes_nothing(make, bad):
    env, twin = make(), make()
    env.reset(seed=0)
    twin.reset(seed=0)
    with pytest.raises(ValueError, match="action"):
        env.step(bad)
    np.testing.assert_equal(future(env), future(twin))


def test_no_entry_of_an_action_may_be_nan(make):
    env = make()
    env.reset(seed=0)
    for action in np.where(np.eye(*env.action_space.shape), np.nan, 0.0):
        with pytest.raises(ValueError, match="must be finite"):
            env.step(action)


def test_actions_outside_the_box_are_clipped(make):
    env, twin = make(), make()
    env.reset(seed=0)
    twin.reset(seed=0)
    np.testing.assert_equal(infos_of(env, [[1e300, -9]]), infos_of(twin, [[1, -1]]))


def test_stepping_out_of_order_is_an_error(make):
    env = make()
    with pytest.raises(ResetNeeded, match="no episode has begun"):
        env.step(HOLD)
    env.reset(seed=0)
    assert infos_of(env, [CLOSE] * 100)[-1]["terminated"]
    with pytest.raises(ResetNeeded, match="has ended"):
        env.step(HOLD)


def test_reset_options_place_the_follower(make):
    env = make()
    _, info = env.reset(seed=0, options={"phase_error_rad": -2.0, "slip_rad_s": 0.25})
    assert (info["phase_error_rad"], info["slip_rad_s"]) == pytest.approx((-2.0, 0.25))
    with pytest.raises(ValueError, match="did you mean 'slip_rad_s'"):
        env.reset(options={"slip_rad": 1})
    with pytest.raises(ValueError, match="finite"):
        env.reset(options={"slip_rad_s": np.nan})
