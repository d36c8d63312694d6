"""The compiled parts of the controllers, against the same equations in plain NumPy."""

import dataclasses

import numpy as np
import pytest
from gym_gensync.controllers.autosync import WINDOW_SHARES, AutoSynchronizer
from gym_gensync.controllers.steering import actions, measured_gap, steer, within_window
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from gym_gensync import BatchController, Scenario
from gym_gensync.filters import kalman
from gym_gensync.filters.kalman import COUNT, SIZE, STATES, at
from gym_gensync.task.nominal import Nominal

NOMINAL = Nominal.of(Scenario())
SEEDS = st.integers(0, 2**32)
NO_STARTS = np.zeros(200, bool)


def near_synchronism(seed):
    generator = np.random.default_rng(seed)
    rows = generator.normal(0, 0.1, (200, 8)).astype(np.float32)
    rows[:, 1], rows[:, 5] = 1, generator.random(200) < 0.9
    rows[:, 6] = generator.random(200) < 0.1
    return rows


@given(SEEDS)
def test_autosync_is_the_released_parts_put_together(seed):
    rows = near_synchronism(seed)
    phase, slip = measured_gap(rows), rows[:, 4].astype(float)
    governor = steer(NOMINAL, rows, phase, slip)
    close = within_window(NOMINAL, governor, phase, slip, WINDOW_SHARES) & (rows[:, 5] > 0)
    assert 0 < close.sum() < 200
    given = AutoSynchronizer(NOMINAL).act(rows, None, NO_STARTS)[0]
    np.testing.assert_allclose(given, actions(governor, close), atol=1e-12)


def test_steering_takes_any_layout_and_refuses_what_it_would_read_past():
    rows, controller = near_synchronism(0), AutoSynchronizer(NOMINAL)
    expected = controller.act(rows, None, NO_STARTS)[0]
    for other in (rows.astype(float), np.asfortranarray(rows)):
        np.testing.assert_array_equal(controller.act(other, None, NO_STARTS)[0], expected)
    with pytest.raises(ValueError, match="a batch of observations"):
        controller.act(rows[:, :4], None, NO_STARTS)
    with pytest.raises(ValueError, match="broadcast"):
        steer(NOMINAL, rows, np.zeros(3), np.zeros(3))


def test_steering_follows_new_design_data():
    rows, controller = near_synchronism(0), AutoSynchronizer(NOMINAL)
    assert (controller.predict(rows)[0][:, 1] > 0).any()
    controller.nominal = dataclasses.replace(NOMINAL, slip_limit_rad_s=1e-9)
    assert (controller.predict(rows)[0][:, 1] < 0).all()


@given(arrays(np.float64, (3, 2)), st.sampled_from([np.array, np.asfortranarray, list]))
def test_predict_clips_as_numpy_does(wanted, form):
    class Fixed(BatchController):
        def act(self, observations, state, starts):
            return form(wanted), None

    clipped = Fixed(NOMINAL).predict(np.zeros((3, 8)))[0]
    assert clipped.dtype == np.float32
    np.testing.assert_array_equal(clipped, np.clip(wanted, -1, 1).astype(np.float32))


@pytest.mark.parametrize("rows", [1, 50])
def test_predict_tells_huge_observations_from_infinite_ones(rows):
    controller, huge = AutoSynchronizer(NOMINAL), np.full((rows, 8), 3e38, np.float32)
    assert np.isfinite(controller.predict(huge)[0]).all()
    for faults in ([np.nan], [np.inf], [np.inf, -np.inf]):
        huge[-1, : len(faults)] = faults
        with pytest.raises(ValueError, match="must be finite"):
            controller.predict(huge)


def unpacked(beliefs):
    places = np.array([[at(row, column) for column in range(STATES)] for row in range(STATES)])
    means = beliefs[: STATES * COUNT].reshape(STATES, COUNT).T
    return means, beliefs[places + np.arange(COUNT)[:, None, None]]


@settings(max_examples=4)
@given(SEEDS)
def test_the_half_covariance_follows_the_textbook_kalman_filter(seed):
    generator, beliefs, ahead = np.random.default_rng(seed), np.zeros(SIZE), np.zeros(SIZE)
    roots = generator.normal(size=(COUNT, STATES, STATES))
    covariance, mean = roots @ roots.mT, generator.normal(size=(COUNT, STATES))
    beliefs[: STATES * COUNT] = mean.T.ravel()
    for row, column in np.ndindex(STATES, STATES):
        beliefs[at(row, column) :][:COUNT] = covariance[:, row, column]
    beliefs[kalman.MODE :] = modes = generator.integers(2, size=COUNT)
    transition, noise = np.eye(STATES), np.zeros((STATES, STATES))
    transition[:4, :4], transition[4, 5] = generator.normal(size=(4, 4)), 0.1
    noise[:4, :4], scales, frame_noises = covariance[0, :4, :4], *generator.random((2, 2))
    measured = np.append(generator.normal(size=4), [1, 0])

    kalman.predict(beliefs, transition, noise, scales, 0.1, ahead)
    frame = kalman.Frame(np.empty(COUNT, np.uint64), *np.empty((3, 2 * COUNT)))
    kalman.look_up_modes(ahead, frame_noises, frame)
    kalman.correct(ahead, measured, 0.3, frame, np.empty(SIZE))

    mean = mean @ transition.T
    covariance = transition @ covariance @ transition.T + scales[modes, None, None] * noise
    spread = covariance @ measured
    gain = spread / (spread @ measured + frame_noises[modes])[:, None]
    found_mean, found_covariance = unpacked(ahead)
    np.testing.assert_allclose(found_mean, mean + gain * (0.3 - mean @ measured)[:, None], 0, 1e-9)
    corrected = covariance - gain[:, :, None] * spread[:, None, :]
    np.testing.assert_allclose(found_covariance, corrected, 0, 1e-9)
