"""Steering that is designed for the machine at hand."""

import gymnasium as gym
import numpy as np
import pytest
import wild
from gym_gensync.controllers.gains import Gains, linear_design
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from gym_gensync import RealMachine, make_controller
from gym_gensync.evaluation.rollout import VALIDATION_SEED, roll_out
from gym_gensync.plant.field.response import loops_of

FIELD, SEED = "GenSyncField-v0", VALIDATION_SEED + 10**7
SLOW_STEAM = RealMachine(
    kind="steam", H=4.26, governor={"R": 0.08, "T1": 2, "T2": 3, "T3": 15, "Dt": 0.4}
)
SLOW_PID = RealMachine(
    kind="gas", governor={"model": "GGOV1", "Kpgov": 1.1, "Kigov": 0.25, "Tb": 0.3}
)
HARD = {
    "slow steam": SLOW_STEAM,
    "slow PID": SLOW_PID,
    "ringing steam": RealMachine(kind="steam", H=4.2, governor={"T1": 10, "T2": 6, "T3": 6}),
    "heavy": RealMachine(kind="steam", H=40),
    "quick PID": RealMachine(kind="gas", governor={"model": "GGOV1", "Kpgov": 18, "Kturb": 2.1}),
    "IEEEG1": RealMachine(kind="steam", H=2.6, governor="IEEEG1"),
    "IEESGO": RealMachine(kind="steam", governor="IEESGO"),
}


def safe_share(name, machine, episodes=100, **fields):
    env = gym.make_vec(FIELD, episodes, machine=machine, **{"spoof": "none"} | fields)
    return (roll_out(env, make_controller(name, env), SEED)["outcome"] == "safe").mean()


@pytest.mark.slow
@pytest.mark.parametrize("machine", HARD)
def test_machines_unlike_the_defaults_are_closed_safely(machine):
    assert safe_share("autosync", HARD[machine], horizon_s=80) >= 0.99
    assert safe_share("certified", HARD[machine], horizon_s=80, spoof="step") == 1
    assert safe_share("pulse", HARD[machine]) >= 0.93


def test_the_fixed_gains_hunt_where_the_designed_ones_do_not():
    fixed, designed = (
        safe_share(name, SLOW_STEAM, horizon_s=60)
        for name in ("autosync(steering='fixed')", "autosync")
    )
    assert fixed < 0.7 and designed == 1


@pytest.mark.slow
@settings(max_examples=8)
@given(
    st.floats(1, 20), st.floats(0.03, 0.1), st.floats(0.1, 5), st.floats(0.1, 1), st.floats(0, 0.08)
)
def test_any_stable_steam_unit_is_closed(inertia, droop, valve_s, prompt, band_hz):
    governor = {"R": droop, "T1": valve_s, "T2": 8 * prompt, "T3": 8}
    machine = RealMachine(kind="steam", H=inertia, governor=governor, deadband_hz=band_hz)
    assume(loops_of(machine, 0.2)[0].is_stable)
    assert safe_share("autosync", machine, 50) >= 0.96


@pytest.mark.parametrize("machine", [SLOW_STEAM, SLOW_PID, RealMachine(kind="hydro")], ids="sph")
def test_the_linear_design_alone_makes_a_stable_loop(machine):
    site = make_controller("autosync", gym.make(FIELD, machine=machine)).real.site
    own, (dynamics, inputs, _) = linear_design(site), site.loops[0].linear()
    size, speed = len(dynamics), np.eye(len(dynamics))[0]
    # The states are the loop's own, the phase and the set point, all on the scale of the speed.
    closed = np.zeros((size + 2, size + 2))
    closed[:size, :size], closed[:size, -1], closed[size, 0] = dynamics, inputs[:, 0], 1
    aim = -own.slip * np.r_[speed, own.phase_per_s, 0] - own.yielding_s * closed[0]
    closed[-1] = (aim - np.r_[-speed, 0, 1]) / 0.1 + closed[0]
    assert np.linalg.eigvals(closed).real.max() < -0.01


def test_a_setting_that_is_given_is_not_designed():
    env = gym.make(FIELD, machine=SLOW_STEAM)
    designed, told = make_controller("pulse", env), make_controller("pulse(settling=1.5)", env)
    fixed = make_controller("pulse(steering='fixed')", env)
    assert (told.settling, fixed.settling) == (1.5, 1.93) and designed.settling != 1.93


def test_gains_that_are_assigned_take_the_place_of_the_design():
    env = gym.make(FIELD, machine=SLOW_STEAM)
    own, fixed = (make_controller(name, env) for name in ("autosync", "autosync(steering='fixed')"))
    near = env.reset(seed=0, options={"phase_error_rad": 0.001, "slip_rad_s": 0})[0][None]
    arguments = near, np.array([0.01]), np.zeros(1)
    assert own.real.move_speed(*arguments) != fixed.real.move_speed(*arguments)
    own.real.gains = Gains()
    assert own.real.move_speed(*arguments) == fixed.real.move_speed(*arguments)


@pytest.mark.parametrize("name", ["autosync", "median", "certified", "oracle", "pulse"])
def test_an_unknown_steering_is_refused(name):
    with pytest.raises(ValueError, match="steering must be 'designed' or 'fixed'"):
        make_controller(name, gym.make(FIELD), steering="best")


@pytest.mark.slow
@pytest.mark.parametrize("hold", [False, True])
@pytest.mark.parametrize("machine", ["slow PID", "quick PID", "IEEEG1", "IEESGO"])
def test_the_certificate_holds_the_truth_with_each_governor(machine, hold):
    fields = {"pmus": 1, "spoofed_pmus": 0, "noise_std_rad": 0, "latency_s": 0, "spoof": "none"}
    fields |= {"breaker_delay_s": 0.4, "breaker_scatter_s": 0, "slow_breaker_probability": 0}
    env = gym.make_vec(
        FIELD, 64, machine=HARD[machine], grid={"epsilon": 0, "dispatch_hz_s": 0}, **fields
    )
    assert 0.3 < wild.worst_shares(env, 500, hold=hold).max() <= 1
