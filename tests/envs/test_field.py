"""``GenSyncField-v0``: its verdict, its breaker, its voltmeter, its files and what it refuses."""

import math

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from gym_gensync import Island, Nominal, RealMachine, load_scenario, save_scenario

FIELD = "GenSyncField-v0"
KINDS = ("diesel", "gas", "steam", "hydro")
STILL_BUS = {"epsilon": 0, "dispatch_hz_s": 0, "voltage_std_pu": 0}
AT_ONCE = {"breaker_delay_s": 0, "breaker_scatter_s": 0, "slow_breaker_probability": 0}
MATCHED = {"phase_error_rad": 0.0, "slip_rad_s": 0.0, "voltage_error_pu": 0.025}
HOLD, CLOSE = [0, -1, 0], [0, 1, 0]


def closed(env, **errors):
    env.reset(seed=0, options=MATCHED | errors)
    return env.step(CLOSE)


@given(st.floats(-20, 20), st.floats(-0.13, 0.13), st.floats(-0.03, 0.08))
def test_the_verdict_is_that_of_ieee_c50(degrees, hertz, voltage):
    errors = {"phase_error_rad": math.radians(degrees), "slip_rad_s": 2 * math.pi * hertz}
    # Rounding decides a case that lies on a limit.
    voltage += 1e-9
    _, reward, terminated, _, info = closed(
        gym.make(FIELD, **AT_ONCE), **errors, voltage_error_pu=voltage
    )
    safe = abs(degrees) <= 10 and abs(hertz) <= 0.067 and 0 <= voltage <= 0.05
    assert terminated and (info["is_success"], reward > 0, not info["cost"]) == (safe,) * 3
    assert info["contact_voltage_error_pu"] == pytest.approx(voltage, abs=1e-12)


@pytest.mark.parametrize(
    ("errors", "wider"),
    [
        ({"phase_error_rad": math.radians(10.1)}, {"phase_limit_rad": 0.2}),
        ({"slip_rad_s": -2 * math.pi * 0.068}, {"slip_limit_rad_s": 0.5}),
        ({"voltage_error_pu": -0.001}, {"voltage_limits_pu": (-0.05, 0.05)}),
        ({"voltage_error_pu": 0.051}, {"voltage_limits_pu": (0, 0.06)}),
    ],
)
def test_each_limit_alone_makes_a_closure_unsafe_and_is_a_field(errors, wider):
    assert closed(gym.make(FIELD, **AT_ONCE), **errors)[4]["outcome"] == "unsafe"
    assert closed(gym.make(FIELD, **AT_ONCE, **wider), **errors)[4]["outcome"] == "safe"


def test_the_breaker_scatters_and_is_now_and_then_slow():
    envs, size = gym.make_vec(FIELD, 20_000), 20_000
    envs.reset(seed=0, options=MATCHED | {"slip_rad_s": 0.3})
    delays, phases = np.full((2, size), np.nan)
    for action in (CLOSE, HOLD):
        _, _, ended, _, info = envs.step(np.tile(action, (size, 1)))
        delays[ended] = info["contact_time_s"][ended]
        phases[ended] = info["contact_phase_error_rad"][ended]
    assert np.quantile(delays, [0, 0.25, 0.75]) == pytest.approx([0.075, 0.0775, 0.0825], abs=2e-4)
    assert (delays > 0.085).mean() == pytest.approx(0.0095, abs=0.002)
    longest = Nominal.of(envs.scenario)
    assert 0.175 < delays.max() <= longest.breaker_delay_s + longest.breaker_lateness_s
    np.testing.assert_allclose(phases, 0.3 * delays, atol=2e-3)


def meter_readings(size, steps, **fields):
    """By step and slot: the bus's true voltage, the measured one, and whether that is fresh."""
    envs, rows = gym.make_vec(FIELD, size, **fields), []
    names = envs.observation_names
    gap, own, fresh = map(names.index, ("voltage_gap_pu", "own_voltage_pu", "frame_is_fresh"))
    envs.reset(seed=0)
    for _ in range(steps):
        seen, *_, info = envs.step(np.tile([0, -1, 0.3], (size, 1)))
        true = seen[:, own] - info["voltage_error_pu"]
        rows.append([true, seen[:, own] - seen[:, gap], seen[:, fresh]])
    return np.swapaxes(rows, 0, 1)


def test_the_voltmeter_has_its_offset_and_its_noise_and_no_spoof():
    true, measured, _ = meter_readings(500, 200, grid=STILL_BUS, spoof="decoy")
    offsets = (measured - true).mean(axis=0)
    assert [offsets.min(), offsets.max()] == pytest.approx([-0.005, 0.005], abs=2e-4)
    assert (measured - true - offsets).std() == pytest.approx(0.0005, rel=0.02)


@pytest.mark.parametrize("frames", [0, 1, 4])
def test_the_voltage_is_as_late_as_the_angle_and_is_dropped_with_it(frames):
    exact = {"voltage_noise_std_pu": 0, "voltage_offset_pu": 0, "dropout_probability": 0.3}
    true, measured, fresh = meter_readings(8, 60, latency_s=0.1 * frames, **exact)
    expected = np.where(fresh[5:], true[5 - frames : 60 - frames], measured[4:-1])
    np.testing.assert_allclose(measured[5:], expected, atol=5e-7)
    assert 0.6 < fresh.mean() < 0.8 and np.diff(true, axis=0).std() > 1e-4


def test_a_sync_check_relay_also_looks_at_the_voltage():
    env = gym.make(FIELD, sync_check_relay=True, spoof="none", grid=STILL_BUS)
    assert closed(env)[2]
    assert not closed(env, voltage_error_pu=-0.02)[2]


def test_a_recording_can_be_the_bus(recording):
    env = gym.make(FIELD, recording=recording, horizon_s=20, machine="steam")
    env.reset(seed=0, options=MATCHED)
    slips = np.array([env.step(HOLD)[4]["slip_rad_s"] for _ in range(190)])
    # The follower keeps its speed, so the slip follows the recording's wave of 0.8/9 rad/s.
    assert 0.03 < np.ptp(slips) < 2 * 0.8 / 9
    assert np.abs(np.diff(slips, 2)).max() < 1e-4


@settings(max_examples=8)
@given(st.sampled_from(KINDS), st.floats(0.95, 1.5), st.sampled_from([None, "gas", "steam"]))
def test_a_scenario_file_keeps_the_machine_and_the_bus(tmp_path_factory, kind, factor, leader):
    machine = {"kind": kind, "H": factor * RealMachine(kind=kind).H, "exciter": {"K": 80}}
    grid = Island(machine=leader) if leader else {"epsilon": 0.001 * factor}
    scenario = gym.make(FIELD, machine=machine, grid=grid).scenario
    save_scenario(scenario, path := tmp_path_factory.mktemp("field") / "scenario.toml")
    assert load_scenario(path) == scenario


def test_a_mapping_changes_only_what_it_names_and_another_kind_starts_afresh():
    mine = gym.make(FIELD, machine={"kind": "gas", "H": 2, "governor": {"R": 0.04}}).scenario
    changed = mine.replace(machine={"governor": {"T1": 0.3}}).machine
    assert (changed.H, changed.governor.R, changed.governor.T1) == (2, 0.04, 0.3)
    assert mine.replace(machine={"kind": "hydro"}).machine == RealMachine(kind="hydro")


@pytest.mark.parametrize(
    ("machine", "cause"),
    [
        ("disel", "diesel"),
        (3, "machine: expected a kind"),
        ({"H": 0}, "H"),
        ({"H": math.nan}, "H"),
        ({"inertia": 3}, "inertia"),
        ({"governor": {"Tw": 1}}, "governor.*Tw"),
        ({"governor": {"TD": -0.1}}, "governor.*TD"),
        ({"governor": {"droop_control": 0.5}}, "droop_control"),
        ({"kind": "gas", "governor": {"R": 0}}, "governor.*R"),
        ({"kind": "steam", "governor": {"VMIN": 2}}, "VMIN must be below VMAX"),
        ({"exciter": {"TB": 0}}, "exciter.*TB"),
        ({"governor": {"K": 100}}, "DEGOV1 is unstable.*lowering K"),
        ({"governor": {"K": 40}}, "unstable in some episodes, at a parameter_spread of 0.2"),
        ({"kind": "gas", "governor": {"R": 0.002}}, "GAST is unstable.*raising R"),
        ({"kind": "steam", "governor": {"R": 0.002, "T2": 0}}, "TGOV1 is unstable"),
        ({"kind": "hydro", "governor": {"r": 0.005, "R": 0.005}}, "HYGOV is unstable.* Tw"),
        ({"exciter": {"K": 5000, "TA_TB": 0, "TE": 1}}, "exciter: this SEXS is unstable"),
        ({"kind": "steam", "governor": {"VMIN": 0.3}}, "governor.VMIN is 0.3.*no room"),
        ({"governor": {"TMAX": 0.05}}, "governor.TMAX is 0.05.*no room"),
        ({"exciter": {"EMAX": 1.05}}, "exciter.EMAX lets the follower go 0.05 pu"),
        ({"speed_range_pu": 0.005}, "speed_range_pu lets the follower go"),
    ],
)
def test_a_bad_machine_is_refused_by_name(machine, cause):
    with pytest.raises(ValueError, match=f"(?s){cause}"):
        gym.make(FIELD, machine=machine)


@pytest.mark.parametrize(
    ("env_id", "fields", "cause"),
    [
        (FIELD, {"grid": "iland"}, "island"),
        (FIELD, {"grid": {"epsilon": -1}}, "epsilon"),
        (FIELD, {"grid": Island(machine={"governor": {"TMAX": 0.5}})}, "grid: machine: .*TMAX"),
        (FIELD, {"load": 0.7}, "load has no effect.*grid='island'"),
        (FIELD, {"follower": {"inertia_pu_s2": 2}}, "follower has no effect"),
        (FIELD, {"voltage_limits_pu": 0.05}, "voltage_limits_pu must be a range"),
        (FIELD, {"breaker_scatter_s": 0.1}, "breaker_scatter_s"),
        ("GenSync-v0", {"machine": "gas"}, "machine"),
        ("GenSync-v0", {"voltage_limits_pu": (0, 0.05)}, "voltage_limits_pu"),
        ("GenSync-v0", {"plant": "field"}, "start from GenSyncField-v0"),
    ],
)
def test_a_field_that_cannot_apply_is_refused(env_id, fields, cause):
    with pytest.raises(ValueError, match=f"(?s){cause}"):
        gym.make(env_id, **fields)


@pytest.mark.parametrize(("env_id", "error"), [(FIELD, 0.5), ("GenSync-v0", 0.01)])
def test_a_voltage_that_the_follower_cannot_have_is_refused_at_reset(env_id, error):
    with pytest.raises(ValueError, match="voltage_error_pu"):
        gym.make(env_id).reset(options={"voltage_error_pu": error})
