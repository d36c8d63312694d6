"""``get_state`` and ``set_state``."""

import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.error import ResetNeeded
from helpers import CLOSE, HOLD, assert_same, drifter, governor, infos_of, widened
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import gym_gensync
from gym_gensync import RandomSpoof

BUSY = {"latency_s": 0.2, "dropout_probability": 0.2, "horizon_s": 3}


def under_way(env, steps=4, seed=0, **arguments):
    env.reset(seed=seed, **arguments)
    return infos_of(env, governor(seed, steps))[-1]["observation"]


def future(env):
    return infos_of(env, governor(9, 40, 0.05)), env.reset()


def held(envs, steps):
    actions = widened(envs, np.tile(HOLD, (envs.num_envs, 1)))
    return [envs.step(actions) for _ in range(steps)]


def test_every_id_goes_on_as_it_did_here_and_in_a_new_env(make):
    env, other = make(latency_s=0.002), make(latency_s=0.002)
    observation, state = under_way(env), env.get_state()
    first = future(env)
    for each, given_state in (
        (env, state),
        (env, state),
        (other, pickle.loads(pickle.dumps(state))),
    ):
        assert_same(each.set_state(given_state), observation)
        assert_same(future(each), first)


@given(
    st.sampled_from(
        [{}, {"shield": True, "load": 0.5, "dropout_probability": 0}, {"spoof": drifter(1.0)}]
    ),
    st.sampled_from([None, "decoy", 0.3]),
    st.integers(1, 20),
    st.integers(0, 2**64),
)
def test_one_envs_state_goes_into_every_slot_and_back(fields, spoof, steps, seed):
    fields = BUSY | fields
    env = gym.make("GenSyncThreePmu-v0", **fields)
    envs = gym.make_vec("GenSyncThreePmu-v0", 34, observe="state", info="numeric", **fields)
    observation = under_way(env, steps, seed, options={"spoof": spoof})
    assert_same(envs.set_state(env.get_state())[:, :18], np.tile(observation, (34, 1)))
    assert_same(held(envs, 3)[-1][0][33, :18], infos_of(env, [HOLD] * 3)[-1]["observation"])
    wanted = future(env)
    env.set_state(envs.get_state()[-1])
    assert_same(future(env), wanted)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_a_vector_env_goes_on_as_it_did_through_resets_and_other_scenarios(mode):
    envs = gym.make_vec("GenSync-v0", 6, autoreset_mode=mode, max_episode_steps=4)
    envs.reset(seed=0, options={"spoof": [None, "ripple", 0.1] * 2})
    envs.scenario = envs.scenario.replace(noise_std_rad=0.02)
    for step in range(7):
        envs.step(governor(step, 6, 0.2))
        state = envs.get_state()
        first = held(envs, 6)
        envs.set_state(state)
        assert_same(held(envs, 6), first)
        envs.set_state(state)


def test_where_leaves_the_other_slots_alone():
    envs, where = gym.make_vec("GenSync-v0", 3), np.array([True, False, True])
    start, state = envs.reset(seed=0, options={"spoof": "ramp"})[0], envs.get_state()
    later = held(envs, 2)[-1][0]
    assert_same(envs.set_state(state, where=where), np.where(where[:, None], start, later))
    assert_same(envs.set_state(state[0], where=~where), start[[0, 0, 2]])


def test_an_ended_episode_stays_ended_and_a_time_limit_counts_from_the_state():
    env = gym.make("GenSync-v0", max_episode_steps=6, render_mode="rgb_array")
    under_way(env)
    running = env.unwrapped.get_state()
    for _ in range(2):
        assert len(infos_of(env, [HOLD] * 9)) == 2
        env.unwrapped.set_state(running)
    assert env.render().ndim == 3
    env.step(CLOSE)
    env.unwrapped.set_state(env.unwrapped.get_state())
    with pytest.raises(ResetNeeded):
        env.step(HOLD)


@pytest.mark.parametrize("kind", ["bank", "estimate"])
def test_a_filters_memory_comes_along(kind):
    env = gym_gensync.FilteredObservation(gym.make("GenSync-v0"), kind)
    envs = gym_gensync.VectorFilteredObservation(gym.make_vec("GenSync-v0", 3), kind)
    observation, state = under_way(env, 9), env.get_state()
    first = future(env)
    assert_same(env.set_state(state), observation)
    assert_same(future(env), first)
    assert_same(envs.set_state(state)[2], observation)
    assert_same(envs.step(governor(9, 40, 0.05)[[0] * 3])[0][2], first[0][0]["observation"])
    with pytest.raises(ValueError, match="behind the filter"):
        env.set_state(env.unwrapped.get_state())


@pytest.mark.parametrize("controller", ["robust", "paper", "ppo-filtered"])
def test_the_attackers_opponent_comes_along(controller):
    env = gym.make("GenSyncAttacker-v0", controller=controller)
    envs = gym.make_vec("GenSyncAttacker-v0", 3, controller=controller)
    env.reset(seed=0)
    observation = [env.step([0.5]) for _ in range(30)][-1][0]
    state = env.get_state()
    first = [env.step([-0.5])[0] for _ in range(10)]
    assert_same(env.set_state(state), observation)
    assert_same([env.step([-0.5])[0] for _ in range(10)], first)
    envs.set_state(state)
    np.testing.assert_allclose([envs.step([[-0.5]] * 3)[0][2] for _ in range(10)], first, atol=1e-5)


def test_the_game_has_them_too():
    pytest.importorskip("pettingzoo")
    game, moves = gym_gensync.parallel_env(), {"synchronizer": CLOSE, "attacker": [1.0]}
    first, state = game.reset(seed=0)[0], game.get_state()
    last = game.step(moves)
    assert_same(game.set_state(state), first)
    assert_same(game.step(moves), last)


def test_a_mistake_names_its_cause():
    env, envs = gym.make("GenSync-v0"), gym.make_vec("GenSync-v0", 2)
    with pytest.raises(ResetNeeded):
        env.get_state()
    env.reset(seed=0), envs.reset(seed=0)
    old = pickle.loads(pickle.dumps(env.get_state()))
    old.version = "0.0.1"
    for mistake, cause in [
        (lambda: env.set_state(np.zeros(3)), "expected what get_state returned"),
        (lambda: env.set_state(envs.get_state()), r"2 slots and the env 1.*state\[0\]"),
        (lambda: env.set_state(old), "gym-gensync 0.0.1"),
        (lambda: env.set_state(env.get_state(), -1), "whole number from 0"),
        (lambda: envs.set_state(env.get_state(), [1, None]), "for every slot"),
        (lambda: gym.make("GenSyncClean-v0").set_state(env.get_state()), "another spoof"),
        (lambda: gym.make("GenSyncAttacker-v0").set_state(env.get_state()), "attacker's env"),
    ]:
        with pytest.raises(ValueError, match=cause):
            mistake()


@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncField-v0"])
def test_with_a_seed_slot_i_has_the_future_of_seed_plus_i_and_the_same_present(env_id):
    env, envs = gym.make(env_id), gym.make_vec(env_id, 3)
    observation, state = under_way(env), env.get_state()
    own = infos_of(env, [HOLD] * 5)[-1]["observation"]
    assert_same(envs.set_state(state, seed=0), np.tile(observation, (3, 1)))
    redrawn = held(envs, 5)[-1][0]
    for slot in range(3):
        assert_same(env.set_state(state, seed=slot), observation)
        assert_same(infos_of(env, [HOLD] * 5)[-1]["observation"], redrawn[slot])
    # The first slot has the seed of the episode's own reset.
    assert len({each.tobytes() for each in (own, *redrawn)}) == 4
    env.set_state(state, seed=0)
    assert env.reset()[0][0] != env.reset(seed=0)[0][0]


def test_a_recording_draws_a_warning(recording):
    env = gym.make("GenSyncReplay-v0", recording=recording)
    under_way(env)
    with pytest.warns(UserWarning, match="recorded bus cannot be redrawn"):
        env.set_state(env.get_state(), seed=1)


REPEATED = RandomSpoof(odds="repeated", onset_s=(0.2, 2), duration_s=(0.5, 2))


@pytest.mark.parametrize(
    ("fields", "entry"),
    [
        ({}, "true_spoof_rad"),
        ({"spoof": RandomSpoof(odds="ramp", onset_s=0.5)}, "true_spoof_rad"),
        ({"spoof": REPEATED}, "true_spoof_rad"),
        ({"spoof": "decoy"}, "true_spoof_rad"),
        *(({"load": shape}, "true_load_pu") for shape in ("random", "steps", "oscillating")),
        ({"env_id": "GenSyncField-v0"}, "true_bus_speed_rad_s"),
    ],
    ids=str,
)
def test_redrawn_futures_are_others_but_follow_the_scenarios_law(fields, entry):
    envs = gym.make_vec("GenSync-v0", 3000, observe="state", **fields)
    place = envs.observation_names.index(entry)
    envs.reset(seed=0)
    before, now = (step[0][:, place] for step in held(envs, 30)[-2:])
    state = envs.get_state()
    own = np.array([step[0][:, place] for step in held(envs, 60)])
    envs.set_state(state, seed=10**6)
    other = np.array([step[0][:, place] for step in held(envs, 60)])
    assert np.mean(own[-1] != other[-1]) > 0.4
    onward = np.where(now > before, 1, -1)
    for step in (0, 9, 29, 59):
        for measure in (lambda x: x, lambda x: onward * (x - now)):
            compared = stats.ks_2samp(measure(own[step]), measure(other[step]), method="asymp")
            assert compared.pvalue > 0.002, step


def test_the_breakers_delay_is_redrawn_given_that_it_has_not_closed_yet():
    fields = {"breaker_delay_s": 0.1, "breaker_scatter_s": 0.1}
    env, envs = gym.make("GenSync-v0", **fields), gym.make_vec("GenSync-v0", 500, **fields)
    seed = next(n for n in range(20) if env.reset(seed=n) and not env.step(CLOSE)[2])
    envs.set_state(env.get_state(), seed=0)
    assert stats.kstest(held(envs, 1)[0][4]["contact_time_s"], "uniform", (0.1, 0.1)).pvalue > 0.01
    env.reset(seed=seed)
    envs.set_state(env.get_state(), seed=0)
    assert np.mean(envs.step([CLOSE] * 500)[2]) == pytest.approx(0.5, abs=0.07)


@given(
    st.one_of(
        st.slices(6).filter(lambda part: range(6)[part]),
        st.lists(st.integers(-6, 5), min_size=1, max_size=8),
    )
)
def test_any_slots_of_a_state_go_on_as_they_did(which):
    def filtered(size):
        return gym_gensync.VectorFilteredObservation(gym.make_vec("GenSync-v0", size), "bank")

    envs, slots = filtered(6), np.arange(6)[which]
    envs.reset(seed=0, options={"spoof": [None, "ramp", 0.1, "step", "ramp", ([0, 1], [0, 1])]})
    held(envs, 3)
    (part := filtered(len(slots))).set_state(envs.get_state()[which])
    assert_same(held(part, 20)[-1][0], held(envs, 20)[-1][0][slots])


def test_a_filter_goes_on_under_the_scenario_that_the_saved_episode_began_with():
    def filtered(**fields):
        env = gym.make("GenSyncThreePmu-v0", horizon_s=3, **fields)
        return gym_gensync.FilteredObservation(env, "certificate")

    env = filtered()
    quiet = env.unwrapped.scenario.replace(noise_std_rad=0.0003, pmu_offset_rad=0)
    for source in (env, filtered(scenario=quiet)):
        under_way(source)
        source.unwrapped.scenario = quiet
        state, right = source.get_state(), future(source)
        for each in (env, filtered()):
            each.reset(seed=5)
            each.unwrapped.scenario = quiet
            each.set_state(state)
            assert_same(future(each), right)


@pytest.mark.parametrize("mode", ["NextStep", "SameStep"])
def test_the_episode_after_an_ended_state_has_a_fresh_filter(mode):
    env = gym_gensync.FilteredObservation(gym.make("GenSync-v0", horizon_s=0.4), "bank")
    envs = gym.make_vec("GenSync-v0", 1, horizon_s=0.4, autoreset_mode=mode)
    under_way(env)
    (envs := gym_gensync.VectorFilteredObservation(envs, "bank")).set_state(env.get_state())
    assert_same(held(envs, 1)[0][0][0], env.reset()[0])


def integrating(observations, total):
    total = np.zeros(1) if total is None else total
    total += 0.1 * observations[0]
    return [total[0], 0], total


def test_an_opponents_memory_goes_to_each_slot_and_back():
    env = gym.make("GenSyncAttacker-v0", controller=integrating)
    envs, rates = gym.make_vec("GenSyncAttacker-v0", 3, controller=integrating), [[0], [1], [-1]]
    env.reset(seed=0)
    env.step([1])
    envs.set_state(start := env.get_state())
    middle = [(envs.step(rates), envs.get_state()) for _ in range(5)][-1][1]
    last = [envs.step(rates)[0] for _ in range(5)][-1]
    for slot, rate in enumerate(rates):
        for state, steps in ((start, 10), (middle[slot], 5)):
            env.set_state(state)
            assert_same([env.step(rate)[0] for _ in range(steps)][-1], last[slot])


@pytest.mark.parametrize("own", [False, True])
def test_so_do_its_random_generators_unless_a_seed_is_given(own):
    generator = np.random.default_rng()
    controller = (lambda obs: [generator.random(), 0]) if own else "random"
    env, futures = gym.make("GenSyncAttacker-v0", controller=controller, breaker_delay_s=5), []
    env.reset(seed=0)
    state = pickle.loads(pickle.dumps(env.get_state()))
    for seed in (None, None, 1):
        env.set_state(state, seed)
        futures.append([env.step([0])[0] for _ in range(3)][-1].tolist())
    assert futures[0] == futures[1] != futures[2]


def test_an_opponent_with_a_reset_method_is_reset_and_cannot_be_saved_in_silence():
    def act(observations):
        return [0, 0]

    resets = []
    act.reset = lambda: resets.append(0)
    env = gym.make("GenSyncAttacker-v0", controller=act)
    resets.clear()
    env.reset(), env.reset()
    assert len(resets) == 2
    with pytest.warns(UserWarning, match="a saved state lacks it"):
        env.get_state()
    with pytest.warns(UserWarning, match="cannot be cleared for one slot"):
        gym.make_vec("GenSyncAttacker-v0", 2, controller=act)
