import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSE, HOLD, infos_of, placed
from PIL import Image, ImageColor

from gym_gensync.evaluation.lineup import make_job
from gym_gensync.evaluation.report.episode_plot import episode_figure
from gym_gensync.evaluation.trace import trace_episode
from gym_gensync.rendering import colours


def pixels(frame, colour):
    return np.argwhere((frame == ImageColor.getrgb(colour)).all(axis=2))


def test_the_needles_show_the_true_and_the_measured_phase():
    env = gym.make("GenSync-v0", render_mode="rgb_array", spoof=2.0)
    placed(env, 1.0)
    dial = env.render()[:270, :290]
    for colour, angle in ((colours.BLUE, 1.0), (colours.ORANGE, -1.0)):
        down, right = pixels(dial, colour).mean(axis=0) - 150
        assert np.arctan2(right, -down) == pytest.approx(angle, abs=0.05)


def test_the_dial_shows_every_pmu_and_the_certified_set():
    env = gym.make("GenSyncThreePmu-v0", render_mode="rgb_array", spoof=2.0)
    placed(env, 1.0)

    def angles(colour):
        down, right = (pixels(env.render()[:270, :290], colour) - 150).T
        return np.arctan2(right, -down)[np.hypot(right, down) > 40]

    assert set(np.round(angles(colours.ORANGE))) == {-1, 1}
    assert angles(colours.SKY).mean() == pytest.approx(1.0, abs=0.05)
    assert np.ptp(angles(colours.SKY)) < 0.3


def test_the_voltmeter_shows_the_voltage_error_against_its_limits(gensync):
    env = gym.make("GenSyncField-v0", render_mode="rgb_array")

    def rows(colour, error):
        env.reset(seed=0, options={"voltage_error_pu": error})
        return pixels(env.render()[50:280, -70:], colour)[:, 0]

    band = rows(colours.PALE_GREEN, -0.08)
    assert rows(colours.BLUE, 0).mean() == pytest.approx(band.max(), abs=2)
    assert rows(colours.BLUE, 0.05).mean() == pytest.approx(band.min(), abs=2)
    gensync("run", "--machine", "gas", "--set", "horizon_s=2", "--video", "a.gif")
    assert Image.open("a.gif").size == env.render().shape[1::-1]


def test_the_certified_set_of_a_slot_waits_while_another_is_reset():
    envs = gym.make_vec("GenSyncTwoPmu-v0", 2, render_mode="rgb_array")
    envs.reset(seed=0)
    envs.step([HOLD, HOLD])
    before = envs.render()[1][:, :300]
    envs.reset(options={"reset_mask": np.array([True, False])})
    assert np.array_equal(envs.render()[1][:, :300], before)


@pytest.mark.slow
def test_run_plots_every_pmu_and_the_certified_set(gensync):
    scenario = gym.make("GenSyncThreePmu-v0", spoof="step").scenario
    trace = trace_episode(make_job("certified", scenario), 0, 3)
    labels = [text.get_text() for text in episode_figure(trace, scenario).legends[0].texts]
    assert {"PMU 1", "PMU 2, spoofed", "PMU 3", "certified set"} < {*labels}
    # The breaker is commanded on the first observation that is certified.
    assert np.flatnonzero(trace.certified(scenario).holds)[0] == len(trace.series["time_s"]) - 2
    gensync("run", "--env", "GenSyncThreePmu-v0", "--controller", "certified", "--video", "a.gif")
    assert Image.open("a.gif").n_frames > 40


@pytest.mark.parametrize(("phase", "colour"), [(0.0, colours.GREEN), (1.0, colours.RED)])
def test_the_breaker_shows_the_verdict(phase, colour):
    env = gym.make("GenSyncClean-v0", render_mode="rgb_array")
    placed(env, phase)
    assert len(pixels(env.render()[:, 300:], colour)) == 0
    env.step(CLOSE)
    assert len(pixels(env.render()[:, 300:], colour)) > 2000


def test_a_vector_env_draws_what_single_envs_draw():
    envs = gym.make_vec("GenSync-v0", 2, render_mode="rgb_array")
    env = gym.make("GenSync-v0", render_mode="rgb_array")
    envs.reset(seed=0)
    env.reset(seed=1)
    for _ in range(30):
        envs.step([CLOSE, HOLD])
        env.step(HOLD)
    assert np.array_equal(envs.render()[1], env.render())


@pytest.mark.slow
def test_human_mode_needs_no_display(python):
    code = """
import gymnasium as gym
env = gym.make("gym_gensync:GenSync-v0", render_mode="human")
env.reset(seed=0)
print(env.step([0, 0])[4]["time_s"], env.render(), env.close())
"""
    assert python(code, env={}).split() == ["0.1", "None", "None"]


@pytest.mark.slow
def test_record_video(tmp_path):
    pytest.importorskip("moviepy")
    env = gym.wrappers.RecordVideo(gym.make("GenSync-v0", render_mode="rgb_array"), tmp_path / "v")
    env.reset(seed=0)
    infos_of(env, [HOLD] * 10 + [CLOSE])
    env.close()
    (video,) = (tmp_path / "v").glob("*.mp4")
    assert video.stat().st_size > 2000


@pytest.mark.slow
def test_run_plots_and_records_an_episode(gensync, tmp_path):
    said = gensync("run", "--controller", "oracle", "--out", "a.png", "--video", "a.gif")
    assert "oracle (reads the truth), seed 0: safe closure" in said
    assert Image.open(tmp_path / "a.png").size == (1000, 875)
    assert Image.open(tmp_path / "a.gif").n_frames > 40
    assert "a.gif exists" in gensync("run", "--video", "a.gif", fails=True)
    assert "must end in .gif" in gensync("run", "--video", "a.mp4", fails=True)


@pytest.mark.parametrize("actions", ["continuous", "discrete"])
@pytest.mark.parametrize("env_id", ["GenSync-v0", "GenSyncField-v0"])
def test_run_plots_each_action_over_the_step_that_it_was_given_for(env_id, actions):
    scenario = gym.make(env_id, actions=actions).scenario
    trace = trace_episode(make_job("autosync", scenario), 0, 2)
    _, slip, *_, panel = episode_figure(trace, scenario).axes
    lines = {line.get_label(): line for line in panel.lines}
    assert "log scale beyond ±1" in slip.get_ylabel()
    assert ("voltage setter" in lines) == ("Field" in env_id)
    assert lines["governor"].get_drawstyle() == "steps-post"

    # Played back from the picture alone, the episode ends as it did.
    env = gym.make(env_id)
    info, commands = env.reset(seed=2)[1], lines["close command"].get_xdata()
    for step, time_s in enumerate(lines["governor"].get_xdata()[:-1]):
        assert info["time_s"] == pytest.approx(time_s)
        drawn = [line.get_ydata()[step] for line in panel.lines if "steps" in line.get_drawstyle()]
        info = env.step([drawn[0], time_s in commands, *drawn[1:]])[4]
    assert info["contact_slip_rad_s"] == pytest.approx(trace.verdict["contact_slip_rad_s"])
