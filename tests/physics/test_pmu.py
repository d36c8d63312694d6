import gymnasium as gym
import numpy as np
import pytest
from helpers import CLOSE, HOLD, column, governor, infos_of, placed, wrapped
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import OBSERVATION_NAMES

ANGLE, FRESH = (OBSERVATION_NAMES.index(name) for name in ("bus_angle_rad", "frame_is_fresh"))


def watched(steps=1000, **overrides):
    env = gym.make("GenSyncClean-v0", **({"load": 0.5, "noise_std_rad": 0} | overrides))
    env.reset(seed=0)
    infos = infos_of(env, governor(0, steps))
    return column(infos, "observation"), infos


@given(spoof=st.floats(-3, 3))
def test_the_measured_gap_is_the_true_one_less_the_spoof(spoof):
    seen, infos = watched(20, spoof=spoof)
    gap = np.arctan2(seen[:, 0], seen[:, 1])
    assert np.abs(wrapped(gap - column(infos, "phase_error_rad") + spoof)).max() < 1e-6
    assert seen[:, ANGLE] == pytest.approx(spoof, abs=1e-6)


def test_the_noise_is_white_and_of_the_stated_size():
    noise = watched(noise_std_rad=0.01)[0][:, ANGLE]
    assert noise.std() == pytest.approx(0.01, rel=0.08)
    assert abs(noise.mean()) < 1e-3 and abs(np.corrcoef(noise[1:], noise[:-1])[0, 1]) < 0.1


def test_the_angle_is_unwrapped_and_the_slip_estimate_is_fooled_by_a_ramp():
    seen, infos = watched(300, spoof=lambda t: 0.5 * t)
    assert seen[-1, ANGLE] == pytest.approx(15, abs=1e-5)
    assert seen[-1, 4] == pytest.approx(infos[-1]["slip_rad_s"] - 0.5, abs=1e-4)


def test_a_dropped_frame_holds_the_last_angle():
    seen, _ = watched(spoof=lambda t: 0.1 * t, dropout_probability=0.3)
    stale = seen[1:, FRESH] == 0
    assert stale.mean() == pytest.approx(0.3, abs=0.05)
    assert np.array_equal(np.diff(seen[:, ANGLE]) == 0, stale)


def test_latency_delays_the_frames():
    late, prompt = (watched(50, spoof=lambda t: t * t / 20, latency_s=s)[0] for s in (0.3, 0))
    assert np.array_equal(late[3:, ANGLE], prompt[:-3, ANGLE])


@pytest.mark.parametrize(
    ("phase", "slip", "outcome"), [(0.0, 0.0, "open"), (0.6, 1.0, "open"), (0.6, 0.0, "unsafe")]
)
def test_the_relay_goes_by_measured_values(phase, slip, outcome):
    env = gym.make("GenSync-v0", sync_check_relay=True, spoof=0.6, load=0.5, horizon_s=0.5)
    placed(env, phase, slip)
    assert infos_of(env, [CLOSE] + [HOLD] * 4)[-1]["outcome"] == outcome
