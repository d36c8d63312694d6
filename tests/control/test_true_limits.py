"""No plant moves faster than its limits, and an unsafe closure on proof is always reported."""

import json
import math

import gymnasium as gym
import numpy as np
import pytest
import wild
from helpers import CLOSE

import gym_gensync
from gym_gensync import Nominal, evaluate, make_controller
from gym_gensync.cli import main
from gym_gensync.plant.field import limits as field_limits
from gym_gensync.plant.field.stress import Extremes
from gym_gensync.scenario.files import resolve_scenario

THREE, FIELD, HIGH = "GenSyncThreePmu-v0", "GenSyncField-v0", "GenSyncHighOrder-v0"
ALONE = {"pmus": 1, "spoofed_pmus": 0, "noise_std_rad": 0, "pmu_offset_rad": 0}
STILL = ALONE | {"breaker_delay_s": 0.2, "breaker_scatter_s": 0, "slow_breaker_probability": 0}
STILL |= {"voltage_noise_std_pu": 0, "voltage_offset_pu": 0, "start_voltage_error_pu": 0}
STILL |= {"grid": {"epsilon": 0, "dispatch_hz_s": 0, "voltage_std_pu": 0}, "latency_s": 0}


def limits_of(env_id, **fields):
    return Nominal.of(resolve_scenario(env_id, **fields)).motion_limits


@pytest.mark.slow
@pytest.mark.parametrize("plant", range(len(wild.PLANTS)), ids=wild.PLANTS)
def test_under_wild_actions_the_truth_is_in_the_set_or_the_user_was_told(plant):
    trials = [wild.trial(seed, steps=400)[1] for seed in range(plant, 56, len(wild.PLANTS))]
    driven = [shares.max() for shares in trials if not isinstance(shares, str)]
    assert len(driven) >= 3 and 0.3 < max(driven) <= 1


@pytest.mark.slow
def test_a_loop_that_winds_up_needs_the_search(monkeypatch):
    def worst():
        env = gym.make_vec(FIELD, 256, machine={"exciter": {"EMAX": 1.08}}, **STILL)
        return wild.worst_shares(env, 900).max()

    assert worst() <= 1
    monkeypatch.setattr(field_limits, "extremes", lambda *_: Extremes())
    assert worst() > 1


@pytest.mark.parametrize("machine", wild.KINDS)
def test_the_usual_machines_keep_their_linear_limits(machine, monkeypatch):
    searched = limits_of(FIELD, machine=machine, grid="island")
    monkeypatch.setattr(field_limits, "extremes", lambda *_, **__: Extremes())
    assert searched == pytest.approx(limits_of(FIELD, machine=machine, grid="island"), rel=1e-12)


def test_the_detailed_machines_keep_the_limits_of_their_reduced_models():
    assert limits_of(HIGH)[:6] == pytest.approx(
        (0.712553, 0.105799, 0.042581, 0, 1, 0.053052), 1e-4
    )


def test_an_islands_speed_follows_its_droop_away_from_the_nominal_load():
    fields = {"grid": "island", "load": 0.2, "nominal_load_pu": 0.5}
    env = gym.make_vec(FIELD, 8, observe="state", **fields)
    speeds = env.reset(seed=0)[0][:, env.observation_names.index("true_bus_speed_rad_s")]
    assert speeds == pytest.approx(0.05 * 0.3 * 120 * math.pi, 1e-5)
    assert speeds.max() < limits_of(FIELD, **fields).bus_speed_rad_s < 1.2 * speeds.max()


@pytest.mark.parametrize("damper", [1e-5, 1e-4, 1e-3])
def test_small_dampers_leave_the_bus_speed_the_rate_of_its_angle(damper):
    leader = {"q_damper_pu_s": damper, "d_damper_pu_s": damper}
    fields = {"leader": leader, "load": ([0, 10], [0.45, 0.55]), "start_slip_rad_s": 0}
    env = gym.make("GenSyncClean-v0", **fields)
    env.reset(seed=0, options={"phase_error_rad": 0})
    infos = [env.step([0, 0])[4] for _ in range(40)][5:]
    phase, slip = (
        np.array([info[key] for info in infos]) for key in ("phase_error_rad", "slip_rad_s")
    )
    np.testing.assert_allclose(slip[1:-1], (phase[2:] - phase[:-2]) / 0.2, atol=2e-3)


@pytest.mark.parametrize(
    ("env_id", "fields", "cause"),
    [
        (HIGH, {"integral_gain": 3}, "the leader hunts"),
        (HIGH, {"follower": {"inertia_pu_s2": 0.004}}, "the follower rings"),
        (FIELD, {"parameter_spread": 0.5}, "the machine's governor: this DEGOV1 is unstable"),
        ("GenSyncPhaseDamping-v0", {"nominal_frequency_hz": 1, "integral_gain": 1}, "ripple"),
    ],
)
def test_a_plant_with_no_limits_still_runs_but_is_never_certified(env_id, fields, cause):
    env = gym.make(env_id, pmus=3, **fields)
    with pytest.warns(UserWarning, match=f"certified can never close.*{cause}"):
        controller = make_controller("certified", env)
    observation, state = env.reset(seed=0, options={"phase_error_rad": 0, "slip_rad_s": 0})[0], None
    for _ in range(30):
        action, state = controller.predict(observation, state)
        observation = env.step(0 * action)[0]
        assert np.isfinite(action).all() and action[1] < 0


LIARS = {"spoofed_pmus": 3, "spoof": 0.5, "told": {"spoofed_pmus": 1, "horizon_s": 50}}
OF_LIARS = "3 of the PMUs lied, but it allows for 1"
FOOLED = {"phase_error_rad": 0.5, "slip_rad_s": 0}


def test_a_single_env_reports_what_its_shield_let_through():
    env = gym.make(THREE, shield=True, **LIARS)
    env.reset(seed=0, options=FOOLED)
    with pytest.warns(UserWarning, match=f"shield allowed an unsafe closure.*{OF_LIARS}"):
        infos = [env.step(CLOSE)[4]]
        while not infos[-1]["cost"]:
            infos.append(env.step(CLOSE)[4])
    assert [info.get("failed_assumption") for info in infos[-2:]] == [None, OF_LIARS]


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"after_close": "run"},
        {"info": "numeric"},
        {"shield": "hold"},
        {"autoreset_mode": "SameStep"},
    ],
    ids=str,
)
def test_a_vector_env_warns_once_and_marks_every_such_closure(more):
    """Half of the slots have an honest episode, which runs in a batch of its own."""
    env = gym.make_vec(THREE, 6, **{"shield": True} | LIARS | more)
    env.reset(
        seed=0, options={"phase_error_rad": [0.5, 0] * 3, "slip_rad_s": 0, "spoof": [0.5, 0] * 3}
    )
    unsafe = marked = 0
    with pytest.warns(UserWarning, match=OF_LIARS) as said:
        for _ in range(15):
            info = env.step(np.tile(CLOSE, (6, 1)))[4]
            info = info.get("final_info", info)
            unsafe += np.count_nonzero(info["cost"])
            if "failed_assumption" in info:
                np.testing.assert_array_equal(info["_failed_assumption"], info["cost"] > 0)
                marked += list(info["failed_assumption"]).count(OF_LIARS)
    assert len(said) == 1 and unsafe >= 2
    assert marked == (0 if "info" in more else unsafe)


def test_the_env_for_stable_baselines_reports_it_too():
    pytest.importorskip("stable_baselines3")
    env = gym_gensync.GenSyncVecEnv(
        THREE, 2, shield=True, start_phase_error_rad=0.5, start_slip_rad_s=0, **LIARS
    )
    env.seed(0), env.reset()
    with pytest.warns(UserWarning, match=OF_LIARS):
        infos = [info for _ in range(15) for info in env.step(np.tile(CLOSE, (2, 1)))[3]]
    assert {info.get("failed_assumption") for info in infos if info["cost"]} == {OF_LIARS}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "fields", "cause"),
    [
        ("ppo-shielded", LIARS, OF_LIARS),
        ("certified", {"clock_offset_rad": 1.0, "told": {"clock_offset_rad": 0, "spoof": "none"}},
         "clock_offset_rad is 1, but it was told 0"),
        ("certified", {"load": ([6.53, 6.53], [0.5, 0.55]), "horizon_s": 7},
         "the load makes jumps, which no limit of the bus's motion covers"),
    ],
)  # fmt: skip
@pytest.mark.filterwarnings("ignore:.*cannot allow for this load's jumps")
def test_an_evaluation_names_the_assumption_that_failed(name, fields, cause):
    with pytest.warns(UserWarning, match=f"'{name}' made .* An assumption failed: {cause}$"):
        result = evaluate([name, "autosync"], THREE, episodes=520, **fields)
    rows, figures = result.episodes, result.summary["controllers"]
    is_failure = (rows["controller"] == name) & (rows["outcome"] == "unsafe")
    assert list(rows["failed_assumption"]) == list(np.where(is_failure, cause, ""))
    assert figures[name]["failed_assumptions"] == {cause: figures[name]["unsafe"]["count"]}
    assert (
        figures["autosync"]["unsafe"]["count"] and "failed_assumptions" not in figures["autosync"]
    )


@pytest.mark.slow
def test_the_files_hold_it_too(tmp_path):
    with pytest.warns(UserWarning, match=OF_LIARS):
        evaluate(["autosync", "certified"], THREE, episodes=3, out=tmp_path, **LIARS)
    header, first, *_, last = (tmp_path / "episodes.csv").read_text().splitlines()
    assert header.endswith(",failed_assumption") and first.endswith(",")
    assert last.endswith(f',"{OF_LIARS}"')
    summary = json.loads((tmp_path / "summary.json").read_text())
    assert summary["controllers"]["certified"]["failed_assumptions"] == {OF_LIARS: 3}
    assert f"An assumption failed: {OF_LIARS}" in (tmp_path / "report.html").read_text("utf-8")


def test_a_plant_whose_limits_are_false_is_named(monkeypatch):
    plant = type(resolve_scenario(THREE).plant_model)
    timid = limits_of(THREE)._replace(follower_acceleration_rad_s2=0.0)
    monkeypatch.setattr(plant, "motion_limits", lambda *_: timid)
    env = gym.make(THREE, shield=True, governor_authority_pu=20, spoof="none")
    env.reset(seed=0, options={"phase_error_rad": 0, "slip_rad_s": 0})
    for _ in range(10):
        env.step([0, 0])
    with pytest.warns(UserWarning, match="moved faster than the motion_limits of plant='second_o"):
        assert env.step([1, 1])[4]["cost"]


@pytest.mark.slow
def test_a_plotted_episode_reports_it_too(empty_folder, capsys):
    told = ("--set", "spoofed_pmus=3", "--set", "spoof=0.5", "--set", "told.spoofed_pmus=1")
    assert not main(["run", "--env", THREE, "--controller", "certified", *told])
    assert f"An assumption failed: {OF_LIARS}" in capsys.readouterr().err
