import numpy as np
import pytest

from tests.support.risk import market, method, random_returns, read

BOOK = np.array([1e6, -5e5, 2e6])


def historical(**keys):
    return method(**{"method": "historical"} | keys)


def test_horizon_scales_by_its_square_root():
    returns = random_returns()
    expected = -np.sort(returns[-500:] @ BOOK)[4] * 10**0.5
    assert read(historical(horizon_days=10), market(returns), BOOK).var[0] == pytest.approx(expected)


def test_overlapping_returns_compound_relative_factors_and_add_absolute_ones():
    returns = random_returns()
    levels = np.cumprod(1 + returns, axis=0)
    changes = levels[10:] / levels[:-10] - 1
    changes[:, 1] = returns[:, 1].cumsum()[10:] - returns[:, 1].cumsum()[:-10]
    now = market(returns, absolute=[False, True, False])
    found = read(historical(overlapping=True, horizon_days=10), now, BOOK)
    assert found.es[0] == pytest.approx(-np.sort(changes[-500:] @ BOOK)[:5].mean())


def test_a_short_history_is_used_whole_and_said_so():
    returns = random_returns(days=250)
    found = read(historical(), market(returns), BOOK)
    assert found.var[0] == pytest.approx(-np.sort(returns @ BOOK)[2])
    assert found.note == "the history is shorter than the window of 500 days, so all 250 are used"
    assert read(historical(window=250), market(returns), BOOK).note is None


@pytest.mark.parametrize(
    ("keys", "days", "words"),
    [
        ({}, 99, "at least 100 scenarios and the history gives 99; add history"),
        ({"confidence": 0.999}, 2000, "at least 1000 scenarios and the window gives 500; widen the window"),
        (
            {"from": "2008-01-01", "to": "2008-12-31"},
            700,
            "the history from 2008-01-01 to 2008-12-31 gives 0",
        ),
        ({"method": "evt"}, 150, "the tail needs 10 losses beyond"),
        ({"method": "evt", "threshold": 1e6}, 700, "beyond 1,000,000.00 and has 0; lower the threshold"),
    ],
)
def test_too_little_history_is_null_with_the_remedy(keys, days, words):
    found = read(historical(**keys), market(random_returns(days=days)), BOOK)
    assert np.isnan([found.var[0], found.es[0]]).all()
    assert words in found.reasons[0]


def test_a_tail_with_no_mean_has_a_var_but_no_es():
    returns = -(np.linspace(1, 0.002, 500)[:, None] ** -2.0)
    assert not read(historical(method="evt"), market(returns), [1]).reasons
    found = read(historical(method="evt", kind="es"), market(returns), [1])
    assert np.isnan(found.es[0])
    assert "its ES is infinite" in found.reasons[0]


def test_a_given_period_includes_both_its_dates():
    returns = random_returns()
    now = market(returns)
    chosen = historical(**{"from": str(now.daily.dates[100]), "to": str(now.daily.dates[349])})
    found = read(chosen, now, BOOK)
    assert chosen.scenario_days(now) == slice(100, 350)
    assert (found.var[0], found.note) == (pytest.approx(-np.sort(returns[100:350] @ BOOK)[2]), None)
    partly = read(historical(**{"from": "2019-01-01", "to": "2020-12-31"}), now, BOOK)
    assert partly.note == "the history covers only 2020-01-01 to 2020-12-31"


def test_each_book_has_its_own_worst_window():
    returns = random_returns(days=1500)
    returns[[100, 200, 349], 0] = -0.3, -0.2, -0.1
    returns[[900, 1000, 1149], 0] = 0.5, 0.4, 0.3
    now = market(returns)
    found, dates = read(historical(stressed=True), now, [[1, 0, 0], [-1, 0, 0]]), now.daily.dates
    assert found.var == pytest.approx([0.1, 0.3])
    assert found.note_of(0) == f"the worst window is {dates[100]} to {dates[349]}"
    assert found.note_of(1) == f"the worst window is {dates[900]} to {dates[1149]}"
