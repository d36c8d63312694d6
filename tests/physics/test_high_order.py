import gymnasium as gym
import numpy as np
import pytest
from appendix import W0, Appendix, System
from helpers import CLOSE, HOLD, column, governor, infos_of, placed, wrapped
from scipy.integrate import solve_ivp

from gym_gensync import DataSheet, closure_inrush, reduce_machine
from gym_gensync.plant.data_sheet import FOLLOWER_SHEET, LEADER_SHEET

ROUND_ROTOR = {"q_transient_reactance_pu": 0.6, "q_transient_time_s": 0.5}


def detailed(**overrides):
    settings = {"spoof": 0, "breaker_delay_s": 0, "load": 0.5, "after_close": "run"} | overrides
    return gym.make("GenSyncHighOrder-v0", **settings).unwrapped


def test_the_reduction_gives_the_papers_printed_digits():
    leader, follower = reduce_machine(LEADER_SHEET), reduce_machine(FOLLOWER_SHEET)
    assert [round(machine.field_power_pu, 4) for machine in (leader, follower)] == [0.6434, 0.4167]
    assert round(leader.reluctance_power_pu, 4) == 0.0742
    assert round(leader.q_damper_pu_s, 4) == 0.0656
    assert round(leader.d_damper_pu_s, 5) == 0.00548
    assert round(leader.damping_pu_s, 4) == 0.0531


def test_a_data_sheet_goes_into_the_second_order_plant_too():
    sheet = DataSheet(droop=0.04, inertia_pu_s2=0.5)
    ends = []
    for follower in (sheet, reduce_machine(sheet), {}):
        env = gym.make("GenSync-v0", follower=follower)
        env.reset(seed=0)
        ends.append(infos_of(env, governor(0, 20))[-1]["slip_rad_s"])
    assert ends[0] == ends[1] != ends[2]


def test_the_initial_state_is_a_stable_equilibrium():
    env = detailed()
    placed(env)
    system = System(env, lambda t: 0.5)
    assert np.abs(system.rates(0, system.start, 0, False)).max() < 1e-6

    def differences(unit):
        ahead, behind = (system.rates(0, system.start + h * unit, 0, False) for h in (1e-6, -1e-6))
        return (ahead - behind) / 2e-6

    jacobian = np.column_stack([differences(unit) for unit in np.eye(30)])
    # Nothing acts on the free follower's angle.
    kept = np.arange(30) != 15
    assert np.linalg.eigvals(jacobian[kept][:, kept]).real.max() < -0.02
    infos = infos_of(env, [HOLD] * 300)
    assert np.abs([column(infos, "phase_error_rad"), column(infos, "slip_rad_s")]).max() < 1e-8


@pytest.mark.slow
@pytest.mark.parametrize(("joined", "changes"), [(False, {}), (True, {}), (True, ROUND_ROTOR)])
def test_trajectories_match_radau(joined, changes):
    def load(t):
        return np.interp(t, [0, 0.25, 2.25, 6.25], [0.5, 0.5, 0.52, 0.48])

    env = detailed(load=load, leader=changes, follower=changes)
    placed(env, 0.3, 0.2 if joined else -5.0)
    system = System(env, load)
    actions = np.repeat(governor(3, 16, joined), 5, axis=0) * [0.1 if joined else 1, 1]
    infos, y = infos_of(env, actions), system.start
    for step in range(0, len(actions), 5):
        now, arguments = 0.1 * (step + 5), (actions[step, 0], joined)
        span = (now - 0.5, now)
        y = solve_ivp(system.rates, span, y, "Radau", args=arguments, rtol=1e-7, atol=1e-9).y[:, -1]
        bus, info = system.bus_angle(now, y, joined), infos[step + 4]
        nudged = y + 1e-6 * system.rates(now, y, *arguments)
        bus_speed = (system.bus_angle(now + 1e-6, nudged, joined) - bus) / 1e-6
        assert abs(wrapped(info["phase_error_rad"] - y[15] + bus)) < 1e-3
        assert info["slip_rad_s"] == pytest.approx(y[16] - bus_speed, abs=1e-3)
        assert info["leader_power_pu"] == pytest.approx(
            system.leader.power(y, y[0] - bus), abs=1e-3
        )


def test_shrinking_the_fast_time_constants_gives_the_second_order_model():
    def distance(scale):
        sheets = {}
        for name, sheet in (("leader", LEADER_SHEET), ("follower", FOLLOWER_SHEET)):
            times = {
                key: scale * value
                for key, value in sheet
                if key.endswith(("time_s", "lag_s", "lead_s"))
            }
            faster = {"actuator_gain_per_s": 200 / scale, "feedback_gain_s": 0.02 * scale}
            sheets[name] = sheet.replace(stator_resistance_pu=0.009 * scale**2, **times, **faster)
        phases = []
        for plant in ("high_order", "second_order"):
            # The load starts level: the follower is placed against the bus speed, and under a
            # ramp the two models' bus speeds differ at its first instant however fast they are.
            env = detailed(plant=plant, load=([0.2, 2.2, 6.2], [0.5, 0.52, 0.48]), **sheets)
            placed(env, 0.0, 0.1)
            actions = [[0.02, -1]] * 10 + [[0.02, 1]] * 90
            phases.append(column(infos_of(env, actions), "phase_error_rad")[20:])
        return np.abs(phases[0] - phases[1]).max()

    distances = [distance(scale) for scale in (0.25, 0.05, 0.01)]
    assert distances[0] > 3 * distances[1] > 9 * distances[2]
    assert distances[2] < 0.01


@pytest.mark.parametrize(("phase", "slip"), [(0.17, 0.4), (-0.8, 0.0), (np.pi, -2.0)])
def test_the_inrush_matches_the_full_model_in_scipy(phase, slip):
    env = detailed()
    placed(env)
    machine, idle = Appendix(FOLLOWER_SHEET), System(env, lambda t: 0.5).start[15:]
    idle[:2], idle[9:11] = (phase, slip), -slip / (0.05 * W0)

    def current(y):
        return (machine.stator_flux(y, (0, 0)) - y[15:]) / [machine.xd2, machine.xq2]

    def rates(t, y):
        turning = (W0 + y[1]) * np.array([y[16], -y[15]])
        stator = turning + W0 * (np.array([np.sin(y[0]), np.cos(y[0])]) + machine.rs * current(y))
        return [*machine.rates(y[:15], current(y), 1, 0), *stator]

    start, times = [*idle, *machine.stator_flux(idle, (0, 0))], np.linspace(0, 0.1, 2001)
    states = solve_ivp(rates, (0, 0.1), start, "LSODA", times, rtol=1e-8, atol=1e-10).y.T
    currents = np.array([current(y) for y in states])
    torques = states[:, 15] * currents[:, 1] - states[:, 16] * currents[:, 0]
    expected = [np.hypot(*currents.T).max(), np.abs(torques).max()]
    assert list(closure_inrush(phase, slip)) == pytest.approx(expected, rel=3e-3)


def test_a_perfect_closure_draws_no_current():
    assert closure_inrush(0.0).peak_current_pu < 1e-9
    env = detailed()
    placed(env)
    assert abs(infos_of(env, [CLOSE] * 10)[-1]["follower_power_pu"]) < 1e-8


def test_each_closure_of_many_has_the_inrush_that_it_has_alone():
    phases, slips = np.random.default_rng(0).normal(size=(2, 70))
    alone = [closure_inrush(phase, slip) for phase, slip in zip(phases, slips, strict=True)]
    np.testing.assert_array_equal(np.transpose(closure_inrush(phases, slips)), alone)
