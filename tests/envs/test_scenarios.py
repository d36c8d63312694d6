import gymnasium as gym
import numpy as np
import pytest
from helpers import HOLD, column, governor, infos_of
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import RandomSpoof, Scenario, load_scenario, save_scenario


def episode(env):
    env.reset(seed=3)
    return infos_of(env, governor(0, 60))


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"noise_std": 0.1}, "did you mean 'noise_std_rad'"),
        ({"noise_std_rad": -1}, "noise_std_rad"),
        ({"breaker_delay_s": np.nan}, "breaker_delay_s.*finite"),
        ({"horizon_s": True}, "expected a number"),
        ({"load": 0.7}, "cannot carry a load of 0.7"),
        ({"load": lambda t: 0.5 + t / 100}, "cannot carry"),
        ({"load": lambda t: 1 / 0}, "ZeroDivisionError"),
        ({"load": ([0, 2, 1], [0.5] * 3)}, "must not decrease"),
        ({"spoof": ([0, 1], [0.5])}, "do not match"),
        ({"spoof": lambda t: np.nan}, "not a finite number"),
        ({"spoof": "rmap"}, "did you mean 'ramp'"),
        ({"leader": {"inertia": 2}}, "leader.*inertia_pu_s2"),
        ({"follower": {"damping_pu_s": -1}}, "follower.*damping_pu_s"),
        ({"after_close": "go"}, "after_close"),
        ({"participation": 1.5}, "participation"),
        ({"control_period_s": 1e-5, "horizon_s": 1e6}, "control periods"),
        ({"plant": "replay"}, "needs recording="),
        ({"render_mode": "ansi"}, "render_mode"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*render_mode")
def test_bad_arguments_name_their_cause(overrides, cause):
    with pytest.raises(ValueError, match=cause):
        gym.make("GenSync-v0", **overrides)


@given(st.lists(st.tuples(st.floats(0.01, 2), st.floats(-1, 1)), min_size=1, max_size=6))
def test_points_are_joined_by_lines_and_held(points):
    times, values = np.cumsum([gap for gap, _ in points]), [value for _, value in points]
    infos = episode(gym.make("GenSync-v0", spoof=(times, values)))
    expected = np.interp(column(infos, "time_s"), times, values)
    assert column(infos, "spoof_rad") == pytest.approx(expected, abs=1e-9)


def test_a_function_is_followed_through_a_jump():
    def spoof(t):
        return np.sin(3 * t) + (t > 2.03)

    infos = episode(gym.make("GenSync-v0", spoof=spoof, horizon_s=6))
    assert column(infos, "spoof_rad") == pytest.approx(spoof(column(infos, "time_s")), abs=1e-6)


@pytest.mark.parametrize("load", [0.3, lambda t: 0.3, ([5, 9], [0.3, 0.4])])
def test_the_leader_starts_steady_under_a_given_load(load):
    env = gym.make("GenSyncClean-v0", load=load, after_close="run", nominal_frequency_hz=50)
    env.reset(seed=0)
    assert np.abs(column(infos_of(env, [HOLD] * 45), "bus_speed_rad_s")).max() < 1e-9


def test_every_scenario_survives_a_file(make, tmp_path):
    env = make()
    save_scenario(env.unwrapped.scenario, tmp_path / "saved.toml")
    again = gym.make("GenSync-v0", scenario=tmp_path / "saved.toml")
    np.testing.assert_equal(episode(again), episode(env))
    with pytest.raises(FileExistsError):
        save_scenario(Scenario(), tmp_path / "saved.toml")


def test_keywords_override_a_whole_scenario():
    scenario = Scenario(spoof=RandomSpoof(odds="step", size_rad=0.5), horizon_s=30)
    infos = episode(gym.make("GenSyncClean-v0", scenario=scenario, horizon_s=5.5))
    assert len(infos) == 55 and infos[-1]["spoof_rad"] == 0.5


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_file_reads_in_any_encoding(tmp_path, encoding, newline):
    lines = [
        "# Größe ±",
        'base = "GenSyncClean-v0"',
        "horizon_s = 9",
        "[leader]",
        "inertia_pu_s2 = 2",
    ]
    (tmp_path / "s.toml").write_bytes(newline.join(lines).encode(encoding))
    expected = Scenario(spoof="none", horizon_s=9, leader={"inertia_pu_s2": 2})
    assert load_scenario(tmp_path / "s.toml") == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("horizon = 3", "did you mean 'horizon_s'"),
        ("[spoof]\nsize = 3", "did you mean 'size_rad'"),
        ("horizon_s = 1,5", "not valid TOML.*line 1"),
        ("format_version = 2", "newer gym-gensync"),
        ("format_version = '1'", "must be a whole number"),
        ("", "has no keys"),
        ('base = "gensync-v0"', "did you mean 'GenSync-v0'"),
    ],
)
def test_a_faulty_file_is_named_with_its_cause(tmp_path, text, cause):
    (tmp_path / "s.toml").write_text(text)
    with pytest.raises(ValueError, match=f"s.toml.*{cause}"):
        load_scenario(tmp_path / "s.toml")
