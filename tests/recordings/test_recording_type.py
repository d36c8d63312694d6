"""The Recording type, built from arrays."""

import pickle

import numpy as np
import pytest

from gym_gensync.recordings.recording import Recording


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([0, 1], [0]), "2 values but angle_rad has 1"),
        (([0], [0]), "at least 2 frames"),
        (([0, 1, 1], [0, 0, 0]), "increasing, but is not at index 2"),
        (([0, 1], [0, np.nan]), "angle_rad must be finite"),
        (([[0, 1]], [[0, 1]]), "one-dimensional"),
        ((["a", "b"], [0, 1]), "array of numbers"),
        (([0, 1], [0, 1], 0), "nominal_frequency_hz"),
    ],
)
def test_bad_arrays(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Recording(*arguments)


def test_gaps_split_stretches_and_a_lone_frame_is_none():
    time_s = np.array([0, 1, 2, 3, 8, 9, 10, 20, 40, 41, 42]) / 10
    recording = Recording(time_s, 0 * time_s)
    assert (recording.frame_rate_hz, recording.dropped_frames) == (10, 4)
    np.testing.assert_allclose(recording.gaps, [[1, 2], [2, 4]])
    np.testing.assert_allclose(recording.stretches(), [[0, 1], [4, 4.2]])
    assert "Gaps: 2, the longest 2.0 s" in recording.describe()


def test_one_dropped_frame_is_no_gap_at_one_frame_a_second():
    recording = Recording([0, 1, 3, 4, 7, 8], np.zeros(6))
    np.testing.assert_array_equal(recording.stretches(), [[0, 4], [7, 8]])


def test_arrays_are_read_only_copies_even_after_pickling():
    angle_rad = np.array([0.0, 1.0])
    recording = Recording([0, 1], angle_rad, 50)
    angle_rad[1] = 9
    copy = pickle.loads(pickle.dumps(recording))
    assert (copy.angle_rad[1], copy.nominal_frequency_hz) == (1, 50)
    with pytest.raises(ValueError, match="read-only"):
        copy.angle_rad[0] = 1
