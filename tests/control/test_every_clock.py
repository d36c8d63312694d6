"""An offset that every PMU shares, the relay that needs no clock, and ``probing``."""

import math
import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from helpers import CLOSE, wrapped
from hypothesis import given, settings
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import Certifier, LocalRelay, Nominal, Scenario, make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out
from gym_gensync.sensors import local_relay
from gym_gensync.task.spaces import pmu_places, pmu_readings

CLEAN, THREE, FIELD = "GenSyncClean-v0", "GenSyncThreePmu-v0", "GenSyncField-v0"
CLOCKS = {"clock_offset_rad": math.pi, "clock_drift_rad_s": 0.0005, "local_relay": True}
BLIND = CLOCKS | {"spoofed_pmus": 0, "horizon_s": 30}
SEED = VALIDATION_SEED + 10**7  # Beyond the episodes that any tuning has seen.


def course(env, steps):
    """The observations and the true phase errors of idle episodes, by step."""
    rows = [env.reset(seed=0)]
    rows += [env.step(np.zeros(env.action_space.shape))[::4] for _ in range(steps)]
    return np.array([row[0] for row in rows]), np.array([row[1]["phase_error_rad"] for row in rows])


def played(name, env_id, episodes, **fields):
    env = gym.make_vec(env_id, episodes, **fields)
    return roll_out(env, make_controller(name, env), SEED)["outcome"]


def test_the_clocks_error_is_shared_and_bounded_and_adds_to_a_spoof():
    fields = {"noise_std_rad": 0, "pmu_offset_rad": 0, "spoof": 0.3}
    env = gym.make_vec(THREE, 500, clock_offset_rad=1, clock_drift_rad_s=0.01, **fields)
    observations, phases = course(env, 100)
    places = pmu_places(env.observation_names, 3)
    first, last = (
        np.sort(wrapped(phases[at, :, None] - pmu_readings(observations[at], places)[0]))
        for at in (0, -1)
    )
    np.testing.assert_allclose(last - last[:, :1], np.tile([0, 0, 0.3], (500, 1)), atol=1e-5)
    for values, most in ((first[:, 0], 1), (last[:, 0] - first[:, 0], 0.1)):
        shares = np.quantile(values, [0, 0.25, 0.5, 0.75, 1]) / most
        assert shares == pytest.approx([-1, -0.5, 0, 0.5, 1], abs=0.12) and abs(shares).max() <= 1


def test_the_clock_and_the_relay_leave_the_truth_and_the_noise_alone():
    plain, turned = (course(gym.make_vec(THREE, 8, **more), 30) for more in ({}, CLOCKS))
    np.testing.assert_array_equal(plain[1], turned[1])
    np.testing.assert_allclose(plain[0][..., 4], turned[0][..., 4], atol=0.0006)


@pytest.mark.parametrize(
    ("relay", "poll", "age"),
    [({}, 20, 5), ({"poll_s": 0.25}, 3, 2), ({"poll_s": 0.01, "error_rad": 0}, 1, 0)],
)
def test_the_contact_is_true_of_some_moment_before_each_poll(relay, poll, age):
    fields = CLOCKS | {"local_relay": relay, "start_slip_rad_s": (-1, 1)}
    env = gym.make_vec("GenSync-v0", 1000, **fields)
    (observations, phases), error = course(env, 100), env.scenario.local_relay.error_rad
    assert env.observation_names[-2:] == ("relay_in_window", "relay_is_fresh")
    is_poll, stale = np.arange(101) % poll == 0, 0
    assert (observations[..., -1] == is_poll[:, None]).all()
    assert (np.diff(observations[..., -2], axis=0)[~is_poll[1:]] == 0).all()
    for step in np.flatnonzero(is_poll):
        sizes, inside = np.abs(phases[max(step - age, 0) : step + 1]), observations[step, :, -2] > 0
        assert (sizes.min(axis=0)[inside] <= 0.35 + error).all()
        assert (sizes.max(axis=0)[~inside] > 0.35 - error).all()
        stale += (sizes[-1][inside] > 0.35 + error).sum()
    assert bool(stale) == bool(age)


def test_each_episode_draws_one_error_of_the_relay():
    env = gym.make_vec(CLEAN, 2000, local_relay=True)
    shares = [
        env.reset(seed=0, options={"phase_error_rad": phase})[0][:, -2].mean()
        for phase in (0.329, 0.34, 0.36, 0.371)
    ]
    assert shares == pytest.approx([1, 0.75, 0.25, 0], abs=0.03)


@pytest.mark.parametrize(
    ("supervises", "phase", "closes"), [(False, 1.0, True), (True, 1.0, False), (True, 0.3, True)]
)
def test_a_supervising_relay_blocks_a_close_outside_its_window(supervises, phase, closes):
    env = gym.make(CLEAN, local_relay={"supervises": supervises})
    env.reset(seed=0, options={"phase_error_rad": phase, "slip_rad_s": 0})
    assert env.step(CLOSE)[2] is closes


@settings(max_examples=200)
@given(
    st.lists(st.tuples(st.floats(-7, 7), st.floats(0.01, 3.14) | st.floats(2.9, 3.14)), max_size=30)
)
def test_the_arcs_hold_every_offset_that_fits_all_readings(readings):
    kept, points = np.zeros(local_relay._BINS), np.linspace(-math.pi, math.pi, 2001)
    kept[local_relay._ARC_COUNT], kept[local_relay._ARCS + 1] = 1, math.pi
    fits, was_full = np.ones(len(points), bool), False
    for middle, radius in readings:
        local_relay._keep_within(kept, middle, radius)
        fits &= np.abs(wrapped(points - middle)) <= radius
        was_full |= kept[local_relay._ARC_COUNT] == local_relay.MOST_ARCS
    middles, radii = kept[local_relay._ARCS :].reshape(-1, 2)[: int(kept[local_relay._ARC_COUNT])].T
    assert (np.abs(wrapped(points[fits, None] - middles)) <= radii + 1e-9).any(axis=1).all()
    assert was_full or 2 * radii.sum() == pytest.approx(2 * math.pi * fits.mean(), abs=0.05)
    middle, radius = local_relay._hull(kept)
    assert (np.abs(wrapped(points[fits] - middle)) <= radius + 1e-9).all()


def test_readings_that_no_offset_fits_prove_nothing():
    certifier = Certifier(Nominal.of(gym.make(CLEAN, **BLIND).scenario))
    observation, state = np.array([[0, 1, 0, 0, 0, 1, 0, 0, 1, 1]], np.float32), None
    for step in range(40):
        observation[0, :2] = (0, 1) if step < 20 else (1, 0)
        found, state = certifier.update(observation, state, [False])
        assert step != 19 or found.phase_radius_rad[0] == pytest.approx(0.42, abs=0.02)
    assert found.phase_radius_rad[0] == math.inf and not found.holds[0]


@pytest.mark.slow
def test_probing_closes_the_papers_machine_where_certified_cannot():
    own, waiting = (played(name, CLEAN, 2000, **BLIND) for name in ("probing", "certified"))
    assert (own == "safe").mean() >= 0.9 and (waiting == "safe").mean() < 0.2
    assert "unsafe" not in {*own, *waiting}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("env_id", "fields"),
    [
        *((FIELD, {"machine": kind}) for kind in ("diesel", "gas", "steam", "hydro")),
        (FIELD, {"shield": "hold", "local_relay": {"supervises": True}}),
        (THREE, {"shield": True, "actions": "discrete"}),
        (THREE, {"local_relay": {"poll_s": 4}, "told": {"local_relay": {"poll_s": 2}}}),
        (THREE, {"local_relay": {"poll_s": 0.1, "age_s": 0}}),
        (THREE, {"local_relay": {"window_rad": 1.5}}),
        (THREE, {"clock_offset_rad": 0, "clock_drift_rad_s": 0}),
    ],
    ids=str,
)
def test_probing_closes_elsewhere_with_one_pmu_spoofed_as_well(env_id, fields):
    outcomes = played("probing", env_id, 100, **CLOCKS | fields)
    assert (outcomes == "safe").mean() >= 0.95 and "unsafe" not in outcomes


@pytest.mark.slow
@pytest.mark.parametrize(
    ("agent", "least"), [("random", 1), ("autosync", 0), ("oracle", 1), ("probing", 500)]
)
def test_behind_the_shield_no_clock_makes_an_eager_agent_unsafe(agent, least):
    env = gym.make_vec(CLEAN, 500, shield=True, **BLIND | {"horizon_s": 60})
    controller, state, closures = make_controller(agent, env), None, 0
    observations, starts, ended = env.reset(seed=0)[0], None, np.zeros(500, bool)
    for _ in range(600):
        actions, state = controller.predict(observations, state, starts)
        observations, _, terminated, truncated, info = env.step(actions * [1, 0] + [0, 1])
        starts, ended, closures = ended, terminated | truncated, closures + terminated.sum()
        assert not info["cost"].any()
    assert closures >= least


@pytest.mark.filterwarnings("ignore:.*WARN")
def test_an_env_with_the_relay_keeps_the_contract():
    env, batch = gym.make(CLEAN, **BLIND), gym.make_vec(CLEAN, 3, **BLIND)
    check_env(env, skip_render_check=True)
    observations, rows = course(batch, 45)[0], [env.reset(seed=2)[0]]
    for step in range(45):
        env = pickle.loads(pickle.dumps(env)) if step == 17 else env
        rows.append(env.step([0, 0])[0])
    np.testing.assert_array_equal(rows, observations[:, 2])


def test_the_relay_is_given_as_a_switch_or_in_parts_and_survives_a_file(tmp_path):
    scenario = Scenario(local_relay={"poll_s": 4}).replace(local_relay={"supervises": True})
    assert scenario.local_relay == LocalRelay(poll_s=4, supervises=True)
    gym_gensync.save_scenario(scenario, tmp_path / "site.toml")
    assert gym_gensync.load_scenario(tmp_path / "site.toml") == scenario
    assert scenario.replace(local_relay=False) == Scenario()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"local_relay": "yes"}, "local_relay: expected True, a mapping or a LocalRelay"),
        ({"local_relay": {"poll": 1}}, "did you mean 'poll_s'"),
        ({"local_relay": {"window_rad": 20}}, "window_rad"),
        ({"clock_offset_rad": 45}, "clock_offset_rad"),
        ({"local_relay": True, "told": {"local_relay": False}}, "which sensors are fitted"),
        ({}, "probing reads a relay that this env lacks"),
    ],
)
def test_bad_input_is_refused_by_name(fields, cause):
    with pytest.raises(ValueError, match=cause):
        make_controller("probing", gym.make(THREE, **fields))


@pytest.mark.slow
def test_the_command_runs_probing_where_there_is_a_relay(gensync):
    printed = gensync(
        *("evaluate", "--env", CLEAN, "--episodes", 2, "--set", "spoofed_pmus=0"),
        *("--set", "clock_offset_rad=3", "--set", "local_relay.poll_s=1", "--set", "horizon_s=40"),
    )
    assert "probing 100.0" in " ".join(printed.split())


@pytest.mark.parametrize(
    ("width", "places"),
    [(8, range(8)), (10, [*range(8), 18, 19]), (18, range(18)), (20, range(20))],
)
def test_a_function_for_fewer_pmus_or_no_relay_gets_the_entries_that_it_knows(width, places):
    def policy(observations):
        seen.append(observations @ np.eye(width))
        return np.zeros((len(observations), 2))

    env, seen = gym.make(THREE, local_relay=True), []
    observation = env.reset(seed=0)[0]
    make_controller(policy, env).predict(observation)
    np.testing.assert_array_equal(seen[-1][0], observation[list(places)])


def test_true_is_always_the_default_relay_so_that_it_can_be_told():
    scenario = gym.make(
        "GenSync-v0", local_relay={"poll_s": 4}, told={"local_relay": True}
    ).scenario
    assert (scenario.local_relay.poll_s, scenario.as_told.local_relay.poll_s) == (4, 2)
