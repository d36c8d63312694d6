import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gym_gensync.evaluation.report.tables import share
from gym_gensync.evaluation.statistics import mean, paired_rate_difference, rate


@given(st.integers(0, 300), st.integers(1, 300))
def test_a_rates_interval_is_the_exact_one(yes, no):
    for count in (yes, yes + no):
        found = rate(np.arange(yes + no) < count)
        expected = stats.binomtest(count, yes + no).proportion_ci()
        assert (found["low"], found["high"]) == pytest.approx(expected, abs=1e-9)


def test_a_means_interval_is_students():
    values = np.random.default_rng(0).normal(size=12)
    expected = stats.ttest_1samp(values, 0).confidence_interval()
    assert (mean(values)["low"], mean(values)["high"]) == pytest.approx(expected)


@pytest.mark.parametrize(("wins", "losses"), [(0.3, 0.1), (0.05, 0.02)])
def test_a_paired_interval_covers_the_truth_95_times_in_100(wins, losses):
    lots = np.random.default_rng(0).random((2000, 300))
    found = [
        paired_rate_difference((lot < wins) | (lot > 0.6), (lot > 0.6 - losses)) for lot in lots
    ]
    assert 0.935 < np.mean([one["low"] <= wins - losses <= one["high"] for one in found]) < 0.975


@given(st.integers(1, 20), st.integers(1, 10**7))
def test_a_few_episodes_never_print_as_none_or_all(few, rest):
    for exact in (few / (few + rest), rest / (few + rest)):
        assert 0 < float(share(exact)) < 100
        assert float(share(exact)) == pytest.approx(100 * exact, abs=0.051)


def test_a_share_has_one_decimal_where_that_will_do():
    assert [share(count / 2000) for count in (0, 1, 2, 1998, 1999, 2000)] == [
        "0.0",
        "0.05",
        "0.1",
        "99.9",
        "99.95",
        "100.0",
    ]
