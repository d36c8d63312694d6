"""Reading a part of a file, and a recording that is too short."""

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.comtrade_writer import Analog, record, save
from recordings.test_comtrade import true_angle, wave

from gym_gensync import Recording, evaluate, load_scenario, read_load, read_pmu
from gym_gensync.cli.options import ScenarioOptions

pytestmark = pytest.mark.filterwarnings("error")


def check_part(recording, angle_rad):
    """The angle may start a whole number of turns from the true one."""
    turns = np.rint((angle_rad[0] - recording.angle_rad[0]) / (2 * np.pi))
    np.testing.assert_allclose(recording.angle_rad + 2 * np.pi * turns, angle_rad, atol=2e-4)
    assert recording.time_s[0] == 0


@settings(derandomize=True, deadline=None, max_examples=25, database=None)
@given(
    first=st.integers(0, 100),
    count=st.integers(3, 150),
    form=st.sampled_from(["%H:%M:%S.%f", "%H:%M:%S"]),
)
def test_a_part_is_those_frames_of_the_whole(make_bus, write, first, count, form):
    bus = make_bus()
    # Only a wrap shows the unit, and it may lie outside the part.
    path = write(("Time", bus.stamps(form)), ("Angle", bus.degrees))
    recording = read_pmu(path, rate_hz=30, start_s=first / 30, end_s=(first + count) / 30)
    check_part(recording, bus.angle_rad[first : first + count + 1])


def test_a_part_counts_from_the_first_row_even_if_that_is_empty(bus, write):
    cells = [
        "" if time < 0.5 else angle for time, angle in zip(bus.time_s, bus.degrees, strict=True)
    ]
    check_part(read_pmu(write(("t", bus.time_s), ("Angle", cells)), start_s=1), bus.angle_rad[30:])


def test_a_fault_outside_the_part_gets_no_warning(tmp_path):
    time_s = np.arange(1200) / 400
    path = save(tmp_path, *record(time_s, [Analog("VA", "V", wave(time_s, time_s > 2.5))]))
    check_part(read_pmu(path, start_s=1, end_s=2), true_angle(1.02 + np.arange(51) / 50))
    with pytest.warns(UserWarning, match="jumps by"):
        read_pmu(path, start_s=1)


def test_a_dead_part_is_known_by_the_rest_of_the_file(bus, write):
    path = write(
        ("t", bus.time_s), ("Angle", bus.degrees), ("Mag", np.where(bus.time_s < 2, 132, 3))
    )
    with pytest.raises(ValueError, match="30 frames whose voltage has collapsed"):
        read_pmu(path, start_s=3)


@pytest.mark.parametrize("reader", [read_pmu, read_load])
@pytest.mark.parametrize(
    "part", [{"start_s": 4}, {"start_s": -1}, {"start_s": np.nan}, {"end_s": 0}, {"end_s": np.nan}]
)
def test_a_part_outside_the_file_is_refused(bus, write, reader, part):
    with pytest.raises(ValueError, match=rf"{next(iter(part))}= \(--.*must be"):
        reader(write(*bus.lines()), **part)


def test_a_loads_part_has_an_end_or_a_duration(bus, write):
    path = write(("t", bus.time_s), ("P", bus.time_s**2))
    ended, lasting = read_load(path, start_s=1, end_s=3), read_load(path, start_s=1, duration_s=2)
    np.testing.assert_array_equal(ended, lasting)
    with pytest.raises(ValueError, match="without end_s="):
        read_load(path, end_s=3, duration_s=2)


def test_the_command_and_a_scenario_file_trim_a_recording(bus, write, tmp_path):
    path = write(*bus.lines())
    (tmp_path / "s.toml").write_text(
        f'plant = "replay"\nrecording = {{ path = "{path.as_posix()}", start_s = 1, end_s = 3 }}\n'
    )
    flags = ScenarioOptions(recording=path, start_s=1, end_s=3)
    for scenario in (flags.resolve()[1], load_scenario(tmp_path / "s.toml")):
        check_part(scenario.recording, bus.angle_rad[30:91])


def steady(length_s):
    time_s = np.arange(10 * length_s + 1) / 10
    return Recording(time_s, 0.1 * time_s)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("fields", "needed_s"),
    [
        ({"id": "GenSyncReplay-v0"}, 15),
        ({"id": "GenSyncField-v0", "machine": "hydro"}, 19),
        ({"id": "GenSyncField-v0", "machine": {"kind": "gas", "speed_rate_pu_s": 2e-4}}, 57),
    ],
)
def test_a_short_recording_says_how_long_it_must_be(fields, needed_s):
    with pytest.warns(UserWarning, match=f"is 5.0 s, which is too short .* about {needed_s} s"):
        gym.make(**fields, recording=steady(5), spoof="none")
    gym.make(**fields, recording=steady(5), spoof="none", horizon_s=4)
    env = gym.make(**fields, recording=steady(needed_s + 1), spoof="none")
    scores = evaluate(["oracle"], scenario=env.unwrapped.scenario, episodes=50, seed=2**40)
    assert (scores.episodes["outcome"] == "safe").mean() > 0.95
