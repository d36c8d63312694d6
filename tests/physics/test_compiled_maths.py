import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_gensync.compiled import maths, random


@given(st.floats(-1e8, 1e8))
def test_sincos(angle):
    assert maths.sincos(angle) == pytest.approx((math.sin(angle), math.cos(angle)), abs=1e-9)


@given(st.floats(1e-300, 1e300))
def test_log(x):
    assert maths.log(x) == pytest.approx(math.log(x), abs=1e-11)


@given(st.floats(-700, 700))
def test_exp(x):
    assert maths.exp(x) == pytest.approx(math.exp(x), rel=1e-12, abs=0)


@given(st.floats(-1e6, 1e6))
def test_wrap_keeps_the_direction(angle):
    assert abs(maths.wrap(angle)) <= math.pi + 1e-9
    assert math.sin(maths.wrap(angle)) == pytest.approx(math.sin(angle), abs=1e-9)


def test_normal_draws_are_normal_and_independent():
    with np.errstate(over="ignore"):
        pairs = np.array([random.normal_pair(np.uint64(7), counter) for counter in range(3000)])
    assert stats.kstest(pairs.ravel(), "norm").pvalue > 0.01
    assert abs(np.corrcoef(pairs.T)[0, 1]) < 0.06
