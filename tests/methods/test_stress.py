import numpy as np
import pytest

from streamrisk.market.factors import Factors
from streamrisk.market.model import DailyModel, Market
from streamrisk.methods.stress import StressScenarios
from streamrisk.settings.root import Settings

NAMES = ["INDEX", "STOCK", "RATE", "TWIN", "STILL", "YOUNG"]
DATES = np.busday_offset("2020-01-02", np.arange(101))
DECAY, ELAPSED = 0.94, 0.4


def closes():
    random = np.random.default_rng(6)
    index, own, rate = random.normal(0, 0.01, (3, len(DATES)))
    young = np.where(np.arange(len(DATES)) < 95, np.nan, np.exp(own))
    index_level = 100 * np.cumprod(1 + index)
    stock = 50 * np.cumprod(1 + 2 * index + own)
    return np.column_stack(
        [index_level, stock, np.cumsum(5 * rate + index), index_level, np.ones(len(DATES)), young]
    )


CLOSES = closes()
ABSOLUTE = np.array([name == "RATE" for name in NAMES])
RETURNS = np.diff(CLOSES, axis=0) / np.where(ABSOLUTE, 1, CLOSES[:-1])
TODAY = np.array([[-0.03], [-0.01], [0.1], [-0.03], [0], [0]])
MARKET = Market(DailyModel(NAMES, ABSOLUTE, DATES[1:], RETURNS), TODAY, ELAPSED, TODAY)


def scenarios(*stresses):
    named = [{"name": f"s{number}", **keys} for number, keys in enumerate(stresses)]
    settings = Settings.model_validate({"stress": named, "factor": {"RATE": {"shock": "absolute"}}})
    return StressScenarios(settings.stresses, Factors(settings, NAMES, NAMES), DECAY)


def run(**keys):
    shocks, reasons = scenarios(keys).shocks(MARKET)
    return shocks[:, 0], reasons.get("s0")


def test_the_others_stand_still_by_default():
    shocks, reason = run(shocks={"INDEX": -0.2, "RATE": 1.0})
    assert (shocks.tolist(), reason) == ([-0.2, 0, 1, 0, 0, 0], None)


def test_conditional_moves_are_the_regression_under_the_live_covariance():
    returns = RETURNS[:, :3]
    covariance = returns.T @ returns / len(returns)
    for day in returns:
        covariance = DECAY * covariance + (1 - DECAY) * np.outer(day, day)
    covariance = (1 - (1 - DECAY) * ELAPSED) * covariance + (1 - DECAY) * TODAY[:3] @ TODAY[:3].T
    stated = [0, 2]
    expected = covariance[:, stated] @ np.linalg.solve(covariance[np.ix_(stated, stated)], [-0.2, 0.5])
    shocks, _ = run(shocks={"INDEX": -0.2, "RATE": 0.5}, others="conditional")
    np.testing.assert_allclose(shocks, [*expected, -0.2, 0, 0], atol=1e-12)


def test_identical_stated_factors_act_as_one():
    both, _ = run(shocks={"INDEX": -0.1, "TWIN": -0.3}, others="conditional")
    one, _ = run(shocks={"INDEX": -0.2}, others="conditional")
    assert both[[0, 3]].tolist() == [-0.1, -0.3]
    assert both[1:3] == pytest.approx(one[1:3])


def test_a_conditional_move_never_takes_a_price_below_zero():
    assert run(shocks={"INDEX": -0.9}, others="conditional")[0][1] == -1


@pytest.mark.parametrize(
    ("start", "end", "first", "last"),
    [
        ("2020-01-06", "2020-01-17", 2, 11),
        ("2020-01-04", "2020-01-19", 1, 11),
        ("2020-01-02", "2020-05-21", 0, 100),
    ],
)
def test_a_stretch_of_history_is_the_move_between_its_two_closes(start, end, first, last):
    shocks, reason = run(**{"from": start, "to": end})
    expected = (CLOSES[last] - CLOSES[first]) / np.where(ABSOLUTE, 1, CLOSES[first])
    assert reason is None
    np.testing.assert_allclose(shocks[:5], expected[:5], atol=1e-12)
    assert scenarios({"from": start, "to": end}).scenario_days(MARKET.daily) == {"s0": slice(first, last)}


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"shocks": {"INDX": -0.2}}, "INDX, with no price"),
        ({"shocks": {"YOUNG": -0.2}, "others": "conditional"}, "YOUNG has too little history"),
        ({"shocks": {"STILL": -0.2}, "others": "conditional"}, "STILL has not moved"),
        ({"from": "2019-12-31", "to": "2020-02-03"}, "the history has returns from 2020-01-03 to 2020-05-21"),
        ({"from": "2020-02-03", "to": "2020-05-22"}, "the history has returns from"),
        ({"from": "2020-01-04", "to": "2020-01-05"}, "no close after 2020-01-04"),
    ],
)
def test_a_stress_that_cannot_be_run_says_why_and_leaves_the_others(keys, words):
    shocks, reasons = scenarios(keys, {"shocks": {"STOCK": 0.1}}).shocks(MARKET)
    assert list(reasons) == ["s0"]
    assert words in reasons["s0"]
    assert not shocks[:, 0].any()
    assert shocks[1, 1] == 0.1
