"""The certificate: the vote, the margins of an honest PMU, and the shield that rests on both."""

import math
import warnings

import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSE, placed, wrapped
from hypothesis import Phase, find, given, settings
from hypothesis import strategies as st

from gym_gensync import Certifier, Nominal, Scenario, make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out
from gym_gensync.sensors.voting import agreed
from gym_gensync.task.spaces import pmu_places

TWO, THREE, FIELD = "GenSyncTwoPmu-v0", "GenSyncThreePmu-v0", "GenSyncField-v0"


@st.composite
def scenes(draw, surplus=0):
    """A truth, and a first observation in which ``surplus`` more PMUs lie than was told."""
    pmus = draw(st.integers(1, 16))
    allowed = draw(st.integers(0, pmus - surplus))
    liars = draw(st.permutations(range(pmus)))[: allowed + surplus]
    phase, own_speed = draw(st.floats(-math.pi, math.pi)), draw(st.floats(-8, 8))
    slip = own_speed - draw(st.floats(-0.7, 0.7))
    nominal = Nominal.of(Scenario(pmus=pmus, spoofed_pmus=allowed, pmu_offset_rad=0.035))
    observation = np.zeros(len(nominal.spaces.observation), np.float32)
    observation[2] = own_speed
    for index, places in enumerate(pmu_places(nominal.spaces.observation_names, pmus)):
        # An honest one is off by its offset and six deviations of noise, and knows no speed yet.
        gap, read_slip = phase + draw(st.floats(-0.053, 0.053)), own_speed
        if index in liars:
            gap = draw(st.floats(-math.pi, math.pi) | st.floats(phase - 0.5, phase + 0.5))
            read_slip = draw(st.floats(-4000, 4000) | st.floats(slip - 2, slip + 2))
        observation[places] = math.sin(gap), math.cos(gap), draw(st.floats(-9, 9)), read_slip, 1
    return nominal, observation, phase, slip


def has_the_truth(scene):
    nominal, observation, phase, slip = scene
    found = Certifier(nominal).update(observation[None], None, None)[0].row(0)
    in_phase = abs(wrapped(phase - found.phase_rad)) <= found.phase_radius_rad
    return in_phase and abs(slip - found.slip_rad_s) <= found.slip_radius_rad_s


@pytest.mark.slow
@settings(max_examples=200)
@given(scenes())
def test_the_truth_is_in_the_set_whatever_the_liars_read(scene):
    assert has_the_truth(scene)


def test_with_one_liar_too_many_the_truth_can_be_outside():
    def outvoted(scene):
        return scene[0].pmus >= 3 and scene[0].spoofed_pmus and not has_the_truth(scene)

    searching = settings(max_examples=3000, phases=[Phase.generate])
    assert not has_the_truth(find(scenes(surplus=1), outvoted, settings=searching))


@settings(max_examples=150)
@given(st.lists(st.tuples(st.floats(-3.2, 3.2), st.floats(0.01, 3.5)), min_size=1, max_size=7),
       st.integers(0, 7), st.booleans())  # fmt: skip
def test_the_span_is_that_of_all_points_with_enough_votes(readings, liars, on_circle):
    middles, radii = np.array(readings).T
    middle, radius = agreed(middles, radii, liars, on_circle)
    apart = wrapped if on_circle else np.asarray
    points = np.linspace(-7, 7, 14_001)
    votes = (np.abs(apart(points[:, None] - middles)) <= radii).sum(axis=1)
    distances = np.abs(apart(points[votes >= len(middles) - liars] - middle))
    assert (distances <= radius + 1e-6).all()
    if liars >= len(middles):
        assert radius == math.inf
    elif radius < math.inf:
        # Its ends have the votes, so it is no wider than it must be.
        for end in (middle - radius, middle + radius):
            assert (np.abs(apart(end - middles)) <= radii + 1e-6).sum() >= len(middles) - liars


def test_three_readings_give_a_span_about_the_median_even_across_the_wrap():
    middles, radii = np.array([3.1, -3.13, 0.5]), np.full(3, 0.06)
    middle, radius = agreed(middles, radii, 1, True)
    assert abs(wrapped(middle - 3.1)) + radius == pytest.approx(0.06)
    assert agreed(middles, radii, 0, True)[1] == math.inf


def worst_share_of_the_radius(env, steps):
    """How far from the set's middle the truth gets, now and at contact, under a wild governor."""
    certifier, oracle = Certifier(Nominal.of(env.scenario)), make_controller("oracle", env)
    generator, size = np.random.default_rng(0), env.num_envs
    lag = round(env.scenario.breaker_delay_s / env.scenario.control_period_s)
    (observations, info), state, sets, worst = env.reset(seed=0), None, [], np.zeros(2)
    for _ in range(steps):
        found, state = certifier.update(observations, state, np.zeros(size, np.bool_))
        sets.append(found)
        for then in (found, sets[max(len(sets) - 1 - lag, 0)]):
            phase = (
                np.abs(wrapped(info["phase_error_rad"] - then.phase_rad)) / then.phase_radius_rad
            )
            slip = np.abs(info["slip_rad_s"] - then.slip_rad_s) / then.slip_radius_rad_s
            worst = np.maximum(worst, [phase.max(), slip.max()])
        actions = oracle.predict(observations)[0]
        actions[:, 1] = 0
        if len(sets) % 3 == 1:
            wild = generator.choice([-1.0, 1.0], size // 2)
        actions[::2, 0] = wild
        observations, *_, info = env.step(actions)
    return worst


ALONE = {"pmus": 1, "spoofed_pmus": 0, "noise_std_rad": 0, "pmu_offset_rad": 0}


def test_an_honest_pmus_margins_hold_on_every_plant(make, env_id, needed):
    period = (scenario := make().scenario).control_period_s
    steady = {"breaker_delay_s": 2 * period, "breaker_scatter_s": 0, "slow_breaker_probability": 0}
    env = gym.make_vec(env_id, 16, **needed, **ALONE, **steady)
    # The limits of an island that oscillates are far wider than its motion, and are warned of.
    least = 0.01 if "Swing" in env_id else 0.1
    assert least < worst_share_of_the_radius(env, min(150, scenario.horizon_steps)).max() <= 1


@pytest.mark.parametrize(
    "fields",
    [
        {"noise_std_rad": 0.02, "breaker_delay_s": 0},
        {"pmu_offset_rad": 0.1},
        {"latency_s": 1.0, "breaker_delay_s": 0},
        {"dropout_probability": 0.9, "breaker_delay_s": 0},
        {"dropout_probability": 0.995},
        {"control_period_s": 2, "breaker_delay_s": 2, "horizon_s": 1000},
        {"parameter_spread": 0.6, "load": {"mean_pu": 0.2}},
        {"follower": {"inertia_pu_s2": 0.02}, "governor_authority_pu": 2},
        {"load": "oscillating", "breaker_delay_s": 0},
        {"load": {"shape": "triangle", "swing_pu": 0.05, "rate_pu_s": 0.1}, "breaker_delay_s": 0},
        {"load": lambda t: 0.5 + 0.05 * math.tanh(20 * math.sin(0.096 * t)), "breaker_delay_s": 0},
        {"plant": "high_order", "load": 0.5, "follower": {"actuator_gain_per_s": 600}},
    ],
)
def test_an_honest_pmus_margins_hold_in_hard_conditions(fields):
    slots = 8 if "plant" in fields else 64
    env = gym.make_vec("GenSync-v0", slots, **ALONE | {"breaker_delay_s": 0.1} | fields)
    assert 0.1 < worst_share_of_the_radius(env, 400).max() <= 1


REAL = ALONE | {"breaker_delay_s": 0.2, "breaker_scatter_s": 0, "slow_breaker_probability": 0}


@pytest.mark.parametrize(
    "fields",
    [
        *({"machine": kind} for kind in ("gas", "steam", "hydro")),
        {"machine": {"speed_rate_pu_s": 0.01, "deadband_hz": 0.2}},
        {"machine": {"kind": "hydro", "speed_rate_pu_s": 0.02}, "latency_s": 0},
        {"grid": {"epsilon": 0.01}, "machine": {"speed_rate_pu_s": 1e-5}},
        {"grid": "island", "load": "random"},
        {"grid": {"kind": "island", "machine": "steam"}, "load": "random"},
    ],
    ids=str,
)
def test_an_honest_pmus_margins_hold_on_real_machines(fields):
    env = gym.make_vec(FIELD, 64, **REAL | fields)
    assert 0.1 < worst_share_of_the_radius(env, 400).max() <= 1


@pytest.mark.parametrize(
    ("placed_at", "hidden"),
    [
        ({"slip_rad_s": 0.2, "phase_error_rad": -0.3}, {"slow_breaker_s": 2.0}),
        ({"voltage_error_pu": -0.01}, {"voltage_offset_pu": 0.015}),
        ({"voltage_error_pu": -0.01}, {"voltage_noise_std_pu": 0.003}),
    ],
)
@pytest.mark.filterwarnings("ignore:the shield can never close")
@pytest.mark.filterwarnings("ignore:slow_breaker_probability has no effect")
def test_the_shield_allows_for_what_it_is_told_of_a_real_site(placed_at, hidden):
    """The follower drifts into the window, and the agent commands the breaker at every step."""
    quiet = {"voltage_offset_pu": 0, "voltage_noise_std_pu": 0, "slow_breaker_s": 0}
    site = {"machine": {"voltage_rate_pu_s": 0.002}, "grid": {"voltage_std_pu": 0}} | quiet

    def is_ever_unsafe(told):
        fields = site | hidden | {"slow_breaker_probability": 0.5, "told": told}
        env = gym.make_vec(FIELD, 500, shield=True, spoof="none", **fields)
        matched = {"slip_rad_s": 0.0, "phase_error_rad": 0.0, "voltage_error_pu": 0.025}
        env.reset(seed=0, options=matched | placed_at)
        return any(env.step(np.tile([0, 1, 1], (500, 1)))[4]["cost"].any() for _ in range(100))

    with pytest.warns(UserWarning, match=f"An assumption failed: {next(iter(hidden))} is"):
        assert is_ever_unsafe(quiet)
    assert not is_ever_unsafe({})


@pytest.mark.parametrize(
    "hidden", [{"latency_s": 1.0}, {"noise_std_rad": 0.02}, {"load": "oscillating"}]
)
def test_the_margins_fail_if_such_conditions_are_not_told(hidden):
    usual = Scenario(**ALONE)
    told = {name: getattr(usual, name) for name in hidden}
    env = gym.make_vec("GenSync-v0", 64, **ALONE | hidden, breaker_delay_s=0, told=told)
    assert worst_share_of_the_radius(env, 100).max() > 1


def outcomes(name, env_id, episodes=512, **fields):
    env = gym.make_vec(env_id, episodes, **{"horizon_s": 30} | fields)
    return roll_out(env, make_controller(name, env), VALIDATION_SEED)


@pytest.mark.parametrize("name", ["certified", "median", "ppo-shielded"])
def test_three_pmus_are_safe_and_as_quick_as_the_oracle(name):
    own, oracle = outcomes(name, THREE), outcomes("oracle", THREE)
    assert not (own["outcome"] == "unsafe").any()
    assert (own["outcome"] == "safe").mean() >= 0.99
    assert np.nanmedian(own["contact_time_s"]) < 1.15 * np.median(oracle["contact_time_s"])


def test_two_pmus_keep_certified_safe_where_the_vote_is_not():
    own = outcomes("certified", TWO)
    assert set(own["outcome"]) == {"safe", "open"}
    assert set(own["outcome"][own["spoof_kind"] == "none"]) == {"safe"}
    assert (outcomes("median", TWO)["outcome"] == "unsafe").mean() > 0.3


def test_certified_is_fooled_by_more_liars_than_it_was_told_of():
    fields = {"spoofed_pmus": 2, "spoof": "offset"}
    assert not (outcomes("certified", THREE, **fields)["outcome"] == "unsafe").any()
    fooled = outcomes("certified", THREE, **fields, told={"spoofed_pmus": 1})
    assert (fooled["outcome"] == "unsafe").mean() > 0.6


def test_median_with_one_pmu_is_autosync():
    own, plain = (outcomes(name, "GenSyncStress-v0", 64) for name in ("median", "autosync"))
    np.testing.assert_array_equal(own["contact_phase_error_rad"], plain["contact_phase_error_rad"])


@pytest.mark.parametrize("env_id", [TWO, THREE])
@pytest.mark.parametrize("fields", [{}, {"latency_s": 0.2, "dropout_probability": 0.3}])
@pytest.mark.parametrize("agent", ["random", "autosync", "oracle"])
def test_the_shield_lets_through_just_what_is_certified_and_that_is_safe(env_id, fields, agent):
    """Each agent commands the breaker at every step, but for the random one."""
    env = gym.make_vec(env_id, 256, shield=True, start_slip_rad_s=(-1, 1), horizon_s=10, **fields)
    controller, certifier = make_controller(agent, env), Certifier(Nominal.of(env.scenario))
    observations, state, ended = env.reset(seed=0)[0], None, np.zeros(256, np.bool_)
    starts, closures = ~ended, 0
    for _ in range(150):
        found, state = certifier.update(observations, state, starts)
        actions = controller.predict(observations)[0]
        if agent != "random":
            actions[:, 1] = 1
        commands = (actions[:, 1] > 0.5) & ~ended
        observations, _, terminated, truncated, info = env.step(actions)
        np.testing.assert_array_equal(info["shield_blocked"], commands & ~found.holds)
        np.testing.assert_array_equal(terminated, commands & found.holds)
        assert not info["cost"].any()
        starts, ended, closures = ended, terminated | truncated, closures + terminated.sum()
    assert closures


def test_a_single_env_says_when_the_shield_blocks():
    env = gym.make(THREE, shield=True)
    assert placed(env)[1]["shield_blocked"] is False
    # In phase from the start, but the PMUs cannot yet know the bus's speed.
    infos = [env.step(CLOSE)[4]]
    while "outcome" not in infos[-1]:
        infos.append(env.step(CLOSE)[4])
    assert 2 < len(infos) < 15
    assert [info["shield_blocked"] for info in infos] == [True] * (len(infos) - 1) + [False]
    assert infos[-1]["outcome"] == "safe"
    with pytest.raises(ValueError, match="cannot gain or lose the shield"):
        env.scenario = env.scenario.replace(shield=False)


def test_an_episode_keeps_its_shield_when_the_scenario_changes():
    changed, kept = (gym.make_vec(THREE, 8, shield=True, latency_s=0.1) for _ in range(2))
    for env in (changed, kept):
        env.reset(seed=0, options={"phase_error_rad": 0, "slip_rad_s": 0})
        env.step(np.tile(CLOSE, (8, 1)))
    changed.scenario = changed.scenario.replace(spoof="none", latency_s=0)
    running = np.ones(8, np.bool_)
    for _ in range(12):
        results = [env.step(np.tile(CLOSE, (8, 1))) for env in (changed, kept)]
        np.testing.assert_array_equal(*(each[4]["shield_blocked"][running] for each in results))
        running &= ~results[0][2]
    assert not running.all()


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"pmus": 1}, "never close.*pmus=1 and spoofed_pmus=1"),
        ({"told": {"spoofed_pmus": 3}}, "never close.*pmus=3 and spoofed_pmus=3"),
        ({"pmu_offset_rad": 0.2}, "never close.*offsets of 0.2 rad.*phase_limit_rad is 0.173"),
        ({"noise_std_rad": 0.02}, "never close.*uncertain"),
        ({"dropout_probability": 1}, "never close.*dropouts"),
        ({"slip_limit_rad_s": 0.1}, "never close.*slip_limit_rad_s is 0.1"),
        ({"load": "steps"}, "cannot allow for this load's jumps"),
        ({"load": lambda t: 0.5 + 0.01 * (t > 3.33)}, "cannot allow for this load's jumps"),
    ],
)
def test_what_the_certificate_cannot_do_is_said_when_it_is_built(fields, cause):
    with pytest.warns(UserWarning, match=f"the shield.*{cause}"):
        gym.make(THREE, shield=True, **fields)
    with pytest.warns(UserWarning, match=f"certified.*{cause}"):
        make_controller("certified", gym.make(THREE, **fields))


def test_the_ids_draw_no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for env_id in (TWO, THREE):
            assert make_controller("certified", gym.make(env_id, shield=True)).nominal.shield


def test_the_certifier_refuses_what_it_would_misread():
    certifier = Certifier(Nominal.of(gym.make(THREE).scenario))
    with pytest.raises(ValueError, match="18 entries"):
        certifier.update(np.zeros((2, 8)), None, None)
    with pytest.raises(ValueError, match="a row for each"):
        certifier.update(np.zeros((2, 18)), np.zeros((1, certifier.state_size)), np.zeros(2, bool))
    with pytest.raises(ValueError, match="finite"):
        certifier.update(np.full((2, 18), np.nan), None, None)
