"""Setters that stop at the command, the bound that follows, and the advice where none is enough."""

import re
import warnings

import gymnasium as gym
import numpy as np
import pytest
import wild

from gym_gensync import Certifier, FilteredObservation, Nominal, Recording, make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out
from gym_gensync.scenario.files import resolve_scenario

FIELD, THREE = "GenSyncField-v0", "GenSyncThreePmu-v0"
MATCHED = {"phase_error_rad": 0, "slip_rad_s": 0, "voltage_error_pu": 0.025}
SLOW = {"breaker_delay_s": 0.35, "slow_breaker_probability": 0, "spoof": "none"}
SEED = VALIDATION_SEED + 10**7  # Beyond the episodes that any tuning has seen.


def noisy_recording():
    """A frequency that swings slowly, read once a second with 2 mHz of noise."""
    time = np.arange(600.0)
    speed = 0.06 * np.sin(time / 20) + np.random.default_rng(0).normal(0, 0.0125, 600)
    return Recording(time, np.cumsum(speed))


def played(name, episodes=200, env_id=FIELD, **fields):
    env = gym.make_vec(env_id, episodes, **fields)
    return roll_out(env, make_controller(name, env), SEED)


@pytest.mark.parametrize("shield", [True, "hold"])
def test_only_the_hold_stops_the_setters_and_only_once_it_lets_a_command_through(shield):
    env = gym.make(FIELD, shield=shield, machine="steam", **SLOW)
    observation, info = env.reset(seed=0, options=MATCHED)
    set_points, blocked = [observation[[2, 9]] + observation[[11, 12]]], []
    while not info["breaker_closed"]:
        observation, *_, info = env.step([0.1, 1, 0.1])
        set_points.append(observation[[2, 9]] + observation[[11, 12]])
        blocked.append(info["shield_blocked"])
    moved = (np.abs(np.diff(set_points, axis=0)) > 1e-5).all(axis=1)
    assert blocked[0] and blocked[-4:] == [False] * 4 and info["outcome"] == "safe"
    assert list(moved) == (blocked if shield == "hold" else [True] * len(blocked))


def test_on_the_papers_machine_the_hold_stops_the_drive():
    env = gym.make(THREE, shield="hold", spoof="none")
    env.reset(seed=0, options={"phase_error_rad": 0, "slip_rad_s": 0})
    before = [env.step([0, 0])[0] for _ in range(8)][-1]
    after, *_, info = env.step([1, 1])
    assert info["outcome"] == "safe" and after[2] == pytest.approx(before[2], rel=0.01)


@pytest.mark.parametrize("actions", ["continuous", "discrete"])
def test_certified_stops_its_own_setters(actions):
    env = gym.make_vec(FIELD, 64, actions=actions, **SLOW)
    controller, table = make_controller("certified", env), env.batch.spaces.choice_actions
    observations, state, starts, closing = env.reset(seed=0)[0], None, None, 0
    ended = np.zeros(64, bool)
    for _ in range(200):
        given, state = controller.predict(observations, state, starts)
        meant = table[given] if actions == "discrete" else given
        is_closing = (meant[:, 1] > 0.5) | (observations[:, 6] == 0.5)
        assert not meant[is_closing][:, [0, 2]].any()
        observations, _, terminated, truncated, _ = env.step(given)
        starts, ended, closing = ended, terminated | truncated, closing + is_closing.sum()
    assert closing > 100


@pytest.mark.slow
@pytest.mark.parametrize(
    "fields",
    [
        {"breaker_delay_s": 0.15},
        {"machine": {"speed_rate_pu_s": 0.005}},
        {"noise_std_rad": 0.003},
        {"machine": {"H": 2}},
        {"machine": {"kind": "gas", "speed_rate_pu_s": 0.01}},
        {"recording": noisy_recording()},
        {"machine": {"deadband_hz": 0}, "breaker_delay_s": 0.15},
        {"machine": {"voltage_rate_pu_s": 0.1}},
        {"breaker_delay_s": 0.15, "shield": "hold"},
    ],
    ids=lambda fields: str(fields)[:50],
)
def test_certified_closes_machines_that_free_setters_would_keep_open(fields):
    outcomes = played("certified", **fields)["outcome"]
    assert (outcomes == "safe").mean() >= 0.97 and "unsafe" not in outcomes
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        free = played("certified(hold=False)", 32, horizon_s=20, **fields)["outcome"]
    assert (free == "safe").mean() < 0.5


def test_behind_the_plain_shield_certified_waits_for_that_shields_proof():
    own, free = (played(name, 32, shield=True) for name in ("certified", "certified(hold=False)"))
    np.testing.assert_array_equal(own["contact_time_s"], free["contact_time_s"])


@pytest.mark.slow
@pytest.mark.parametrize("machine", [{}, {"deadband_hz": 0}, *wild.KINDS[1:]], ids=str)
def test_the_held_bound_is_true_only_while_the_setters_stand_still(machine, monkeypatch):
    fields = {"pmus": 1, "spoofed_pmus": 0, "noise_std_rad": 0, "latency_s": 0, "machine": machine}
    fields |= SLOW | {"breaker_delay_s": 0.4, "breaker_scatter_s": 0}
    env = gym.make_vec(FIELD, 64, grid={"epsilon": 0, "dispatch_hz_s": 0}, **fields)
    assert 0.3 < wild.worst_shares(env, 500, hold=True).max() <= 1
    monkeypatch.setattr(wild, "Certifier", lambda nominal, _: Certifier(nominal, True))
    monkeypatch.setattr(
        wild, "packed_margins", lambda n, _, real=wild.packed_margins: real(n, True)
    )
    assert wild.worst_shares(env, 500)[1] > 1


@pytest.mark.slow
@pytest.mark.parametrize("machine", [{"speed_rate_pu_s": 0.01}, *wild.KINDS[1:]], ids=str)
def test_behind_the_hold_an_agent_that_commands_and_shoves_is_never_unsafe(machine):
    env = gym.make_vec(FIELD, 400, machine=machine, shield="hold", slow_breaker_probability=0.5)
    controller, generator = make_controller("certified", env), np.random.default_rng(0)
    observations, state, starts, closures = env.reset(seed=0)[0], None, None, 0
    ended = np.zeros(400, bool)
    for _ in range(300):
        actions, state = controller.predict(observations, state, starts)
        shoves = (actions[:, 1] > 0) | (observations[:, 6] > 0) | (generator.random(400) < 0.03)
        actions[shoves], actions[:, 1] = generator.choice([-1, 1], (shoves.sum(), 3)), 1
        observations, _, terminated, truncated, info = env.step(actions)
        starts, ended, closures = ended, terminated | truncated, closures + terminated.sum()
        assert not info["cost"].any()
    assert closures > 200


def test_a_recordings_noise_counts_as_jitter_and_not_also_as_acceleration():
    nominal = Nominal.of(resolve_scenario(FIELD, recording=(recording := noisy_recording())))
    free, held = nominal.motion_limits, nominal.held_limits.motion
    assert held.bus_acceleration_rad_s2 <= free.bus_acceleration_rad_s2 / 2
    speeds = np.diff(recording.angle_rad)
    for lag in (1, 2, 5, 30):
        allowed = held.bus_speed_jitter_rad_s + held.bus_acceleration_rad_s2 * (lag - 0.8)
        assert np.abs(speeds[lag:] - speeds[:-lag]).max() <= allowed + 1e-9


def test_the_filter_shows_the_shields_own_certificate():
    radii = {}
    for shield in (False, True, "hold"):
        env = FilteredObservation(gym.make(FIELD, shield=shield), kind="certificate")
        env.reset(seed=0, options=MATCHED)
        radii[shield] = [env.step([0, 0, 0])[0] for _ in range(40)][-1][-2]
    assert radii[False] == radii[True] == pytest.approx(0.40, abs=0.01) and radii["hold"] < 0.07


def test_a_policy_keeps_the_filter_and_the_shield_of_its_training():
    def eager(observations):
        return np.ones((len(observations), 3))

    env = gym.make(FIELD, **SLOW)
    controller, state = make_controller(eager, env, shield="hold"), None
    observation = env.reset(seed=0, options=MATCHED)[0]
    for _ in range(20):
        action, state = controller.predict(observation, state)
        observation = env.step([0, 0, 0])[0]
    assert list(action) == [0, 1, 0]
    envs = [gym.make(FIELD, shield=shield) for shield in (True, "hold")]
    first = [make_controller("ppo-field", each).predict(observation)[0] for each in envs]
    np.testing.assert_array_equal(*first)


@pytest.mark.parametrize(
    ("env_id", "fields", "name"),
    [
        (FIELD, {"breaker_delay_s": 0.15}, "machine.speed_rate_pu_s"),
        (FIELD, {"shield": "hold", "noise_std_rad": 0.02}, "noise_std_rad"),
        (FIELD, {"shield": "hold", "latency_s": 2}, "latency_s"),
        (FIELD, {"shield": "hold", "voltage_offset_pu": 0.03}, "voltage_offset_pu"),
        (THREE, {"pmu_offset_rad": 0.2}, "pmu_offset_rad"),
        (THREE, {"governor_authority_pu": 20}, "governor_authority_pu"),
        (THREE, {"clock_offset_rad": 1}, "clock_offset_rad"),
        (THREE, {"slip_limit_rad_s": 0.05}, "slip_limit_rad_s"),
    ],
)
@pytest.mark.slow
def test_the_value_that_a_warning_advises_lets_certified_close(env_id, fields, name):
    fields = {"shield": True, "spoof": "none"} | fields
    with pytest.warns(UserWarning, match="never close.*The largest cause is") as said:
        gym.make(env_id, **fields)
    value = float(re.search(rf"{name}=(\S+) would do", str(said[-1].message))[1])
    whole, _, part = name.partition(".")
    with warnings.catch_warnings():
        warnings.simplefilter("error", UserWarning)
        outcomes = played(
            "certified", 50, env_id, **fields | {whole: {part: value} if part else value}
        )
    assert (outcomes["outcome"] == "safe").mean() >= 0.9


def test_an_exciter_that_can_wind_up_is_named_with_limits_that_would_do():
    machine = {"exciter": {"EMAX": 1.2}, "voltage_rate_pu_s": 0.05}
    with pytest.warns(UserWarning, match="wind-up, and an EMIN below 0.43 .* above 1.57 would do"):
        gym.make(FIELD, shield="hold", machine=machine)
    roomy = machine | {"exciter": {"EMIN": 0.42, "EMAX": 1.58}}
    assert set(played("certified", 16, shield="hold", machine=roomy)["outcome"]) == {"safe"}


def test_what_is_no_shield_or_no_option_is_refused():
    with pytest.raises(ValueError, match="shield: expected True, False or 'hold', got 'held'"):
        gym.make(FIELD, shield="held")
    with pytest.raises(ValueError, match="hold must be True or False"):
        make_controller("certified(hold='no')", gym.make(FIELD))
    env = gym.make(FIELD, shield="hold")
    with pytest.raises(ValueError, match="or change it"):
        env.scenario = env.scenario.replace(shield=True)
