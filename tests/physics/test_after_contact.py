"""A real machine from contact on, against coupled coils and against the droop's closed form."""

import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from circuits import RATED, closure
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync import RealMachine, evaluate, make_controller
from gym_gensync.evaluation.rollout import roll_out
from gym_gensync.plant.field.governors import GOVERNORS

FIELD = "GenSyncField-v0"
STILL_VOLTAGE = {"voltage_level_pu": 0, "voltage_std_pu": 0}
SITE = {"grid": {"epsilon": 0, "dispatch_hz_s": 0} | STILL_VOLTAGE, "parameter_spread": 0}
SITE |= {"breaker_delay_s": 0, "breaker_scatter_s": 0, "slow_breaker_probability": 0}
KINDS = ("diesel", "gas", "steam", "hydro")
CLOSE = [0, 1, 0]


class Closer:
    def predict(self, observations, **_):
        return np.tile(CLOSE, (len(observations), 1)), None


def start(phase, slip, voltage):
    return {"phase_error_rad": phase, "slip_rad_s": slip, "voltage_error_pu": voltage}


def closed(errors, episodes=1, **fields):
    starts = {f"start_{name}": value for name, value in start(*errors).items()}
    return roll_out(gym.make_vec(FIELD, episodes, **SITE | starts | fields), Closer(), 0)


def run_on(errors, steps, action=CLOSE, **fields):
    env, infos = gym.make(FIELD, after_close="run", **SITE | fields), []
    env.reset(seed=0, options=start(*errors))
    for _ in range(steps):
        _, reward, terminated, _, info = env.step(action)
        infos.append(info | {"reward": reward})
        if terminated:
            break
    return infos


def without_damping(kind):
    """The reference's governors count the speed from that at contact, and have no dead time."""
    plain = {"diesel": {"TD": 0}, "hydro": {"Dturb": 0}}.get(kind, {})
    return RealMachine(kind=kind, governor=plain)


@pytest.mark.parametrize("errors", [(0.15, 0.4, 0.04), (-0.6, -0.2, -0.05)])
@pytest.mark.parametrize("kind", KINDS)
def test_the_swing_is_that_of_coupled_coils(kind, errors):
    machine, times = without_damping(kind).replace(reverse_power_s=10), 0.02 * np.arange(1, 101)
    infos = run_on(errors, 100, machine=machine, control_period_s=0.02)
    powers = closure(machine, *errors, times, with_stator=False)[0]
    apart = np.array([info["follower_power_pu"] for info in infos]) - powers
    assert np.abs(apart).max() < 0.01 * np.abs(powers).max()


@pytest.mark.parametrize(
    "errors", [(0.17, 0.1, 0.0), (0.0, 0.4, 0.0), (0.0, 0.0, 0.05), (2, 1, -0.1)]
)
@pytest.mark.parametrize("kind", ["diesel", "steam", "hydro"])
def test_the_peaks_are_those_of_coupled_coils_with_their_stator(kind, errors):
    machine, times = without_damping(kind), np.linspace(0, 0.3, 2000)
    _, currents, torques = closure(machine, *errors, times, with_stator=True)
    row = closed(errors, machine=machine)
    assert row["peak_current_pu"][0] == pytest.approx(currents.max(), rel=0.01)
    assert row["peak_torque_pu"][0] == pytest.approx(np.abs(torques).max(), rel=0.01)


@pytest.mark.parametrize("slip", [0.4, 0.1, -0.35, -3])
def test_the_settled_power_is_the_slip_beyond_the_deadband_over_the_droop(slip):
    row = closed((0, slip, 0.02), machine="steam")
    beyond = np.sign(slip) * max(abs(slip) - 2 * np.pi * 0.036, 0)
    assert row["settled_power_pu"][0] == pytest.approx(max(beyond / RATED / 0.05, -0.02), abs=2e-5)
    assert row["motoring"][0] == (slip == -3)


@pytest.mark.slow
@settings(max_examples=20)
@given(
    st.sampled_from([*GOVERNORS, {"model": "GGOV1", "Rselect": -2, "Dm": 0.5}]),
    st.floats(-1.5, 1.5),
    st.booleans(),
)
def test_a_machine_that_runs_on_settles_where_the_report_says(governor, slip, on_island):
    machine = {"kind": "hydro", "governor": governor, "reverse_power_s": 1e4, "deadband_hz": 0.01}
    machine["windings"] = {"stator_resistance_pu": 0}
    fields = {"machine": machine, "parameter_spread": 0.1, "horizon_s": 600}
    if on_island:
        fields |= {"grid": {"kind": "island", "machine": "steam"} | STILL_VOLTAGE, "load": 0.5}
    said = closed((0.1, slip, 0.02), **fields)["settled_power_pu"][0]
    assert run_on((0.1, slip, 0.02), 6000, **fields)[-1]["follower_power_pu"] == pytest.approx(
        said, abs=2e-4
    )


def test_on_an_island_the_two_machines_share_the_load():
    last = run_on((0, 2.0, 0.02), 600, grid={"kind": "island"} | STILL_VOLTAGE, load=0.5)[-1]
    assert last["follower_power_pu"] > 0.02
    assert last["follower_power_pu"] + last["leader_power_pu"] == pytest.approx(0.5)
    risen = 0.05 * last["follower_power_pu"] * RATED + 2 * np.pi * 0.036
    assert last["bus_speed_rad_s"] == pytest.approx(risen, rel=1e-3)


def test_a_trip_ends_a_safe_episode_at_no_cost_after_the_relays_time():
    machine = RealMachine(kind="steam", deadband_hz=0, reverse_power_s=3)
    infos = run_on((0, -0.35, 0.02), 600, machine=machine)
    last, motoring = infos[-1], [info["follower_power_pu"] < -0.01 for info in infos]
    assert last["reverse_power_trip"] and last["outcome"] == "safe" and not last["pole_slipped"]
    assert all(motoring[-30:]) and not all(motoring[-32:])
    assert last["contact_voltage_error_pu"] == pytest.approx(0.02)
    assert not any(info["reward"] or info["cost"] for info in infos[1:])
    kept = run_on((0, 0.35, 0.02), 600, machine=machine, horizon_s=60)[-1]
    assert kept["time_s"] == pytest.approx(60) and not kept["reverse_power_trip"]


def test_the_setters_load_a_machine_that_is_on_the_bus():
    last = run_on((0, 0, 0.02), 600, [0.05, 1, 0.05], machine={"deadband_hz": 0})[-1]
    assert last["follower_power_pu"] == pytest.approx(60 * 0.05 * 0.002 / 0.05, rel=0.03)
    assert last["voltage_error_pu"] > 0.04


def test_a_closure_far_out_of_step_slips_a_pole():
    last = run_on((2.5, 12, 0), 100, machine="steam")[-1]
    assert last["pole_slipped"] and last["outcome"] == "unsafe" and last["time_s"] < 1


@pytest.mark.parametrize("grid", ["interconnection", "island"])
def test_running_on_changes_no_figure_of_a_closure_and_a_batch_no_row(grid):
    def rows(episodes, seed, after_close):
        env = gym.make_vec(
            FIELD, episodes, machine="steam", grid=grid, horizon_s=30, after_close=after_close
        )
        return roll_out(env, make_controller("median", env), seed)

    stopped, ran, alone = rows(40, 0, "stop"), rows(40, 0, "run"), rows(1, 33, "run")
    assert set(ran) - set(stopped) == {
        "reverse_power_trip",
        "peak_power_pu",
        "peak_bus_speed_rad_s",
    }
    pd.testing.assert_frame_equal(pd.DataFrame(ran)[[*stopped]], pd.DataFrame(stopped), atol=1e-9)
    for name in ran:
        np.testing.assert_array_equal(ran[name][33:34], alone[name], name)


@pytest.mark.parametrize(
    "name", ["pulse", "autosync", "certified", "ppo-field", "expert", "learned"]
)
def test_the_shipped_controllers_let_go_of_the_setters_at_contact(name):
    env = gym.make(FIELD, machine="steam", spoof="none", after_close="run")
    controller, (observation, info), state = make_controller(name, env), env.reset(seed=1), None
    while not info["breaker_closed"]:
        action, state = controller.predict(observation, state)
        observation, *_, info = env.step(action)
    for _ in range(20):
        action, state = controller.predict(observation, state)
        observation = env.step(action)[0]
        assert not action.any()


def test_the_report_has_the_peaks_the_settled_power_and_the_trips(tmp_path):
    fields = {"machine": {"kind": "steam", "deadband_hz": 0}, "spoof": "none", "horizon_s": 40}
    result = evaluate("autosync", FIELD, episodes=100, after_close="run", out=tmp_path, **fields)
    own, rows = result.summary["controllers"]["autosync"], result.episodes
    assert own["reverse_power_trip"]["count"] == rows["reverse_power_trip"].sum() > 0
    assert own["motoring"]["count"] == (rows["settled_power_pu"] < -0.01).sum() > 0
    assert (
        own["safe"]["rate"] == 1 and own["peak_current_pu"]["max"] == rows["peak_current_pu"].max()
    )
    page = (tmp_path / "report.html").read_text("utf-8")
    assert all(head in page for head in ("current, pu", "settled power", "reverse-power trips"))
