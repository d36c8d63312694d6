"""An FMU as a controller."""

import copy
import ctypes
import math
import shutil
import tempfile
import zipfile
from pathlib import Path

import fmus
import gymnasium as gym
import numpy as np
import pandas as pd
import pytest
from fmus import FAULTS, edited
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import evaluate, make_controller
from gym_gensync.evaluation import job
from gym_gensync.policies.fmu import process

FIELD, SEED = "GenSyncField-v0", 2**40
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("fmus")


@pytest.fixture(scope="module")
def example(folder):
    return fmus.example(folder)


@pytest.fixture(scope="module")
def probes(folder):
    return {version: fmus.probe(folder, version) for version in (2, 3)}


@pytest.fixture(scope="module")
def probe(probes):
    return probes[2]


@pytest.fixture(scope="module")
def env():
    return gym.make(FIELD, spoof="none")


def rows(controller, episodes=6, **arguments):
    found = evaluate({"it": controller}, FIELD, episodes=episodes, seed=SEED, **arguments)
    return found.episodes, found.summary["controllers"]["it"]


def by_hand(library, env, seed, breaker_ms):
    """The C function itself, with neither FMI nor our adapter."""
    step, relay = ctypes.CDLL(str(library)).relay_step, fmus.CRelay()
    settings = (ctypes.c_double * 7)(0.02, 0.06, 1, 4, 0, breaker_ms, 2)
    (seen, info), total = env.reset(seed=seed), 0.0
    while "outcome" not in info:
        sin, cos, slip, voltage = seen[[0, 1, 4, 8]].tolist()
        inputs = math.degrees(math.atan2(sin, cos)), slip / math.tau, 100 * voltage, 0.1
        step(ctypes.byref(relay), settings, *map(ctypes.c_double, inputs))
        speed, volts = (own.up - own.down for own in (relay.speed, relay.voltage))
        seen, reward, _, _, info = env.step([speed, relay.close, volts])
        total += reward
    return info | {"return": total}


def test_the_c_relay_gives_the_rows_of_a_hand_loop_on_one_worker_and_two(
    example, folder, env, monkeypatch
):
    monkeypatch.setattr(job, "SHARD_EPISODES", 4)
    spec = f"{example}(breaker_ms=120)"
    (one, described), (two, _) = (rows(spec, 8, spoof="none", workers=n) for n in (1, 2))
    pd.testing.assert_frame_equal(one, two, check_exact=True)
    assert described["serial"] is None and described["options"]["breaker_ms"] == 120
    hand = pd.DataFrame(by_hand(folder / "relay.so", env, seed, 120) for seed in one["seed"])
    shared = [name for name in hand if name in one]
    assert {"outcome", "return", "contact_time_s", "contact_phase_error_rad"} <= {*shared}
    pd.testing.assert_frame_equal(one[shared], hand[shared], rtol=1e-12)
    assert (one["outcome"] == "safe").all()


def test_sources_alone_are_compiled_and_a_fault_in_them_is_quoted(example, tmp_path):
    sources = fmus.example_sources()
    compiled = rows(fmus.zipped(tmp_path / "sources.fmu", sources), 2, horizon_s=40)[0]
    pd.testing.assert_frame_equal(compiled, rows(example, 2, horizon_s=40)[0])
    broken = fmus.zipped(tmp_path / "broken.fmu", sources | {"sources/relay.c": "int x = y;"})
    with pytest.raises(RuntimeError, match=r"did not compile.*sources/relay.c:1.*error"):
        rows(broken)


def test_the_examples_description_is_valid(example):
    from fmpy.validation import validate_fmu

    assert validate_fmu(example) == []


@pytest.mark.parametrize("version", [2, 3])
def test_signals_are_in_degrees_and_percent_and_parameters_are_options(probes, version, env):
    controller = make_controller(f"{probes[version]}(gain=0.004)", env, flips=True)

    @given(st.floats(-179, 179), st.floats(-2, 2))
    def check(angle_deg, voltage_pct):
        seen = np.zeros(env.observation_space.shape)
        seen[[0, 1, 8]] = *np.sin(np.radians([angle_deg, 90 - angle_deg])), voltage_pct / 100
        wanted = [-0.004 * angle_deg, -1, np.clip(voltage_pct, -1, 1)]
        assert controller.predict(seen)[0] == pytest.approx(wanted, abs=1e-6)

    check()


def test_both_versions_give_the_same_rows_and_see_the_time(probes):
    two, three = (rows(f"{probes[version]}(close_s=0.5)")[0] for version in (2, 3))
    pd.testing.assert_frame_equal(two, three)
    assert two["contact_time_s"].between(0.57, 0.69).all()


def test_a_file_maps_other_names_and_any_entry_can_be_read(probe, env, tmp_path):
    renamed = edited(
        *(probe, tmp_path / "other.fmu", '"angle_deg"', '"u.df"', '"close"', '"CB"'),
        *('"gain"', '"pid.k"', '"voltage"', '"unused"'),
    )
    (names := tmp_path / "names.toml").write_text(
        'pmu_2_slip_estimate_hz = "u.df"\nclose = "CB"\nk = "pid.k"\nvoltage = false\n'
    )
    seen = env.reset(seed=1)[0]
    slip_hz = seen[env.unwrapped.observation_names.index("pmu_2_slip_estimate_rad_s")] / math.tau
    action = make_controller(renamed, env, signals=names, k=0.5).predict(seen)[0]
    assert action == pytest.approx([0.5 * slip_hz, -1, 0]) and slip_hz
    with pytest.raises(ValueError, match=r"no signal for one of its inputs.*'u.df'.*signals="):
        make_controller(renamed, env)


def test_on_the_papers_machine_the_voltage_must_be_held(probe):
    with pytest.raises(RuntimeError, match="hold it at a value with the option voltage_pct"):
        evaluate(probe, episodes=1)
    assert evaluate(f"{probe}(voltage_pct=2)", episodes=2).episodes["contact_time_s"].notna().all()


def test_substeps_catch_a_pulse_that_is_shorter_than_a_step(probe, env):
    def second_action(**options):
        controller = make_controller(probe, env, fault=FAULTS["blip"], voltage_pct=0, **options)
        seen = env.reset(seed=0)[0]
        return controller.predict(seen, controller.predict(seen)[1])[0]

    assert second_action() == pytest.approx([0, -1, 0])
    assert second_action(substeps=10) == pytest.approx([0.1, 1, 0])


def test_one_that_allows_a_single_instance_runs_one_episode_at_a_time(folder, probe):
    single = fmus.probe(folder, single=True)
    found, described = rows(f"{single}(fault={FAULTS['shared']})")
    assert described["serial"] == "it allows a single instance"
    pd.testing.assert_frame_equal(found, rows(probe)[0])
    envs = gym.make_vec(FIELD, 2)
    with pytest.raises(ValueError, match="single instance"):
        make_controller(single, envs).predict(envs.reset(seed=0)[0])


def test_global_variables_that_it_does_not_declare_are_found_out(probe):
    with pytest.warns(UserWarning, match="acts otherwise in a batch"):
        found, _ = rows(f"{probe}(fault={FAULTS['shared']})")
    pd.testing.assert_frame_equal(found, rows(probe)[0])


def test_a_row_starts_anew_and_a_stale_state_is_refused(probe):
    envs = gym.make_vec(FIELD, 2)
    seen, controller = envs.reset(seed=0)[0], make_controller(probe, envs, close_s=0.2)
    states = [None]
    for starts in ([1, 1], [0, 0], [0, 1]):
        actions, state = controller.predict(seen, states[-1], starts)
        states.append(state)
    assert actions[:, 1].tolist() == [1, -1]
    assert copy.deepcopy(controller).predict(seen)[0][:, 1].tolist() == [-1, -1]
    with pytest.raises(ValueError, match="cannot go back"):
        controller.predict(seen, states[1])


@pytest.mark.parametrize(
    ("version", "fault", "cause"),
    [
        (
            2,
            "error",
            r"fmi2DoStep failed with status 3 \(error\). It said: error: the coil is open",
        ),
        (2, "exit", "ended its process with the status 7"),
        (3, "not_finite", "output 'speed' is not finite"),
        (3, "end", "asked to end"),
        (3, "hang", "did not return within 0.2 s"),
    ],
)
def test_a_fault_is_named(probes, env, version, fault, cause, monkeypatch):
    if fault == "hang":
        monkeypatch.setattr(process, "MOST_CALL_S", 0.2)
        monkeypatch.setattr(process, "_idle", [])
    controller = make_controller(probes[version], env, fault=FAULTS[fault])
    with pytest.raises(ValueError, match=cause):
        controller.predict(env.reset(seed=0)[0])


def test_a_crash_names_its_episode_and_loses_no_finished_work(probe, env, tmp_path, monkeypatch):
    monkeypatch.setattr(job, "SHARD_EPISODES", 3)
    monkeypatch.setattr(tempfile, "tempdir", str(scratch := tmp_path / "scratch"))
    monkeypatch.setattr(process, "_idle", [])
    scratch.mkdir()
    angles = [np.degrees(np.arctan2(*env.reset(seed=seed)[0][:2])) for seed in range(40)]
    first = next(s for s in range(30) if np.argmax(angles[s : s + 6]) == 4)
    spec = f"{probe}(fault={FAULTS['crash']}, fault_s=0.3, fault_above={angles[first + 4] - 0.01})"
    cause = rf"at t = 0.3 s of the episode with seed {first + 4}: it crashed .*Segmentation fault"
    with pytest.raises(RuntimeError, match=cause):
        evaluate(spec, FIELD, episodes=6, seed=first, spoof="none", out=tmp_path / "out")
    with np.load(tmp_path / "out" / "unfinished" / f"0-{first}.npz") as kept:
        assert kept["seed"].tolist() == [first, first + 1, first + 2]
    assert not list(scratch.iterdir())


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        (('"close"', '"trip"'), "no output 'close', but only speed, voltage, trip"),
        (('"speed"', '"raise_speed"'), "no output 'speed', nor both 'raise_speed' and 'lower_"),
        (('"angle_deg"', '"angel_deg"'), "did you mean 'angle_deg'"),
        (('"input"><Real/>', '"input"><Real unit="rad"/>'), "declared in rad, but angle_deg is in"),
        (("<CoSimulation", "<ModelExchange"), "export it for co-simulation"),
        (('Identifier="probe"', 'Identifier="x"'), "no binary for this platform.*It has binaries/"),
        (("</ModelVariables>", ""), "not a usable FMU: .*mismatch"),
    ],
)
def test_an_fmu_that_does_not_fit_is_refused(probe, env, tmp_path, changes, cause):
    with pytest.raises(ValueError, match=cause):
        make_controller(edited(probe, tmp_path / "bad.fmu", *changes), env)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"gian": 1}, "unknown option 'gian': did you mean 'gain'"),
        ({"gain": "1"}, "gain must be a finite number"),
        ({"gain": math.nan}, "gain must be a finite number"),
        ({"fault": 1.5}, "fault must be a whole number"),
        ({"fault": 2**31}, "fault must be a whole number from -2147483648 to 2147483647"),
        ({"flips": 2}, "flips must be True or False"),
        ({"substeps": 0}, "substeps must be"),
        ({"signals": {"close": "CB"}}, "signals: close: unknown variable 'CB'"),
        ({"signals": {"close": 3}}, "close must be the name of a variable"),
        ({"signals": {"close": "speed", "voltage": "speed"}}, "mapped twice"),
        ({"signals": {"angle_deg": "voltage_pct"}}, "left with no signal"),
        ({"signals": {"format_version": 2}}, "needs a newer gym-gensync"),
        ({"signals": {"format_version": "1"}}, "must be a whole number"),
    ],
)
def test_a_bad_option_is_refused(probe, env, options, cause):
    with pytest.raises(ValueError, match=cause):
        make_controller(probe, env, **options)


def test_a_file_that_is_no_fmu_or_is_too_large_is_refused(probe, env, tmp_path):
    (text := tmp_path / "text.fmu").write_text("no archive")
    with pytest.raises(ValueError, match="not a usable FMU: File is not a zip"):
        make_controller(text, env)
    with zipfile.ZipFile(large := shutil.copy(probe, tmp_path / "large.fmu"), "a") as archive:
        archive.writestr("padding", "")
        archive.getinfo("padding").file_size = 2_100_000_000
    with pytest.raises(ValueError, match="or 2 GB"):
        make_controller(large, env)
    foreign = fmus.members_of(probe) | {fmus.binary_place("probe"): "not for this processor"}
    with pytest.raises(RuntimeError, match=f"seed {SEED}: Failed to load shared library"):
        rows(fmus.zipped(tmp_path / "foreign.fmu", foreign))


def test_it_is_taken_wherever_a_controller_is(probe, env, gensync):
    assert "closure at" in gensync("run", "--machine", "gas", "--controller", probe)
    swept = gym_gensync.sweep(probe, {"close_s": [0.2, 0.7]}, episodes=2).episodes
    assert np.diff(swept.groupby("close_s")["contact_time_s"].mean()) == pytest.approx([0.5])
    tasks = gym_gensync.challenge(probe, ["Machine"], episodes=2).summary
    assert tasks["not_run"] == [] and len(tasks["results"]) == 1
    pd.testing.assert_frame_equal(rows(make_controller(Path(probe), env))[0], rows(probe)[0])
    attacked = gym.make("GenSyncAttacker-v0", controller=f"{probe}(voltage_pct=0, close_s=0)")
    attacked.reset(seed=0)
    assert attacked.step(attacked.action_space.sample())[2]
