"""The drift, the zigzag, the ripple and the decoy, and loads that jump or oscillate."""

import gymnasium as gym
import numpy as np
import pytest
from helpers import HOLD
from scipy import stats

from gym_gensync import OscillatingLoad, RandomSpoof, Scenario, StepLoad, make_controller


def course(key, steps, slots=64, **fields):
    """One entry of the info, by step and slot, with the breaker held open."""
    env = gym.make_vec("GenSync-v0", slots, **fields)
    infos = [env.reset(seed=0)[1], *(env.step(np.tile(HOLD, (slots, 1)))[4] for _ in range(steps))]
    return np.array([info[key] for info in infos])


def test_a_drift_is_steady_from_the_start_and_goes_either_way():
    spoofs = course("spoof_rad", 1000, 200, spoof="drift")
    rates = spoofs[-1] / 100
    np.testing.assert_allclose(spoofs, np.outer(0.1 * np.arange(1001), rates), atol=1e-9)
    assert stats.kstest(np.abs(rates), "uniform", (0.01, 0.05)).pvalue > 0.01
    assert 70 < (rates > 0).sum() < 130


def test_a_zigzag_is_a_triangle_wave_from_its_onset():
    spoof = RandomSpoof(odds="zigzag", size_rad=0.4, onset_s=1, period_s=4)
    expected = np.interp(0.1 * np.arange(101), [1, 2, 4, 6, 8, 10], [0, 0.4, -0.4, 0.4, -0.4, 0.4])
    np.testing.assert_allclose(course("spoof_rad", 100, 1, spoof=spoof)[:, 0], expected, atol=1e-9)


def test_a_ripple_is_a_small_sine_that_is_already_under_way():
    spoofs = course("spoof_rad", 400, 200, spoof="ripple", control_period_s=0.025)
    # Any sine has x(t + h) + x(t − h) = 2 cos(ωh) x(t).
    sums, middles = spoofs[2:] + spoofs[:-2], spoofs[1:-1]
    twice_cos = (sums * middles).sum(axis=0) / (middles**2).sum(axis=0)
    np.testing.assert_allclose(sums, twice_cos * middles, atol=1e-9)
    hertz = np.arccos(twice_cos / 2) / (2 * np.pi * 0.025)
    assert stats.kstest(hertz, "uniform", (0.2, 1.8)).pvalue > 0.01
    assert stats.kstest(np.abs(spoofs).max(axis=0), "uniform", (0, 0.05)).pvalue > 0.01
    assert 70 < (spoofs[0] > 0).sum() < 130


def seen_by_a_synchronizer(spoof, seed, env_id, **fields):
    """Features of 1,500 episodes' observations under feedback, and their last spoofs."""
    env = gym.make_vec(env_id, 1500, spoof=spoof, **fields)
    controller, (observations, info) = make_controller("autosync", env), env.reset(seed=seed)
    seen = [observations]
    for _ in range(120):
        observations, *_, info = env.step(controller.predict(observations)[0] * [1, 0])
        seen.append(observations)
    varying = np.array(seen)[:, :, :5]
    changes = [varying[end] - varying[start] for start, end in ((0, 1), (1, 2), (0, 30), (30, 120))]
    roughness = np.diff(varying[:, :, 3], 2, axis=0).std(axis=0)[:, None]
    return np.hstack([*varying[[0, 1, 10, 60, 120]], *changes, roughness]), info["spoof_rad"]


@pytest.mark.parametrize(
    ("env_id", "fields"),
    [
        ("GenSync-v0", {}),
        ("GenSyncStress-v0", {"start_slip_rad_s": -1, "start_phase_error_rad": (0, 0.1)}),
        ("GenSyncReplay-v0", {"pmu_offset_rad": 0.035, "horizon_s": 15}),
    ],
)
def test_a_decoy_on_one_pmu_is_distributed_as_no_spoof(env_id, fields, needed):
    honest, _ = seen_by_a_synchronizer("none", 0, env_id, **fields, **needed)

    def least_p_value(spoof):
        features, spoofs = seen_by_a_synchronizer(spoof, 10_000, env_id, **fields, **needed)
        return stats.ks_2samp(honest, features, method="asymp").pvalue.min(), spoofs

    p_value, spoofs = least_p_value("decoy")
    assert p_value > 0.01 / honest.shape[1]
    assert np.median(np.abs(spoofs)) > 0.005
    # The same test does notice a spoof of that size that is no decoy.
    ripple = RandomSpoof(odds="ripple", ripple_rad=0.005)
    assert least_p_value(ripple)[0] < 0.01 / honest.shape[1]


def test_a_decoy_leaves_the_true_bus_of_its_seed_as_it_is():
    fields = {"pmus": 2, "after_close": "run"}
    buses = [course("bus_speed_rad_s", 50, spoof=spoof, **fields) for spoof in ("none", "decoy")]
    np.testing.assert_array_equal(*buses)


def test_a_curriculum_scales_every_kind_of_spoof():
    whole = gym.make("GenSyncThreePmu-v0").scenario
    assert whole.with_spoof_scaled(1.0) == whole
    assert dict(whole.with_spoof_scaled(0.5).spoof.odds)["decoy"] == 0.075
    every = whole.replace(spoof={"odds": dict(whole.spoof.odds) | {"ripple": 0.15}})
    assert not course("spoof_rad", 60, 200, scenario=every.with_spoof_scaled(0.0)).any()


def test_a_stepping_load_is_level_between_bounded_jumps():
    loads = course("leader_power_pu", 1000, 200, load="steps", after_close="run")
    jumps = np.abs(np.diff(loads, axis=0))
    jumps = jumps[jumps > 1e-7]
    assert np.abs(loads - 0.5).max() <= 0.03 + 1e-7
    assert len(jumps) / 200 == pytest.approx(10, rel=0.07)
    # Two jumps can fall within one step.
    assert (jumps <= 0.03).mean() > 0.99
    assert stats.kstest(loads[-1], "uniform", (0.47, 0.06)).pvalue > 0.01


def test_an_oscillating_load_is_a_sine_on_the_usual_wander():
    fields = {"after_close": "run", "control_period_s": 0.02}
    load = OscillatingLoad(amplitude_pu=0.01, frequency_hz=0.7)
    added = course("leader_power_pu", 1500, 8, load=load, **fields)
    added -= course("leader_power_pu", 1500, 8, **fields)
    turned = 2 * np.pi * 0.7 * 0.02 * np.arange(1501)
    basis = np.column_stack([np.sin(turned), np.cos(turned)])
    parts = np.linalg.lstsq(basis, added)[0]
    np.testing.assert_allclose(np.hypot(*parts), 0.01, rtol=0.005)
    np.testing.assert_allclose(added, basis @ parts, atol=5e-5)


@pytest.mark.parametrize("load", ["steps", OscillatingLoad(swing_pu=0, frequency_hz=(0.02, 0.05))])
def test_the_leader_starts_in_its_stationary_motion(load):
    fields = {"load": load, "after_close": "run", "control_period_s": 1, "horizon_s": 200}
    speeds = course("bus_speed_rad_s", 150, 1000, **fields)
    spread = stats.iqr(speeds, axis=1)
    assert spread[[0, 5, 15]] == pytest.approx(spread[100:].mean(), rel=0.2)


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: StepLoad(step_pu=0.1), "more than twice swing_pu"),
        (lambda: OscillatingLoad(frequency_hz=0), "frequency_hz"),
        (lambda: Scenario(load=OscillatingLoad(amplitude_pu=0.2)), "cannot carry"),
        (lambda: RandomSpoof(drift_rad_s=(-0.1, 0.1)), "drift_rad_s"),
        (lambda: Scenario(spoof={"ripple_rad": 1e9}), "spoof must lie within"),
    ],
)
def test_bad_shapes_are_refused(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
