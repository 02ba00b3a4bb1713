import numpy as np
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

from streamrisk.backtest.shortfall import acerbi_szekely, probability_at_or_below


def test_published_threshold():
    threshold = brentq(lambda statistic: probability_at_or_below(statistic, 250, 0.975) - 0.05, -3, 0)
    assert threshold == pytest.approx(-0.70, abs=0.01)


def test_statistic_of_two_exceptions():
    pnl, es = np.zeros(200), np.full(200, 10.0)
    pnl[[3, 50]], es[50] = (-12, -60), 20
    assert acerbi_szekely(pnl, es, pnl < 0, 0.975).statistic == pytest.approx(1 - (1.2 + 3) / 5)


@pytest.mark.parametrize(("days", "confidence"), [(250, 0.975), (250, 0.99), (1000, 0.95)])
def test_p_value_agrees_with_simulation(days, confidence):
    losses = np.random.default_rng(8).standard_normal((10_000, days))
    var = norm.ppf(confidence)
    statistics = 1 - (losses * (losses > var)).sum(axis=1) / (days * norm.pdf(var))
    for share in (0.01, 0.05, 0.5):
        found = probability_at_or_below(np.quantile(statistics, share), days, confidence)
        assert found == pytest.approx(share, abs=3.5 * np.sqrt(share * (1 - share) / len(losses)))


def test_no_exception_and_nothing_else_give_finite_figures():
    pnl, es = np.full(250, -2.0), np.ones(250)
    assert acerbi_szekely(pnl, es, pnl > 0, 0.975) == (1, 1)
    assert acerbi_szekely(pnl, es, pnl < 0, 0.975) == pytest.approx((-79, 0))
