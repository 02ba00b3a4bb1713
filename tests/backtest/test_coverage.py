import itertools
import math

import numpy as np
import pytest
import vartests
from scipy.stats import chi2, chi2_contingency

from streamrisk.backtest import coverage
from tests.support.backtests import flags

TESTS_OF_A_RATE = [
    coverage.kupiec,
    coverage.conditional_coverage,
    coverage.time_until_first_failure,
    coverage.time_between_failures,
]


def mathworks_example():
    """57 exceptions in 1,043 days, the first on day 58 and four on the day after another."""
    apart = range(57, 57 + 53 * 15, 15)
    return flags(1043, [*apart, *(day + 1 for day in apart[:4])])


def random_samples():
    random = np.random.default_rng(6)
    for _ in range(60):
        confidence = random.choice([0.9, 0.95, 0.975, 0.99])
        yield (
            random.random(random.integers(200, 5000)) < random.uniform(0.5, 3) * (1 - confidence),
            confidence,
        )


def test_published_figures():
    exceptions = mathworks_example()
    assert coverage.transitions(exceptions).tolist() == [[932, 53], [53, 4]]
    assert coverage.kupiec(exceptions, 0.95) == pytest.approx((0.46147, 0.49694), abs=5e-6)
    assert coverage.independence(exceptions) == pytest.approx((0.25866, 0.61104), abs=5e-6)
    assert coverage.time_until_first_failure(exceptions, 0.95) == pytest.approx((1.7354, 0.18773), rel=5e-5)
    joint = 0.46147 + 0.25866
    assert coverage.conditional_coverage(exceptions, 0.95) == pytest.approx(
        (joint, chi2.sf(joint, 2)), abs=1e-5
    )


def test_no_exception_in_a_year():
    assert coverage.kupiec(flags(250, []), 0.99) == pytest.approx((5.02517, 0.02498), abs=5e-6)


def test_kupiec_agrees_with_vartests():
    extremes = [(flags(250, []), 0.99), (flags(250, range(250)), 0.99), (flags(4015, range(216)), 0.95)]
    for exceptions, confidence in [*random_samples(), *extremes]:
        theirs = vartests.kupiec_test(exceptions, confidence)
        expected = (theirs["statistic"], theirs["p-value"])
        assert coverage.kupiec(exceptions, confidence) == pytest.approx(expected, rel=1e-6, abs=1e-9)


def test_independence_is_the_g_test_of_consecutive_days():
    for exceptions, _ in random_samples():
        table = np.zeros((2, 2))
        for yesterday, today in itertools.pairwise(exceptions.tolist()):
            table[int(yesterday), int(today)] += 1
        theirs = chi2_contingency(table, correction=False, lambda_="log-likelihood")
        assert coverage.independence(exceptions) == pytest.approx((theirs.statistic, theirs.pvalue), abs=1e-6)


def test_time_between_failures_sums_the_ratio_of_each_wait():
    waits = [58, 1, 7, 200]
    ratios = [-2 * math.log(0.05 * 0.95 ** (n - 1) / ((1 / n) * (1 - 1 / n) ** (n - 1))) for n in waits]
    exceptions = flags(300, np.cumsum(waits) - 1)
    assert coverage.time_between_failures(exceptions, 0.95).statistic == pytest.approx(sum(ratios))


@pytest.mark.parametrize(("days", "confidence"), [(1000, 0.99), (7500, 0.99), (7500, 0.975)])
def test_time_between_failures_rejects_one_correct_model_in_twenty(days, confidence):
    samples = np.random.default_rng(7).random((1500, days)) > confidence
    rejected = [coverage.time_between_failures(sample, confidence).p_value < 0.05 for sample in samples]
    assert np.mean(rejected) == pytest.approx(0.05, abs=0.02)


def test_clusters_wider_than_a_day_show_only_in_the_time_between_failures():
    exceptions = flags(2000, [*range(500, 520, 2), *range(1500, 1520, 2)])
    assert coverage.conditional_coverage(exceptions, 0.99).p_value > 0.5
    assert coverage.time_between_failures(exceptions, 0.99).p_value < 0.001


@pytest.mark.parametrize(
    "exceptions",
    [
        flags(0, []),
        flags(1, []),
        flags(1, [0]),
        flags(8000, []),
        flags(8000, range(8000)),
        flags(250, [0]),
        flags(250, [249]),
        flags(4015, range(0, 216 * 18, 18)),
    ],
)
@pytest.mark.parametrize("confidence", [0.001, 0.95, 0.99, 0.999999])
def test_figures_are_finite_for_any_series(exceptions, confidence):
    outcomes = [test(exceptions, confidence) for test in TESTS_OF_A_RATE]
    for statistic, p_value in [*outcomes, coverage.independence(exceptions)]:
        assert 0 <= statistic < math.inf
        assert 0 <= p_value <= 1
