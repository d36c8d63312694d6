"""A setting does what it says, or is refused."""

from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.wrappers import TimeLimit
from helpers import CLOSE, HOLD, infos_of, placed
from hypothesis import given
from hypothesis import strategies as st

import gym_gensync
from gym_gensync import RandomSpoof, Recording, Scenario, SineLoad, TriangleLoad
from gym_gensync.cli.options import ScenarioOptions

TIME = np.arange(0, 30, 0.1)
STRESS_ODDS = {"smooth": 1, "oscillating": 1, "repeated": 1}


def with_settings(env, *settings, **options):
    return ScenarioOptions(env=env, settings=list(settings), **options).resolve()[1]


@pytest.mark.parametrize(
    ("env", "settings", "changes"),
    [
        (
            "GenSyncOffset-v0",
            ["spoof.size_rad=[-0.5,0.5]"],
            {"spoof": RandomSpoof(odds="offset", size_rad=(-0.5, 0.5))},
        ),
        ("GenSyncClean-v0", ["spoof.onset_s=2"], {"spoof": RandomSpoof(odds="none", onset_s=2)}),
        (
            "GenSyncStress-v0",
            ["spoof.shape=ramp"],
            {"spoof": RandomSpoof(odds="ramp", onset_s=(0.5, 5))},
        ),
        (
            "GenSyncStress-v0",
            ["spoof.odds.step=3"],
            {"spoof": RandomSpoof(odds=STRESS_ODDS | {"step": 3}, onset_s=(0.5, 5))},
        ),
        (
            "GenSyncStress-v0",
            ["spoof.odds={step=3}"],
            {"spoof": RandomSpoof(odds={"step": 3}, onset_s=(0.5, 5))},
        ),
        ("GenSyncPaper-v0", ["load.swing_pu=0.03"], {"load": TriangleLoad(swing_pu=0.03)}),
        ("GenSyncPaper-v0", ["load.shape=sine", "load.start_s=1"], {"load": SineLoad(start_s=1)}),
        ("GenSyncPaper-v0", ["spoof.shape=step"], {"spoof": RandomSpoof(odds="step")}),
        ("GenSync-v0", ["spoof.times_s=[1,2]", "spoof.values=[0,1]"], {"spoof": ([1, 2], [0, 1])}),
        ("GenSyncHighOrder-v0", ["leader.droop=0.04"], {"leader": {"droop": 0.04}}),
    ],
)
def test_a_dotted_setting_changes_one_field_of_the_ids_own(env, settings, changes):
    assert with_settings(env, *settings) == with_settings(env).replace(**changes)


def test_a_dotted_setting_changes_one_field_of_a_files_own(tmp_path):
    (tmp_path / "s.toml").write_text('[load]\nshape = "sine"\nstart_s = 2')
    scenario = with_settings(None, "load.swing_pu=0.03", scenario=tmp_path / "s.toml")
    assert scenario.load == SineLoad(start_s=2, swing_pu=0.03)


@pytest.mark.parametrize(
    ("settings", "options", "cause"),
    [
        (["spoof.size_rad=0.1"], {}, "spoof: it is given as a number.*set its shape too"),
        (["load.redraw_s=1"], {}, "load: unknown argument 'redraw_s'"),
        (["load=0.4", "load.swing_pu=1"], {}, "both as a whole and in parts"),
        (["load.swing_pu=1", "load=0.4"], {}, "both as a whole and in parts"),
        (["after_close=stop"], {"after_close": "run"}, "contradicts --after-close"),
        (["load.swing_pu=0.1"], {"load": Path("power.csv")}, "contradicts --load"),
    ],
)
def test_a_setting_that_cannot_hold_is_refused(settings, options, cause):
    with pytest.raises(ValueError, match=cause):
        with_settings("GenSyncPaper-v0", *settings, **options)


@pytest.mark.filterwarnings("error")
def test_a_mapping_that_drops_more_of_the_ids_shape_than_it_names_warns():
    with pytest.warns(UserWarning, match="a new random shape"):
        assert gym.make("GenSyncOffset-v0", spoof={"size_rad": 0.1}).scenario.spoof == RandomSpoof(
            size_rad=0.1
        )
    gym.make("GenSyncOffset-v0", spoof={"shape": "random", "size_rad": 0.1})
    gym.make("GenSync-v0", spoof={"size_rad": 0.1}, load={"swing_pu": 0.01})


@given(
    limit=st.integers(1, 8),
    command=st.integers(0, 9),
    delay_s=st.sampled_from([0, 0.05, 0.45]),
    after_close=st.sampled_from(["stop", "run"]),
)
def test_a_step_limit_gives_the_verdict_of_that_horizon(limit, command, delay_s, after_close):
    fields = {"breaker_delay_s": delay_s, "after_close": after_close}
    lasts = []
    for env in (
        gym.make("GenSync-v0", horizon_s=limit / 10, **fields),
        gym.make("GenSync-v0", max_episode_steps=limit, **fields),
        TimeLimit(gym_gensync.FilteredObservation(gym.make("GenSync-v0", **fields)), limit),
    ):
        for _ in range(2):
            placed(env)
            last = infos_of(env, [HOLD] * command + [CLOSE] * 9)[-1]
        lasts.append(
            {key: value for key, value in last.items() if key not in ("observation", "truncated")}
        )
    assert lasts[0]["outcome"] == ("safe" if command < limit else "open")
    assert lasts[1] == lasts[2] == pytest.approx(lasts[0], abs=1e-12)


def test_an_env_can_still_be_stepped_past_its_step_limit():
    env = gym.make("GenSync-v0", max_episode_steps=2)
    env.reset(seed=0)
    assert ["outcome" in env.step(HOLD)[4] for _ in range(4)] == [False, True, True, True]


def test_the_vector_envs_judge_a_closure_that_the_limit_cuts_short():
    fields = {"max_episode_steps": 2, "breaker_delay_s": 0.5}
    envs = gym.make_vec("GenSync-v0", 2, **fields)
    envs.reset(seed=0)
    infos = [envs.step([CLOSE, HOLD])[4] for _ in range(2)]
    assert "outcome" not in infos[0]
    assert infos[1]["outcome"].tolist() == ["unsafe", "open"]
    pytest.importorskip("stable_baselines3")
    envs = gym_gensync.GenSyncVecEnv(num_envs=2, seed=0, **fields)
    envs.reset()
    infos = [envs.step(np.array([CLOSE, HOLD]))[3] for _ in range(2)]
    assert [(info["outcome"], info["is_success"]) for info in infos[1]] == [
        ("unsafe", False),
        ("open", False),
    ]


@pytest.mark.parametrize(
    "build",
    [
        lambda at_60: Scenario(plant="replay", recording=at_60, nominal_frequency_hz=50),
        lambda at_60: gym.make("GenSyncReplay-v0", recording=at_60, nominal_frequency_hz=50),
        lambda at_60: Scenario(plant="replay", recording=at_60).replace(nominal_frequency_hz=50),
        lambda at_60: Scenario(plant="replay", nominal_frequency_hz=50).replace(recording=at_60),
    ],
)
def test_a_nominal_frequency_that_contradicts_the_recording_is_refused(build):
    with pytest.raises(ValueError, match="nominal_frequency_hz is 50, but the recording's is 60"):
        build(Recording(TIME, 0 * TIME))


def test_a_nominal_frequency_reaches_the_files_reader(tmp_path):
    silent, speaking = tmp_path / "silent.csv", tmp_path / "speaking.csv"
    np.savetxt(
        silent, np.column_stack([TIME, TIME]), "%.3f", ",", header="time_s,angle_deg", comments=""
    )
    np.savetxt(
        speaking,
        np.column_stack([TIME, 60 + TIME / 1e3]),
        "%.4f",
        ",",
        header="time_s,frequency_hz",
        comments="",
    )
    for read in (
        lambda file: gym.make("GenSyncReplay-v0", recording=file, nominal_frequency_hz=50).scenario,
        lambda file: with_settings(None, "nominal_frequency_hz=50", recording=file),
    ):
        assert (scenario := read(silent)).recording.nominal_frequency_hz == 50
        with pytest.raises(ValueError, match="near 60 Hz"):
            read(speaking)
    assert scenario.replace(recording=Recording(TIME, 0 * TIME)).nominal_frequency_hz == 60
