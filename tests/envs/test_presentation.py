"""``info="numeric"``, ``actions="discrete"`` and ``observe="state"``: the same episodes."""

import copy

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from helpers import assert_same
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync

ALL_THREE = {"info": "numeric", "actions": "discrete", "observe": "state"}
# Raise, hold, lower and close, and for a real machine raise and lower the voltage.
MEANINGS = np.array([[1, 0, 0], [0, 0, 0], [-1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -1]], float)
BRIEF = {"horizon_s": 0.8, "breaker_delay_s": 0.15}


def choices(seed, count, shape):
    odds = np.where(np.arange(count) == 3, 0.3, 1.0)
    return np.random.default_rng(seed).choice(count, shape, p=odds / odds.sum())


def assert_numeric(info):
    for name, value in info.items():
        if isinstance(value, dict):
            assert_numeric(value)
        elif not name.startswith("_"):
            assert np.issubdtype(value.dtype, np.number) and np.isfinite(value).all(), name


def test_every_id_gives_the_plain_envs_episodes(make, env_id):
    brief = {"horizon_s": 0.008, "breaker_delay_s": 0.0015} if "Damping" in env_id else BRIEF
    plain, env = make(**brief), make(**brief, **ALL_THREE)
    width, count = plain.action_space.shape[0], env.action_space.n
    assert count == 2 * width == len(env.unwrapped.choice_names)
    keys, outcomes = env.reset(seed=0)[1].keys(), set()
    for seed in range(12):
        theirs, ours = plain.reset(seed=seed), env.reset(seed=seed)
        for choice in choices(seed, count, 20):
            assert ours[0] in env.observation_space and ours[-1].keys() == keys
            assert_numeric(ours[-1])
            seen, info = (
                dict(zip(env.unwrapped.observation_names, ours[0], strict=True)),
                theirs[-1],
            )
            np.testing.assert_array_equal(ours[0][: len(theirs[0])], theirs[0])
            assert ours[1:-1] == theirs[1:-1]
            outcome = info.pop("outcome", None)
            assert ours[-1] == dict.fromkeys(keys, 0) | info | {"is_unsafe": outcome == "unsafe"}
            assert seen["true_phase_error_sin"] == pytest.approx(np.sin(info["phase_error_rad"]))
            for name in info.keys() & {"slip_rad_s", "spoof_rad", "time_s", "voltage_error_pu"}:
                assert seen[f"true_{name}"] == np.float32(info[name])
            if outcome:
                outcomes.add(outcome)
                break
            theirs, ours = plain.step(MEANINGS[choice, :width]), env.step(choice)
    assert outcomes >= {"open", "unsafe"}


def test_the_rest_of_the_state_is_true():
    fields = {"load": ([0, 1], [0.4, 0.5]), "spoof": 0.5, "noise_std_rad": 0, "pmu_offset_rad": 0}
    env = gym.make("GenSyncThreePmu-v0", observe="state", **fields)
    for seed in range(6):
        env.reset(seed=seed)
        seen = dict(zip(env.observation_names, env.step([0, 0])[0], strict=True))
        assert seen["true_load_pu"] == pytest.approx(0.41)
        slip = seen["own_speed_rad_s"] - seen["true_bus_speed_rad_s"]
        assert slip == pytest.approx(seen["true_slip_rad_s"])
        for number, prefix in enumerate(("", "pmu_2_", "pmu_3_"), 1):
            is_honest = abs(seen[f"{prefix}phase_gap_sin"] - seen["true_phase_error_sin"]) < 1e-6
            assert seen[f"true_pmu_{number}_captured"] == (not is_honest)
    real = gym.make("GenSyncField-v0", observe="state")
    assert real.reset(seed=0)[0][real.observation_names.index("true_load_pu")] == 0


@pytest.mark.parametrize("mode", AutoresetMode)
@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncField-v0", "GenSyncAttacker-v0"])
def test_a_vector_env_gives_the_single_ones_with_the_same_keys_throughout(env_id, mode):
    fields = BRIEF | ALL_THREE | ({"controller": "autosync"} if "Attacker" in env_id else {})
    ours, single = (
        gym.make_vec(env_id, 5, autoreset_mode=mode, **fields),
        gym.make(env_id, **fields),
    )
    theirs = SyncVectorEnv([lambda: copy.deepcopy(single)] * 5, autoreset_mode=mode)
    assert (ours.action_space, ours.observation_space) == (
        theirs.action_space,
        theirs.observation_space,
    )
    first, wanted = ours.reset(seed=3), theirs.reset(seed=3)
    assert_same([first[0], {key: first[1][key] for key in wanted[1]}], wanted)
    for actions in choices(0, single.action_space.n, (25, 5)):
        (*result, info), (*wanted, their_info) = ours.step(actions), theirs.step(actions)
        assert_same(result, wanted)
        assert info.keys() == first[1].keys()
        assert_numeric(info)
        done = result[2] | result[3]
        if "final_obs" in their_info:
            assert_same(info["final_obs"][done], np.stack(their_info.pop("final_obs")[done]))
        assert_same({key: info[key] for key in their_info}, their_info)
        if mode == AutoresetMode.DISABLED and done.any():
            assert_same(*(envs.reset(options={"reset_mask": done}) for envs in (ours, theirs)))


def test_stable_baselines3s_env_has_them_too():
    pytest.importorskip("stable_baselines3")
    envs = gym_gensync.GenSyncVecEnv(num_envs=2, seed=0, **ALL_THREE)
    single = gym.make("GenSync-v0", **ALL_THREE)
    assert_same((envs.reset()[0], envs.reset_infos[0]), single.reset(seed=0))
    info, last = envs.step(np.array([3, 0]))[3][0], single.step(3)
    assert_same(info["terminal_observation"], last[0])
    assert info.items() >= last[4].items()


@pytest.mark.parametrize("env_id", ["GenSyncThreePmu-v0", "GenSyncAttacker-v0"])
def test_gymnasiums_checker_accepts_them(env_id):
    check_env(gym.make(env_id, **ALL_THREE), skip_render_check=True)


def test_they_are_the_attackers_and_leave_its_opponent_alone():
    plain, env = gym.make("GenSyncAttacker-v0"), gym.make("GenSyncAttacker-v0", **ALL_THREE)
    assert env.choice_names == ("raise", "hold", "lower")
    plain.reset(seed=1), env.reset(seed=1)
    ended = False
    while not ended:
        theirs, ours = plain.step([1.0]), env.step(0)
        np.testing.assert_array_equal(ours[0][: len(theirs[0])], theirs[0])
        ended = theirs[2] or theirs[3]
    assert ours[4]["is_success"] == ours[4]["is_unsafe"] == theirs[4]["is_success"] == 1


@pytest.mark.filterwarnings("ignore:ignored the unknown reset option")
def test_in_the_game_they_are_the_synchronizers():
    pettingzoo = pytest.importorskip("pettingzoo.test")
    game = gym_gensync.parallel_env("GenSyncThreePmu-v0", **ALL_THREE)
    pettingzoo.parallel_api_test(game, 50)
    game.reset(seed=0)
    infos = game.step({"synchronizer": 3, "attacker": [0.0]})[4]
    assert [info["is_success"] for info in infos.values()] == [0, 1]


@given(st.one_of(st.integers(), st.floats(), st.text(), st.lists(st.integers(0, 3), min_size=2)))
def test_any_other_action_is_refused_and_changes_nothing(action):
    env = gym.make("GenSync-v0", actions="discrete")
    env.reset(seed=0)
    if action not in (0, 1, 2, 3):
        with pytest.raises(ValueError, match="action"):
            env.step(action)
    assert env.step(1)[4]["time_s"] == 0.1


@pytest.mark.parametrize("action", [3, np.int32(3), np.array(3), np.array([3]), 3.0])
def test_a_choice_can_come_in_any_usual_form(action):
    env = gym.make("GenSync-v0", actions="discrete")
    env.reset(seed=0)
    assert env.step(action)[4]["breaker_closed"]


@pytest.mark.parametrize("name", ALL_THREE)
def test_they_cannot_be_told_or_changed_in_a_running_env(name):
    env = gym.make("GenSync-v0")
    with pytest.raises(ValueError, match="make a new env"):
        env.scenario = env.scenario.replace(**{name: ALL_THREE[name]})
    with pytest.raises(ValueError, match=f"always told the true {name}"):
        gym.make("GenSync-v0", told={name: ALL_THREE[name]})


@pytest.mark.parametrize("kind", ["bank", "estimate", "certificate"])
def test_a_filter_leaves_the_truth_unread_at_the_end(kind):
    def run(**fields):
        envs = gym.make_vec("GenSyncThreePmu-v0", 3, autoreset_mode="SameStep", **BRIEF, **fields)
        envs = gym_gensync.VectorFilteredObservation(envs, kind)
        envs.reset(seed=0)
        steps = [envs.step(np.zeros((3, 2))) for _ in range(8)]
        return envs.observation_names, steps[-2][0], np.stack(steps[-1][4]["final_obs"])

    (names, *plain), (more, *with_truth) = run(), run(observe="state", info="numeric")
    assert more[: len(names)] == names and more[len(names)] == "true_phase_error_sin"
    assert_same([each[:, : len(names)] for each in with_truth], plain)
    assert with_truth[1][:, more.index("true_time_s")] == pytest.approx(0.8)
