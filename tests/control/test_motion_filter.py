import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gym_gensync import FilteredObservation


def watch(env_id, steps, seed=0, **fields):
    env = FilteredObservation(gym.make(env_id, **fields), "motion")
    env.reset(seed=seed)
    for _ in range(steps):
        observation, *_, info = env.step(0 * env.action_space.high)
        assert observation in env.observation_space
        yield dict(zip(env.observation_names, observation, strict=True)), info


@given(st.integers(0, 1000), st.floats(0.3, 3))
def test_the_vote_is_the_true_phase_at_contact_whatever_one_pmu_says(seed, spoof):
    fields = {"spoof": spoof, "start_slip_rad_s": (-0.5, 0.5), "horizon_s": 4, "pmu_offset_rad": 0}
    *_, (seen, info) = watch("GenSyncThreePmu-v0", 20, seed, **fields)
    true = info["phase_error_rad"] + 0.05 * info["slip_rad_s"]
    assert abs(seen["voted_cos"] + 1j * seen["voted_sin"] - np.exp(1j * true)) < 0.02
    assert seen["time_left"] == pytest.approx(0.5) and seen["discord_share"] < 0.1


def test_the_stop_is_where_full_braking_ends():
    env = FilteredObservation(gym.make("GenSyncClean-v0", start_slip_rad_s=-2.5), "motion")
    (_, info), names, stops = env.reset(seed=0), env.observation_names, []
    while info["slip_rad_s"] < 0:
        observation, *_, info = env.step([1.0, 0.0])
        stops.append(complex(*(observation[names.index(f"stop_{own}")] for own in ("cos", "sin"))))
    assert abs(np.angle(stops[9] / np.exp(1j * info["phase_error_rad"]))) < 0.2


def test_the_forecast_beats_the_estimate_on_a_swinging_bus():
    fields, errors = {"start_slip_rad_s": 0, "spoof": "none"}, []
    for seed in range(5):
        rows = [*watch("GenSyncChallenge/Swing-v0", 100, seed, **fields)]
        for (seen, _), (_, later) in itertools.pairwise(rows[50:]):
            true = np.clip(later["slip_rad_s"] / 0.421, -4, 4)
            errors.append([seen["forecast_slip_share"] - true, seen["slip_share"] - true])
    forecast, estimate = np.abs(errors).mean(axis=0)
    assert forecast < 0.5 * estimate
