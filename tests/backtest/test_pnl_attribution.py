import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp

from streamrisk.backtest.pnl_attribution import Agreement, agreement


@pytest.mark.parametrize(
    ("spearman", "distance", "zone"),
    [
        (0.81, 0.089, "green"),
        (0.80, 0.01, "yellow"),
        (0.99, 0.09, "yellow"),
        (0.70, 0.12, "yellow"),
        (0.69, 0.01, "red"),
        (0.99, 0.121, "red"),
    ],
)
def test_published_thresholds(spearman, distance, zone):
    assert Agreement(spearman, distance).zone == zone


@pytest.mark.parametrize("seed", range(10))
def test_agrees_with_pandas_and_scipy_also_with_ties(seed):
    random = np.random.default_rng(seed)
    full = random.normal(0, 20, 250).round()
    model = (full + random.normal(seed, 10, 250)).round()
    expected = pd.Series(full).rank().corr(pd.Series(model).rank()), ks_2samp(full, model).statistic
    assert agreement(full, model) == pytest.approx(expected)


def test_rounding_noise_on_days_without_a_move_does_not_count():
    model = np.concatenate([np.zeros(150), np.linspace(-1e6, 1e6, 100)])
    assert agreement(model + 1e-9, model) == pytest.approx((1, 0))


def test_a_model_that_sees_none_of_the_pnl_is_red():
    found = agreement(np.linspace(-1, 1, 250), np.zeros(250))
    assert (found, found.zone) == ((0, 0.5), "red")


def test_pnl_that_never_moves_cannot_be_judged():
    assert agreement(np.zeros(250), np.zeros(250)) is None
