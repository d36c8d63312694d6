import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import CLOSE, HOLD, column, governor, infos_of, placed, wrapped
from hypothesis import given
from hypothesis import strategies as st

TIMES = np.cumsum(np.random.default_rng(1).uniform(0.5, 4, 60)) - 0.5
WANDER = 0.5 + 0.02 * np.sin(np.arange(60) ** 2)
LOADS = {
    "points": lambda t: np.interp(t, TIMES, WANDER),
    "near the limit": lambda t: 0.55 + 0.09 * np.sin(0.9 * t),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", LOADS)
def test_random_actions_for_120_s_match_scipy(name):
    load = LOADS[name]
    env = gym.make("GenSyncClean-v0", load=(TIMES, WANDER) if name == "points" else load)
    _, first = placed(env, 1.0, -6.0)
    actions = governor(0, 1200)
    infos = infos_of(env, actions)
    assert len(infos) == 1200 and infos[-1]["truncated"]

    y = reference.steady_start(load(0), 1.0, -6.0)
    y[3] += reference.bus_speed(y, load(0), False) - reference.W0
    assert first["slip_rad_s"] == pytest.approx(-6.0)
    for step, (action, info) in enumerate(zip(actions, infos, strict=True)):
        y = reference.advance(y, 0.1 * step, 0.1 * (step + 1), load, action[0])
        slip = y[3] - reference.bus_speed(y, load(info["time_s"]), False)
        assert abs(wrapped(info["phase_error_rad"] - (y[2] - y[4]))) < 1e-4
        assert abs(info["slip_rad_s"] - slip) < 1e-3


@pytest.mark.slow
def test_the_random_load_drives_the_same_equations():
    fine = gym.make("GenSync-v0", control_period_s=0.005, horizon_s=40).unwrapped
    fine.reset(seed=5)
    loads = [fine.batch.field("grid.leader_power")[0]]
    for _ in range(8000):
        fine.step(HOLD)
        loads.append(fine.batch.field("grid.leader_power")[0])
    assert np.abs(np.array(loads) - 0.5).max() <= 0.02
    assert np.abs(np.diff(loads)).max() == pytest.approx(0.01 * 0.005)

    env = gym.make("GenSync-v0", horizon_s=40).unwrapped
    _, info = env.reset(seed=5)
    y = reference.steady_start(0.5, 0, 0)
    for index, name in enumerate(
        ["leader_angle", "leader_speed", "follower_angle", "follower_speed"]
    ):
        y[index] += env.batch.field(f"grid.{name}")[0]
    y[4] += env.batch.field("grid.bus_angle")[0]
    info = infos_of(env, [HOLD] * 400)[-1]
    times = np.arange(8001) * 0.005
    for start in range(40):
        y = reference.advance(y, start, start + 1, lambda t: np.interp(t, times, loads), 0)
    assert abs(wrapped(info["phase_error_rad"] - (y[2] - y[4]))) < 1e-4


def test_the_leader_starts_in_its_stationary_motion():
    envs = gym.make_vec("GenSync-v0", 2000, horizon_s=400)
    envs.reset(seed=0)

    def spreads():
        return [envs.batch.field(f"grid.{name}").std() for name in ("leader_angle", "leader_speed")]

    at_start = spreads()
    for _ in range(2000):
        envs.step(np.tile(HOLD, (2000, 1)))
    assert at_start == pytest.approx(spreads(), rel=0.12)


@given(delay=st.floats(0, 0.5), action=st.floats(-1, 1))
def test_the_contacts_meet_exactly_one_delay_after_the_command(delay, action):
    env = gym.make("GenSyncClean-v0", breaker_delay_s=delay, load=0.5)
    placed(env, 0.1, 0.3)
    last = infos_of(env, [[action, -1], [action, 1]] + [[action, -1]] * 9)[-1]
    y = reference.advance(
        reference.steady_start(0.5, 0.1, 0.3), 0, 0.1 + delay, lambda t: 0.5, action
    )
    assert last["terminated"] and last["breaker_closed"]
    assert last["time_s"] == last["contact_time_s"] == pytest.approx(0.1 + delay, abs=1e-9)
    assert last["contact_phase_error_rad"] == pytest.approx(y[2] - y[4], abs=1e-6)
    assert last["contact_slip_rad_s"] == pytest.approx(y[3] - reference.W0, abs=1e-6)


def test_a_command_on_the_last_step_is_judged():
    env = gym.make("GenSyncClean-v0", horizon_s=0.3, breaker_delay_s=0.25)
    placed(env)
    last = infos_of(env, [HOLD, HOLD, CLOSE])[-1]
    assert (last["terminated"], last["truncated"], last["outcome"]) == (True, False, "safe")
    assert last["time_s"] == pytest.approx(0.45)


def test_phase_dependent_damping_matches_scipy():
    from scipy.integrate import solve_ivp

    ripple, w0 = 0.3, reference.W0
    env = gym.make("GenSyncPhaseDamping-v0", damping_ripple=ripple, load=0.5)
    placed(env, 0.7, -3.0)
    infos = infos_of(env, [[0.4, -1]] * 500)

    def rates(t, y):
        damping = reference.D0 * (1 + ripple * np.sin(y[[0, 2]] + w0 * t))
        drives = [-0.01 * y[0] - 0.5, reference.D0 * w0 + 0.4] - damping * y[[1, 3]]
        return [y[1] - w0, drives[0], y[3] - w0, drives[1]]

    delta1 = reference.steady_start(0.5, 0, 0)[0]
    start, times = [delta1, w0, delta1 + 0.7, w0 - 3], column(infos, "time_s")
    y = solve_ivp(rates, (0, times[-1]), start, "DOP853", times, rtol=1e-12, atol=1e-10).y
    assert np.abs(wrapped(column(infos, "phase_error_rad") - y[2] + y[0])).max() < 1e-5
    assert np.abs(column(infos, "slip_rad_s") - y[3] + y[1]).max() < 1e-5
