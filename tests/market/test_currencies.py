import math

import numpy as np
import pytest

from streamrisk.market.currencies import ExchangeRates, route_rate
from streamrisk.market.factors import Factors
from streamrisk.settings.root import Settings

LEVELS = {"EURUSD": 1.1, "USDJPY": 150.0, "EURSEK": 11.0, "GOOGLE": 140.0}


def exchange_rates(names):
    factors = Factors(Settings(), names, names)
    return ExchangeRates(factors), factors


@pytest.mark.parametrize(
    ("source", "target", "rate"),
    [
        ("USD", "USD", 1),
        ("EUR", "USD", 1.1),
        ("JPY", "USD", 1 / 150),
        ("EUR", "JPY", 165),
        ("SEK", "JPY", 15),
        ("CHF", "USD", math.nan),
    ],
)
def test_inverses_and_crosses_are_derived(source, target, rate):
    route = exchange_rates(LEVELS)[0].route(source, target)
    assert route_rate(route, np.array(list(LEVELS.values()))) == pytest.approx(rate, nan_ok=True)


def test_a_quoted_pair_wins_over_a_cross_and_the_dollar_over_other_crosses():
    rates, _ = exchange_rates(["EURCHF", "CHFJPY", "EURUSD", "USDJPY", "USDCHF"])
    assert rates.route("CHF", "EUR") == ((0, -1),)
    assert rates.route("EUR", "JPY") == ((2, 1), (3, 1))


def test_a_pair_that_appears_later_does_not_replace_a_working_route():
    rates, factors = exchange_rates(LEVELS)
    before = rates.route("SEK", "USD")
    factors.note_price(factors.index("USDSEK"))
    assert not rates.refresh()
    assert rates.route("SEK", "USD") == before


def test_nor_does_it_after_a_restart():
    names = [*LEVELS, "USDSEK", "USDCHF"]
    restarted = ExchangeRates(Factors(Settings(), names, names), established=LEVELS)
    assert restarted.route("SEK", "USD") == exchange_rates(LEVELS)[0].route("SEK", "USD")
    assert restarted.route("CHF", "USD") == ((5, -1),)
