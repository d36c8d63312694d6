"""A user who knows the file, and answers each refusal truthfully, gets the right angle.

conftest.py also follows the advice for every other file that these tests have refused.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from recordings.advice import advised, attempt, cause, check_advice

from gym_gensync import read_pmu

FRAMES = np.arange(150)
TIME_S = FRAMES / 10
SLIP_HZ = 0.02 + 0.004 * np.sin(TIME_S)
ANGLE_RAD = 2 * np.pi * (0.02 * TIME_S + 0.004 * (1 - np.cos(TIME_S)))
# Each is a column, and the options that are true of it.
TIMES = [
    (None, {}),
    (("Packet", FRAMES), {}),
    (("Time", TIME_S), {"time_unit": "s"}),
    (("Time", 1e3 * TIME_S), {"time_unit": "ms"}),
    (("Time", [f"10:00:{frame // 10:02}" for frame in FRAMES]), {}),
    (("Hours", [f"{9.99901 + time / 3600:.5g}" for time in TIME_S]), {"time_unit": "h"}),
]
SIGNALS = [
    (("Angle", np.degrees(ANGLE_RAD)), {"unit": "deg"}),
    (("x", ANGLE_RAD), {"unit": "rad"}),
    (("Frequency", 50 + SLIP_HZ), {"unit": "hz"}),
    (("df", SLIP_HZ), {"unit": "hz"}),
    (("Frequency", 1 + SLIP_HZ / 50), {"unit": "pu"}),
]
BESIDE = [
    ("Count", FRAMES % 50),
    ("Van (V)", 60.1 + 0.01 * np.sin(FRAMES)),
    ("Voltage", 132 + 0.1 * np.sin(FRAMES)),
    ("STAT", 0 * FRAMES),
]


@pytest.mark.slow
@settings(derandomize=True, deadline=None, max_examples=60, database=None)
@given(
    time=st.sampled_from(TIMES),
    signal=st.sampled_from(SIGNALS),
    beside=st.lists(st.sampled_from(BESIDE), max_size=2, unique_by=lambda column: column[0]),
    alternate=st.booleans(),
)
def test_true_answers_lead_to_the_right_angle(write, time, signal, beside, alternate):
    sent = FRAMES % 2 == 0 if alternate else FRAMES >= 0
    name, values = signal[0]
    cells = [value if own else "" for value, own in zip(values, sent, strict=True)]
    columns = [*filter(None, [time[0]]), *beside, (name, cells)]
    if len(columns) == 1:
        sent, columns = FRAMES >= 0, [signal[0]]
    path, options, causes = write(*columns), {}, set()
    truth = {"column": len(columns), "rate_hz": 10, "nominal_frequency_hz": 50}
    truth |= time[1] | signal[1]
    while isinstance(outcome := attempt(read_pmu, path, options)[0], str):
        assert cause(outcome) not in causes
        causes.add(cause(outcome))
        answers = [key for key in advised(outcome) if key in truth and key not in options]
        assert answers, outcome
        options[answers[0]] = truth[answers[0]]
    np.testing.assert_allclose(outcome.time_s, TIME_S[sent], atol=1e-9)
    np.testing.assert_allclose(outcome.angle_rad, ANGLE_RAD[sent], atol=1e-3)


@pytest.mark.parametrize("beside", [FRAMES, 2 * FRAMES % 256, 7 + 0 * FRAMES, BESIDE[2][1]])
@pytest.mark.parametrize("unit", [None, "hz"])
def test_a_nameless_column_that_is_no_angle_leaves_the_frequency(write, beside, unit):
    path = write(("", TIME_S), ("", beside), ("", 50 + SLIP_HZ), header=False)
    np.testing.assert_allclose(read_pmu(path, unit=unit).angle_rad, ANGLE_RAD, atol=1e-4)


def test_advice_that_cannot_help_is_caught(write):
    path = write(("t", TIME_S), ("Van (V)", 60 + SLIP_HZ))
    message = attempt(read_pmu, path, {})[0]

    def advising(path, **options):
        raise ValueError(f"{message}; pass unit= (--unit)")

    with pytest.raises(AssertionError, match="unit= is of no use"):
        check_advice(advising, path, {}, attempt(advising, path, {})[0])
