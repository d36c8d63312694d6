"""Real machines and their buses, against SciPy's Radau and against the theory of their noise."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import wrapped
from hypothesis import given, settings
from hypothesis import strategies as st
from standard_models import BY_MODEL, GOVERNORS, exciter, solve

from gym_gensync import Hygov, Interconnection, Island, RealMachine
from gym_gensync.plant.field.unit import unit_layout

FIELD, RATED = "GenSyncField-v0", 120 * np.pi
STILL_VOLTAGE = {"voltage_level_pu": 0, "voltage_std_pu": 0}
STILL_BUS = {"epsilon": 0, "dispatch_hz_s": 0} | STILL_VOLTAGE
IN_STEP = {"phase_error_rad": 0.0, "slip_rad_s": 0.0, "voltage_error_pu": 0.0}
TIMES = 0.1 * np.arange(101)
SPEEDS = ("phase_error_rad", "slip_rad_s")


def run(speed_moves, voltage_moves, names, **fields):
    env = gym.make(FIELD, **{"grid": STILL_BUS, "parameter_spread": 0} | fields)
    infos = [env.reset(seed=0, options=IN_STEP)[1]]
    moves = zip(speed_moves, voltage_moves, strict=True)
    infos += [env.step([speed, -1, voltage])[4] for speed, voltage in moves]
    return [np.array([info[name] for info in infos]) for name in names]


def one_step(size, rate=1.0):
    """The setter's actions and its positions, as it makes the step as fast as it can."""
    set_points = np.sign(size) * np.minimum(rate * TIMES, abs(size))
    return np.diff(set_points) / (0.1 * rate), set_points


def dead_time_s(machine):
    return getattr(machine.governor, "TD", getattr(machine.governor, "Teng", 0.0))


MACHINES = {kind: RealMachine(kind=kind) for kind in GOVERNORS} | {
    "diesel on its throttle": RealMachine(governor={"droop_control": 0, "TD": 0}),
    "gas at its heat limit": RealMachine(kind="gas", governor={"AT": 0.04, "Dturb": 0.5}),
    "damped steam": RealMachine(kind="steam", governor={"Dt": 1.0, "VMAX": 0.06}),
    "hydro with a slow gate": RealMachine(kind="hydro", governor={"VELM": 0.005}),
}
STAGES = {"T2": 0.05, "K1": 0.2, "K2": 0.1, "T5": 7, "K3": 0.3, "T6": 0.4, "K5": 0.2, "T7": 0.3}
MACHINES |= {
    name: RealMachine(kind="gas", governor={"model": name.split()[0]} | changes)
    for name, changes in {
        "GGOV1": {},
        "GGOV1 on its valve": {"Rselect": -2, "Kdgov": 2, "Tdgov": 0.3, "Tc": 0.05, "Dm": 0.5},
        "GGOV1 on its request": {"Rselect": -1, "Dm": -2, "Ropen": 0.01, "Rclose": -0.02},
        "GGOV1 at its limiters": {"Aset": 0.001, "Ldref": 0.025, "minerr": -0.004, "Vmin": 0.17},
        "GGOV1 on an engine": {"Rselect": 0, "Flag": 0, "Teng": 0.1, "Tb": 0},
        "IEEEG1": {},
        "IEEEG1 with four stages": STAGES | {"K7": 0.1, "Uo": 0.02, "Uc": -0.03},
        "IEESGO": {},
        "IEESGO with a lead": {"T1": 0, "T2": 0.1, "T6": 0, "PMAX": 0.04},
    }.items()
}


@pytest.mark.slow
@pytest.mark.parametrize("size", [0.002, -0.008])
@pytest.mark.parametrize("name", MACHINES)
def test_a_step_in_the_speeds_set_point_is_within_a_thousandth_of_radau(name, size):
    machine, (moves, set_points) = MACHINES[name].replace(speed_rate_pu_s=1), one_step(size)
    phase, slip = run(moves, 0 * moves, SPEEDS, machine=machine)
    model = BY_MODEL[machine.governor.model](machine, 0.0)
    speed = solve(model, TIMES, set_points, 0 * TIMES, dead_time_s(machine))
    assert abs(slip[-1]) > 0.3 * RATED * abs(size)
    assert np.abs(slip / RATED - speed(TIMES)).max() < 1e-3 * abs(size)
    turned = RATED * speed.antiderivative()(TIMES)
    assert np.abs(wrapped(phase - turned)).max() < 1e-3 * np.abs(turned).max()


@pytest.mark.parametrize(
    ("size", "rate"), [(0.01, 1), (0.1, 1), (-0.1, 1), (0.1, 0.16), (-0.1, 0.04), (0.05, 0.01)]
)
@pytest.mark.parametrize("kind", GOVERNORS)
def test_a_step_in_the_voltages_set_point_is_within_a_thousandth_of_radau(kind, size, rate):
    machine = RealMachine(kind=kind, voltage_rate_pu_s=rate, exciter={"EMAX": 1.2, "EMIN": 0.8})
    moves, set_points = one_step(size, rate)
    (voltage,) = run(0 * moves, moves, ["voltage_error_pu"], machine=machine)
    flux = solve(exciter(machine, 0.0), TIMES, set_points, 0 * TIMES)
    # The regulator winds up while the field is at its limit, so a slow winding overshoots.
    assert 0.8 < voltage[-1] / size < 1.4
    assert np.abs(voltage - (flux(TIMES) - 1)).max() < 1e-3 * abs(size)


@pytest.mark.slow
@settings(max_examples=6)
@given(st.sampled_from(list(GOVERNORS)), st.integers(0, 2**32))
def test_any_play_of_the_setter_is_within_a_thousandth_of_radau(kind, seed):
    machine, generator = RealMachine(kind=kind), np.random.default_rng(seed)
    moves = np.r_[np.ones(10), np.repeat(generator.uniform(-1, 1, 8), 5)]
    _, slip = run(moves, 0 * moves, SPEEDS, machine=machine)
    times, set_points = TIMES[:51], 0.1 * machine.speed_rate_pu_s * np.cumsum([0, *moves])
    speed = solve(GOVERNORS[kind](machine, 0.0), times, set_points, 0 * times, dead_time_s(machine))
    assert np.abs(slip / RATED - speed(times)).max() < 1e-3 * np.ptp(set_points)


@pytest.mark.parametrize("kind", ["diesel", "gas", "steam"])
def test_an_island_answers_its_load_as_radau_does(kind):
    island = Island(machine=kind, **STILL_VOLTAGE)
    loads = np.interp(TIMES, [1, 1.2], [0.5, 0.53])
    names, nothing = (*SPEEDS, "voltage_error_pu"), np.zeros(100)
    fields = {"grid": island, "load": lambda t: np.interp(t, TIMES, loads), "horizon_s": 11}
    phase, slip, voltage_error = run(nothing, nothing, names, **fields)
    machine = island.machine
    speed = solve(GOVERNORS[kind](machine, 0.5), TIMES, 0 * TIMES, loads, dead_time_s(machine))
    later, moved = TIMES > 1.25, RATED * np.abs(speed(TIMES)).max()
    assert np.abs(slip + RATED * speed(TIMES))[later].max() < 1e-3 * moved
    angle = RATED * speed.antiderivative()(TIMES) - island.Xd1 * (loads - 0.5)
    assert np.abs(wrapped(phase + angle)).max() < 1e-3 * np.abs(angle).max()
    flux = solve(exciter(machine, 0.5, 0.15, 1.2), TIMES, 0 * TIMES, loads)
    dip = flux(TIMES) - 0.15 * loads - 1
    assert np.abs(voltage_error + dip).max() < 1e-3 * np.abs(dip).max()


@pytest.mark.parametrize("kind", GOVERNORS)
@pytest.mark.parametrize("hertz", [50, 60])
def test_a_machine_that_is_left_alone_stays_where_it_began(kind, hertz):
    env = gym.make_vec(FIELD, 16, machine=kind, grid=STILL_BUS, nominal_frequency_hz=hertz)
    _, first = env.reset(seed=0)
    for _ in range(50):
        *_, last = env.step(np.tile([0, -1, 0], (16, 1)))
    for name in ("slip_rad_s", "voltage_error_pu"):
        np.testing.assert_allclose(last[name], first[name], atol=1e-9)
    assert 2 < np.abs(first["slip_rad_s"]).max() <= np.pi
    assert 0.07 < np.abs(first["voltage_error_pu"]).max() <= 0.1


@pytest.mark.parametrize("hertz", [50, 60])
def test_the_setters_move_at_their_rates_and_stop_at_their_ranges(hertz):
    machine = RealMachine(deadband_hz=0, speed_range_pu=0.02, voltage_range_pu=0.15)
    names, fields = ("slip_rad_s", "voltage_error_pu"), {"nominal_frequency_hz": hertz}
    moves = np.r_[np.ones(30), np.zeros(570), np.ones(600)]
    slip, voltage = run(moves, -moves, names, machine=machine, **fields)
    assert slip[[600, -1]] / (2 * np.pi * hertz) == pytest.approx([3 * 0.002, 0.02], rel=1e-3)
    assert voltage[[600, -1]] == pytest.approx([-3 * 0.01, -0.15], rel=1e-3)


def test_each_episode_draws_its_own_parameters_within_the_spread():
    env = gym.make_vec(FIELD, 2000, machine="hydro")
    env.reset(seed=0)
    drawn = {"rotor.H": 4.41, "governor.Tw": 1.25, "governor.r": 0.3, "exciter.K": 100}
    drawn |= {"winding.Td0": 5}
    unit = unit_layout(Hygov).views(env.batch.memory[:, env.batch.room.word_of("grid.own.step") :])
    factors = np.array([unit[name].ravel()[:2000] / drawn[name] for name in drawn])
    assert factors.min(axis=1) == pytest.approx(0.8, abs=0.002)
    assert factors.max(axis=1) == pytest.approx(1.2, abs=0.002)
    assert np.abs(np.corrcoef(factors) - np.eye(len(drawn))).max() < 0.1
    assert set(unit["governor.GMAX"].ravel()[:2000]) == {1.0}


def bus_courses(size, steps, **fields):
    """The bus's angle, speed and voltage, by step and slot."""
    env, rows = gym.make_vec(FIELD, size, **fields), []
    env.reset(seed=0)
    for _ in range(steps + 1):
        names = ("bus_angle", "bus_speed", "bus_voltage")
        rows.append([env.batch.field(f"grid.{name}").copy() for name in names])
        env.step(np.tile([0, -1, 0], (size, 1)))
    return np.swapaxes(rows, 0, 1)


def test_the_interconnection_has_the_statistics_of_its_model():
    bus = Interconnection(dispatch_hz_s=0, voltage_level_pu=0)
    angle, speed, voltage = bus_courses(4000, 100, grid=bus)
    hertz = speed / (2 * np.pi)
    assert hertz[[0, -1]].std(axis=1) == pytest.approx(bus.epsilon / np.sqrt(2 * bus.c1), rel=0.04)
    assert (hertz[10] - hertz[0]).std() == pytest.approx(bus.epsilon, rel=0.04)
    forecast_error = (angle[50] - angle[0] - 5 * speed[0]) / (2 * np.pi)
    assert forecast_error.std() == pytest.approx(bus.epsilon * np.sqrt(5**3 / 3), rel=0.04)
    assert voltage[[0, -1]].std(axis=1) == pytest.approx(bus.voltage_std_pu, rel=0.04)
    assert np.corrcoef(voltage[0], voltage[-1])[0, 1] == pytest.approx(np.exp(-10 / 60), abs=0.02)


def test_a_dispatch_moves_the_frequency_as_its_equation_says():
    bus = Interconnection(epsilon=0)
    _, speed, _ = bus_courses(300, 200, grid=bus)
    rate = np.gradient(speed, 0.1, axis=0)
    lacking = np.gradient(rate, 0.1, axis=0) + bus.c1 * rate + bus.c2 * speed
    change_hz_s = 0.1 * lacking[2:-2].sum(axis=0) / (2 * np.pi)
    dispatched = np.abs(change_hz_s) > 1e-7
    assert 1 <= dispatched.sum() <= 15 and np.abs(change_hz_s).max() <= bus.dispatch_hz_s
    assert 0.01 < speed.std() / (2 * np.pi) < 0.05


@pytest.mark.parametrize("grid", ["interconnection", "island"])
@pytest.mark.parametrize("period_s", [0.025, 0.5])
def test_the_bus_does_not_depend_on_the_control_period(grid, period_s):
    usual = bus_courses(8, 100, grid=grid)[:, -1]
    other = bus_courses(8, round(10 / period_s), grid=grid, control_period_s=period_s)[:, -1]
    np.testing.assert_allclose(other, usual, atol=1e-3 if grid == "island" else 1e-9)
