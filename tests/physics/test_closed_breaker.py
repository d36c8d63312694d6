import gymnasium as gym
import numpy as np
import pytest
import reference
from helpers import CLOSE, HOLD, column, governor, infos_of, placed, wrapped
from hypothesis import given
from hypothesis import strategies as st


def joined(**overrides):
    settings = {"after_close": "run", "breaker_delay_s": 0, "load": 0.5} | overrides
    return gym.make("GenSyncClean-v0", **settings)


@pytest.mark.parametrize(("phase", "slip"), [(0.05, 0.2), (0.25 * np.pi, -0.15), (-0.6, 0.3)])
def test_closing_and_load_sharing_match_scipy(phase, slip):
    def load(t):
        return 0.5 + 0.015 * np.sin(0.7 * t)

    env = joined(load=load, sharing_delay_s=20, sharing_fade_s=0, participation=0.4, horizon_s=40)
    placed(env, phase, slip)
    actions = governor(2, 400, 1.0) * [0.05, 1]
    infos = infos_of(env, actions)
    y, share = reference.steady_start(0.5, phase, slip), None
    for step, (action, info) in enumerate(zip(actions, infos, strict=True)):
        if step == 200:
            share, y[5] = 0.4, -reference.GAIN * y[0] - reference.D0 * reference.W0 + action[0]
        y = reference.advance(y, 0.1 * step, 0.1 * (step + 1), load, action[0], True, share)
        now = load(info["time_s"])
        bus = reference.bus_speed(y, now, True)
        expected = [
            wrapped(y[2] - y[4]),
            y[3] - bus,
            bus - reference.W0,
            *reference.powers(y, now, 1),
        ]
        names = ["phase_error_rad", "slip_rad_s", "bus_speed_rad_s"]
        found = [info[name] for name in (*names, "leader_power_pu", "follower_power_pu")]
        assert found == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("plant", ["second_order", "high_order"])
@given(phase=st.floats(-np.pi, np.pi), slip=st.floats(-3, 3), seed=st.integers(0, 99))
def test_the_powers_add_up_to_the_load_and_stay_finite(plant, phase, slip, seed):
    env = joined(plant=plant, load=([0, 9], [0.5, 0.55]), horizon_s=8)
    placed(env, phase, slip)
    infos = infos_of(env, governor(seed, 80, 0.3))
    held = infos[:-1] if infos[-1]["pole_slipped"] else infos
    total = column(held, "leader_power_pu") + column(held, "follower_power_pu")
    assert total == pytest.approx(0.5 + column(held, "time_s") / 180, abs=1e-9)
    numbers = [value for value in infos[-1].values() if isinstance(value, float)]
    assert np.isfinite(numbers).all() and infos[-1]["observation"] in env.observation_space


def test_a_quarter_pi_briefly_exceeds_the_frequency_limit_and_settles():
    env = joined()
    placed(env, 0.25 * np.pi)
    infos = infos_of(env, [CLOSE] * 1200)
    at_contact = reference.bus_speed(reference.steady_start(0.5, 0.25 * np.pi, 0), 0.5, True)
    assert infos[-1]["peak_bus_speed_rad_s"] == pytest.approx(at_contact - reference.W0, abs=1e-6)
    assert (
        infos[-1]["peak_bus_speed_rad_s"] > np.pi > np.abs(column(infos, "bus_speed_rad_s")).max()
    )
    assert infos[-1]["truncated"] and not infos[-1]["pole_slipped"]
    assert abs(infos[-1]["bus_speed_rad_s"]) < 0.05
    assert column(infos, "cost").sum() == 1


def test_half_a_pi_slips_a_pole_and_ends_the_episode():
    env = joined()
    placed(env, 0.5 * np.pi, -0.296)
    last = infos_of(env, [CLOSE] * 1200)[-1]
    assert last["terminated"] and last["pole_slipped"] and last["outcome"] == "unsafe"
    assert np.pi < last["peak_bus_speed_rad_s"] < np.inf


@pytest.mark.parametrize("plant", ["second_order", "high_order"])
@pytest.mark.parametrize("share", [0.5, 0.4])
def test_the_machines_share_the_load_without_a_bump(plant, share):
    env = joined(plant=plant, participation=share, horizon_s=500)
    placed(env)
    infos = infos_of(env, [CLOSE] + [HOLD] * 4999)
    powers = [infos[-1]["leader_power_pu"], infos[-1]["follower_power_pu"]]
    assert powers == pytest.approx([0.5 * (1 - share), 0.5 * share], abs=2e-3)
    assert np.abs(np.diff(column(infos, "follower_power_pu"))).max() < 0.005


def test_the_governor_acts_until_load_sharing_and_not_after():
    def follower_power(actions):
        env = joined(sharing_delay_s=5)
        placed(env)
        return column(infos_of(env, actions), "follower_power_pu")

    idle = follower_power([CLOSE] * 100)
    assert follower_power([[0.1, 1]] * 100)[40] > idle[40] + 0.02
    assert np.array_equal(follower_power([CLOSE] * 51 + [[1, 1]] * 49), idle)
