"""The reference controllers on real machines."""

import gymnasium as gym
import numpy as np
import pytest

from gym_gensync import make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out

FIELD = "GenSyncField-v0"
KINDS = ("diesel", "gas", "steam", "hydro")
# Beyond the episodes that any tuning has seen.
SEED = VALIDATION_SEED + 10**7
of_jumps = pytest.mark.filterwarnings("ignore:.*cannot allow for this load's jumps")


def played(name, episodes=500, **fields):
    env = gym.make_vec(FIELD, episodes, **fields)
    return roll_out(env, make_controller(name, env), SEED)


def rate(episodes, outcome):
    return (episodes["outcome"] == outcome).mean()


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("name", ["oracle", "pulse", "autosync"])
def test_an_honest_interconnection_is_closed_safely(name, kind):
    assert rate(played(name, machine=kind, spoof="none"), "safe") >= 0.99


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_under_spoofs_the_vote_and_the_certificate_are_safe_and_one_pmu_is_not(kind):
    certified = played("certified", machine=kind)
    assert rate(certified, "safe") >= 0.97 and not rate(certified, "unsafe")
    assert rate(played("median", machine=kind), "safe") >= 0.97
    assert rate(played("pulse", machine=kind), "unsafe") > 0.1


@pytest.mark.parametrize("name", ["pulse", "autosync", "median"])
def test_no_controller_trusts_the_first_estimate_of_the_slip(name):
    """The follower starts in phase, and on a bus that is off nominal it seems to be in step."""
    env = gym.make_vec(FIELD, 500, spoof="none", grid={"dispatch_hz_s": 0.004})
    controller, state = make_controller(name, env), None
    matched = {"phase_error_rad": 0, "slip_rad_s": 0.5, "voltage_error_pu": 0.025}
    observations, _ = env.reset(seed=0, options=matched)
    slips = observations[:, env.observation_names.index("slip_estimate_rad_s")]
    assert (abs(slips - 0.1) < 0.1).sum() > 10
    for _ in range(10):
        actions, state = controller.predict(observations, state)
        observations, *_, info = env.step(actions)
        assert not info["cost"].any()


@pytest.mark.slow
@of_jumps
def test_certified_is_seldom_unsafe_on_the_island():
    episodes = played("certified", 4000, grid="island")
    assert rate(episodes, "unsafe") <= 0.01 and rate(episodes, "safe") >= 0.97


@pytest.mark.slow
def test_one_policy_closes_all_four_machines_sooner_than_pulse():
    learned, pulsed = (
        {key: np.concatenate([run[key] for run in runs]) for key in ("outcome", "contact_time_s")}
        for runs in (
            [played(name, 200, machine=k) for k in KINDS] for name in ("ppo-field", "pulse")
        )
    )
    assert rate(learned, "safe") >= 0.95 and not rate(learned, "unsafe")
    assert np.nanmedian(learned["contact_time_s"]) < np.nanmedian(pulsed["contact_time_s"])


@pytest.mark.parametrize("kind", KINDS)
def test_pulse_gives_whole_pulses_and_seldom_lets_the_machine_motor(kind):
    env = gym.make(FIELD, machine=kind, spoof="none")
    controller, state, moves = make_controller("pulse", env), None, []
    observation, _ = env.reset(seed=0, options={"slip_rad_s": -3.0})
    for _ in range(150):
        action, state = controller.predict(observation, state)
        observation, *_ = env.step(action * [1, 0, 1])
        moves.append(action[0])
    partial = [step for step, move in enumerate(moves[:-1]) if 0 < abs(move) < 1]
    assert moves.count(1) > 20 and all(moves[step + 1] == 0 for step in partial)
    assert (played("pulse", machine=kind, spoof="none")["contact_slip_rad_s"] < 0).mean() < 0.05


@pytest.mark.parametrize(
    "fields",
    [
        {"nominal_frequency_hz": 50},
        {"control_period_s": 0.02},
        {"control_period_s": 0.25, "latency_s": 0},
        {"machine": {"speed_rate_pu_s": 0.0005}},
        {"machine": {"deadband_hz": 0}},
        {"machine": {"deadband_hz": 0.1}},
        {"machine": {"H": 0.35, "governor": {"K": 6}}},
        {"machine": {"kind": "gas", "H": 3.5}},
        {"machine": {"kind": "steam", "H": 4.28, "governor": {"R": 0.04, "T1": 0.4, "T3": 6}}},
        {"machine": {"kind": "hydro", "H": 3, "governor": {"R": 0.06, "r": 0.4, "Tg": 0.2}}},
        {"machine": {"exciter": {"TA_TB": 0.05, "TB": 100, "K": 200, "TE": 0.5}}},
    ],
    ids=str,
)
@pytest.mark.parametrize("name", ["oracle", "pulse", "certified"])
def test_they_also_close_other_machines_at_other_sites(name, fields):
    assert rate(played(name, 100, spoof="none", **fields), "safe") >= 0.95


@pytest.mark.parametrize(("name", "least"), [("oracle", 0.95), ("pulse", 0.95), ("certified", 0.8)])
def test_a_governor_that_rings_leaves_the_certificate_little_room(name, least):
    episodes = played(name, 100, spoof="none", machine={"kind": "gas", "H": 2.5})
    assert rate(episodes, "safe") >= least and not rate(episodes, "unsafe")


@pytest.mark.parametrize("kind", KINDS)
def test_behind_the_shield_a_reckless_agent_is_never_unsafe(kind):
    env = gym.make_vec(FIELD, 500, machine=kind, shield=True, slow_breaker_probability=0.5)
    controller, generator = make_controller("autosync", env), np.random.default_rng(0)
    observations, state, closures = env.reset(seed=0)[0], None, 0
    for _ in range(400):
        actions, state = controller.predict(observations, state)
        actions = (actions + generator.normal(size=actions.shape)) * [1, 0, 1] + [0, 1, 0]
        observations, _, terminated, _, info = env.step(actions)
        assert not info["cost"].any()
        closures += terminated.sum()
    assert closures > 200


@pytest.mark.parametrize("name", ["paper", "robust", "ppo", "ppo-filtered", "ppo-shielded"])
def test_a_controller_for_the_papers_machine_says_why_it_cannot_run(name):
    with pytest.raises(ValueError, match="a real machine takes only movements of its set points"):
        make_controller(name, gym.make(FIELD))


@pytest.mark.parametrize("name", ["pulse", "ppo-field"])
def test_a_controller_for_real_machines_says_why_it_cannot_run(name):
    with pytest.raises(ValueError, match="use GenSyncField-v0"):
        make_controller(name, gym.make("GenSyncThreePmu-v0"))


@pytest.mark.parametrize(
    ("fields", "cause"),
    [
        ({"voltage_offset_pu": 0.03}, "never close.*voltage uncertain"),
        ({"slow_breaker_s": 2}, "never close.*breaker delay"),
        ({"grid": "island"}, "cannot allow for this load's jumps"),
    ],
)
def test_certified_says_what_it_cannot_prove(fields, cause):
    with pytest.warns(UserWarning, match=cause):
        make_controller("certified", gym.make(FIELD, **fields))
