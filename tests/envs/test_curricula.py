"""The options of ``reset`` that set an episode's spoof, for each slot too."""

import copy
import math

import gymnasium as gym
import numpy as np
import pytest
from helpers import HOLD, assert_same, drifter, governor, infos_of
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import RandomSpoof

ID, BRIEF = "GenSyncTwoPmu-v0", {"horizon_s": 1.2, "observe": "state", "latency_s": 0.1}
EARLY = RandomSpoof(odds="ramp", onset_s=0.1)
SPOOFS = [0.3, -1, "none", "decoy", "ripple", EARLY, ([0, 1], [0.1, 0.5]), math.sin, drifter(1.0)]


def episode(env, **arguments):
    return [env.reset(**arguments), infos_of(env, governor(0, 20))]


@pytest.mark.parametrize("own", [RandomSpoof(), drifter(-1.0)], ids=["drawn", "attacker"])
@pytest.mark.parametrize("spoof", SPOOFS, ids=repr)
def test_the_episode_is_that_of_an_env_made_with_the_spoof_and_the_next_is_its_own(spoof, own):
    env, plain, made = (gym.make(ID, **BRIEF, spoof=given) for given in (own, own, spoof))
    assert_same(episode(env, seed=5, options={"spoof": spoof}), episode(made, seed=5))
    assert_same(episode(env, options={"spoof": spoof}), episode(made))
    plain.reset(seed=5), plain.reset()
    assert_same(episode(env), episode(plain))


_STEP = st.tuples(
    st.lists(st.booleans(), min_size=4, max_size=4),
    st.lists(st.sampled_from([None, *SPOOFS[:7]]), min_size=4, max_size=4),
    st.sampled_from([None, None, None, 0.01, 0.02]),
)


@pytest.mark.slow
@given(st.lists(_STEP, min_size=1, max_size=7))
def test_any_history_of_resets_gives_each_slot_a_single_envs_episodes(history):
    envs = gym.make_vec(ID, 4, autoreset_mode="Disabled", **BRIEF)
    singles = [gym.make(ID, **BRIEF) for _ in range(4)]
    envs.reset(seed=0), [single.reset(seed=slot) for slot, single in enumerate(singles)]
    for mask, spoofs, noise in history:
        for env in (envs, *singles) if noise else ():
            env.scenario = env.scenario.replace(noise_std_rad=noise)
        slips = [-1.0, None, -3.0, -4.0]
        options = {"reset_mask": np.array(mask), "spoof": spoofs, "slip_rad_s": slips}
        first = envs.reset(options=options)[0]
        envs = copy.deepcopy(envs)
        stepped = envs.step([HOLD] * 4)[0]
        for slot, single in enumerate(singles):
            if mask[slot]:
                own = {"spoof": spoofs[slot]} | ({"slip_rad_s": slips[slot]} if slips[slot] else {})
                assert_same(first[slot], single.reset(options=own)[0])
            assert_same(stepped[slot], single.step(HOLD)[0])


def test_a_pair_is_points_and_an_array_is_a_number_for_each_slot():
    envs = gym.make_vec("GenSync-v0", 2)
    assert envs.reset(options={"spoof": ([0, 1], [0.2, 0.5])})[1]["spoof_rad"].tolist() == [0.2] * 2
    assert envs.reset(options={"spoof": np.array([0.1, 0.3])})[1]["spoof_rad"].tolist() == [
        0.1,
        0.3,
    ]


def test_an_automatic_reset_goes_back_to_the_scenarios_spoof():
    envs = gym.make_vec("GenSyncClean-v0", 2, autoreset_mode="SameStep", max_episode_steps=2)
    envs.reset(seed=0, options={"spoof": ["offset", 0.2]})
    assert envs.step([HOLD] * 2)[4]["spoof_rad"].all()
    info = envs.step([HOLD] * 2)[4]
    assert info["final_info"]["spoof_rad"].all() and not info["spoof_rad"].any()


def test_stable_baselines3s_env_takes_options_for_each_slot():
    pytest.importorskip("stable_baselines3")
    envs, options = (
        gym_gensync.GenSyncVecEnv(num_envs=3, seed=0),
        [{"spoof": "offset"}, {}, {"spoof": 1}],
    )
    envs.set_options(options)
    wanted = [gym.make("GenSync-v0").reset(seed=n, options=own)[0] for n, own in enumerate(options)]
    assert_same(envs.reset(), np.array(wanted))


@pytest.mark.parametrize(
    ("fields", "options", "cause"),
    [
        ({}, {"spoof": "rmap"}, "reset option spoof: unknown shape 'rmap': did you mean 'ramp'"),
        ({}, {"spoof": math.nan}, "finite"),
        ({}, {"spoof": [0.1, 1e4]}, "within ±1000"),
        ({}, {"spoof": True}, "expected a number"),
        ({}, {"spoof": [0.1] * 3}, "one value or 2, got 3"),
        ({}, {"slip_rad_s": [0, "fast"]}, "finite number"),
        ({"spoofed_pmus": 0}, {"spoof": 0.1}, "no PMU would carry"),
        ({"id": "GenSyncAttacker-v0"}, {"spoof": 0.1}, "the attacker takes the place"),
    ],
)
def test_a_mistake_is_refused_and_changes_nothing(fields, options, cause):
    envs = gym.make_vec(**{"id": "GenSync-v0", "num_envs": 2} | fields)
    envs.reset(seed=0)
    before = copy.deepcopy(envs)
    with pytest.raises(ValueError, match=cause):
        envs.reset(seed=9, options=options)
    assert_same(envs.reset(), before.reset())
