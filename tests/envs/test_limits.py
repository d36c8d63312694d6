"""Limits of time, of memory and of nesting, and what grows with the number of slots."""

import dataclasses
import functools

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import Autoreset, MaxAndSkipObservation, TimeLimit
from helpers import CLOSE, HOLD, drifter
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import Scenario

make = functools.partial(gym.make, "GenSync-v0", breaker_delay_s=0.25)


class Indirect(gym.Wrapper):
    def reset(self, **arguments):
        return next(self.env.reset(**arguments) for _ in range(1))


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize(
    "limited",
    [
        lambda: make(max_episode_steps=5, disable_env_checker=False),
        lambda: TimeLimit(Indirect(make()), 5),
        lambda: Indirect(TimeLimit(TimeLimit(make(), 5), 9)),
    ],
)
def test_a_time_limit_hides_no_unsafe_closure_however_reset_reaches_the_env(limited):
    (env := limited()).reset(seed=0)
    info = [env.step(action) for action in [HOLD] * 4 + [CLOSE]][-1][4]
    assert (info["outcome"], info["cost"]) == ("unsafe", 1)


def test_nor_does_one_around_a_wrapper_that_resets_by_itself():
    (env := TimeLimit(Autoreset(make(horizon_s=0.3)), 6)).reset(seed=0)
    assert [env.step(action) for action in [HOLD] * 5 + [CLOSE]][-1][4]["cost"] == 1


def test_a_state_brings_back_the_count_of_a_limit_around_repeated_actions():
    (env := TimeLimit(MaxAndSkipObservation(make(), 2), 6)).reset(seed=0)
    env.step(HOLD), env.step(HOLD)
    state = env.unwrapped.get_state()
    env.step(HOLD)
    env.unwrapped.set_state(state)
    assert [env.step(HOLD)[3] for _ in range(4)] == [False, False, False, True]


def test_a_replaced_spec_keeps_a_limit_and_makes_none_of_the_horizon():
    for limit in (None, 7):
        spec = make(horizon_s=2, max_episode_steps=limit).spec
        env = gym.make(dataclasses.replace(spec, kwargs=spec.kwargs | {"horizon_s": 5}))
        assert env.spec.max_episode_steps == (limit or 50)


def test_get_attr_gives_what_it_does_in_a_sync_vector_env():
    for mode in ("sync", "vector_entry_point"):
        (envs := gym.make_vec("GenSync-v0", 2, mode, max_episode_steps=3)).reset(seed=[3, 9])
        assert envs.get_attr("np_random_seed") == (3, 9)
        assert envs.get_attr("spec")[1].max_episode_steps == 3


def test_the_game_takes_a_limit_and_has_a_seeded_generator():
    pytest.importorskip("pettingzoo")
    game = gym_gensync.parallel_env(max_episode_steps=1, breaker_delay_s=0.25)
    game.reset(seed=4)
    assert game.np_random.random() == np.random.default_rng(4).random()
    info = game.step({"synchronizer": CLOSE, "attacker": [0]})[4]["synchronizer"]
    assert (game.agents, info["outcome"]) == ([], "unsafe")


def test_set_spoof_changes_every_chosen_slot_or_none():
    (envs := gym.make_vec("GenSyncClean-v0", 2)).reset(options={"spoof": [None, drifter(0)]})
    with pytest.raises(ValueError, match="attacker"):
        envs.set_spoof(0.1)
    assert envs.step([HOLD] * 2)[4]["spoof_rad"].tolist() == [0, 0]
    envs.set_spoof(0.3, where=np.array([True, False]))
    assert envs.step([HOLD] * 2)[4]["spoof_rad"].tolist() == [0.3, 0]


def test_a_spoof_for_each_slot_compares_no_scenario_with_every_other(monkeypatch):
    envs, compared, equal = gym.make_vec("GenSync-v0", 40), [], Scenario.__eq__
    monkeypatch.setattr(Scenario, "__eq__", lambda *pair: compared.append(0) or equal(*pair))
    for _ in range(2):
        envs.reset(options={"spoof": [([0, 0.1], [0, slot / 100]) for slot in range(40)]})
    assert len(compared) < 10 * 40 and len(envs.batch.sub_batches) == 40
    assert envs.step([HOLD] * 40)[4]["spoof_rad"] == pytest.approx(np.arange(40) / 100)
    envs.reset()
    assert not envs.batch.sub_batches


def test_envs_that_cannot_fit_in_memory_are_refused_with_their_need(monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda name: 1000)
    with pytest.raises(ValueError, match=r"1,048,576 envs would need [\d.]+ GB"):
        gym.make_vec("GenSync-v0", 2**20)


@pytest.mark.parametrize("depth", [33, 50_000])
@pytest.mark.parametrize("form", ["spoof = {lists}", "spoof = {tables}", "{dots} = 1", "[{dots}]"])
def test_toml_that_is_nested_too_deep_is_refused_with_the_limit(form, depth, gensync, tmp_path):
    lists, tables = "[" * depth + "]" * depth, "{a=" * depth + "1" + "}" * depth
    text = form.format(lists=lists, tables=tables, dots="a" + ".a" * depth)
    (tmp_path / "deep.toml").write_text(text)
    for option in [("--scenario", "deep.toml"), ("--set", text)][: 1 + ("=" in form)]:
        assert "at most 32 deep" in gensync("run", *option, fails=True)


@given(st.integers(0), st.integers(1, 255))
def test_any_damaged_byte_of_a_network_is_harmless_or_named(tmp_path_factory, place, flip):
    drifter(1).save(path := tmp_path_factory.mktemp("damaged") / "a.npz")
    content = bytearray(path.read_bytes())
    content[place % len(content)] ^= flip
    path.write_bytes(content)
    try:
        assert gym_gensync.load_attacker(path) == drifter(1)
    except ValueError as error:
        assert "a.npz" in str(error) and ("damaged" in str(error) or "has no" in str(error))


def test_robust_warns_of_a_noise_in_which_it_may_never_close():
    with pytest.warns(UserWarning, match="robust may never close"):
        gym_gensync.make_controller("robust", Scenario(noise_std_rad=0.2))


def test_a_learned_attacker_can_hold_more_pmus_than_controllers_are_told():
    fields = {"spoof": drifter(1), "pmus": 5, "spoofed_pmus": 1, "told": {"spoofed_pmus": 2}}
    (env := gym.make("GenSync-v0", **fields)).reset(seed=0)
    assert env.step(HOLD)[4]["spoof_rad"] > 0
    assert gym_gensync.Nominal.of(env.scenario).spoofed_pmus == 2
