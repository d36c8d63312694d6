import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSE, HOLD, column, infos_of, placed, rates
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import Recording, evaluate, fit_bus_model


@given(seed=st.integers(0, 10**6))
def test_an_episode_is_a_window_that_spans_no_gap(recording, seed):
    env = gym.make("GenSyncReplay-v0", recording=recording, horizon_s=20, spoof=0, noise_std_rad=0)
    env.reset(seed=seed)
    infos = infos_of(env, [HOLD] * 200)
    start = env.unwrapped.batch.field("grid.window_start")[0]
    assert 0 <= start <= 20 or 45 <= start <= 55
    angles = np.interp(start + np.arange(201) / 10, recording.time_s, recording.angle_rad)
    assert column(infos, "observation")[:, 3] == pytest.approx(angles[1:] - angles[0], abs=1e-5)


def test_a_short_recording_shortens_the_horizon(recording):
    env = gym.make("GenSyncReplay-v0", recording=recording)
    env.reset(seed=0)
    last = infos_of(env, [HOLD] * 1200)[-1]
    assert last["truncated"] and last["time_s"] == pytest.approx(39.9)


@pytest.mark.parametrize("env_id", ["GenSyncReplay-v0", "GenSyncField-v0"])
def test_a_recording_too_short_for_a_decoy_draws_a_warning(env_id, recording, recwarn):
    time = np.arange(0, 150, 0.1)
    longer = Recording(time, np.sin(time / 9))
    gym.make(env_id, recording=longer, spoof="decoy", horizon_s=20)
    gym.make(env_id, recording=recording, spoof="ramp")
    assert not recwarn
    with pytest.warns(UserWarning, match="only 30 s to spare .* safer than they are"):
        gym.make(env_id, recording=recording, spoof="decoy", horizon_s=20)
    with pytest.warns(UserWarning, match="only 0 s to spare"):
        env = gym.make(env_id, recording=recording, spoof="decoy")
    env.reset(seed=0)
    assert max(abs(env.step(0 * env.action_space.high)[4]["spoof_rad"]) for _ in range(50)) < 0.01


def test_the_bus_is_stiff(recording):
    speeds = []
    for action in (HOLD, CLOSE):
        env = gym.make("GenSyncReplay-v0", recording=recording, after_close="run")
        placed(env, 0.4)
        infos = infos_of(env, [action] * 100)
        speeds.append(column(infos, "bus_speed_rad_s"))
    assert speeds[0] == pytest.approx(speeds[1], abs=1e-9)
    assert infos[0]["follower_power_pu"] > 0.15


def test_synchronizers_close_on_a_recorded_bus(recording):
    clean, spoofed = (
        evaluate(
            ["autosync", "robust"], "GenSyncReplay-v0", recording=recording, episodes=100, **extra
        )
        for extra in ({"spoof": 0}, {})
    )
    assert rates(clean, "autosync")["safe"] >= 0.99 and rates(clean, "robust")["safe"] >= 0.99
    assert rates(spoofed, "robust")["unsafe"] < rates(spoofed, "autosync")["unsafe"] / 4


@pytest.mark.slow
@pytest.mark.parametrize("walk", [0.005, 0.05])
def test_the_fit_finds_how_fast_the_frequency_wanders(walk):
    speed = np.cumsum(np.random.default_rng(0).normal(0, walk / np.sqrt(30), 9000))
    recording = Recording(np.arange(9000) / 30, np.cumsum(speed) / 30)
    model = fit_bus_model(recording, margin=1)
    after_a_second = np.sqrt(model.angle @ model.sampled(1.0)[1] @ model.angle)
    assert after_a_second == pytest.approx(walk / np.sqrt(3), rel=0.2)
    # The default margin widens the drift and the ramps, and leaves the flutter.
    widened = np.diag(fit_bus_model(recording).intensity)
    assert widened == pytest.approx(np.diag(model.intensity) * [1, 4, 4, 1])
    with pytest.raises(ValueError, match="margin"):
        fit_bus_model(recording, margin=float("nan"))


@pytest.mark.parametrize("spoof", ["offset", 0.7, -4.0, ([-1, 0, 9], [0, 0.3, 0.3])])
@pytest.mark.parametrize("sensors", [{}, {"latency_s": 0.3, "dropout_probability": 0.2}])
def test_no_observation_gives_away_a_spoof_that_is_in_place(recording, spoof, sensors):
    """The follower sees what it would with no spoof, from a start that is off by the spoof."""
    spoofed, honest = (
        gym.make("GenSyncReplay-v0", recording=recording, spoof=each, **sensors)
        for each in (spoof, 0)
    )
    for seed in range(3):
        first, info = spoofed.reset(seed=seed)
        same, _ = placed(
            honest, info["phase_error_rad"] - info["spoof_rad"], info["slip_rad_s"], seed
        )
        assert abs(info["spoof_rad"]) > 0.01
        np.testing.assert_allclose(first, same, atol=1e-6)
        later = (column(infos_of(env, [HOLD] * 30), "observation") for env in (spoofed, honest))
        np.testing.assert_allclose(*later, atol=1e-5)
