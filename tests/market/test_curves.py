import numpy as np
import pytest
import QuantLib as ql

from streamrisk.market.curves import Curve
from streamrisk.settings.curve import CurveSettings
from tests.support import quantlib
from tests.support.pricing import TODAY

MONTHS = (1, 3, 6, 12, 24, 36, 60, 84, 120, 240, 360)
SHAPES = {
    "inverted": [5.6, 5.4, 5.26, 4.79, 4.23, 4.01, 3.84, 3.88, 3.88, 4.2, 4.03],
    "steep": [0.0, 0.02, 0.1, 0.3, 0.9, 1.5, 2.5, 3.2, 3.8, 4.4, 4.6],
    "negative": [-0.8, -0.8, -0.75, -0.7, -0.72, -0.7, -0.65, -0.55, -0.45, -0.2, 0.0],
    "high": [45, 44, 43, 41, 36, 33, 30, 28.5, 27, 26, 25.8],
}


def curve(kind, compounding, months=MONTHS):
    return Curve(CurveSettings(kind=kind, compounding=compounding, points={f"{m}M": f"R{m}" for m in months}))


@pytest.mark.parametrize(("compounding", "period_months"), [("annual", 12), ("semiannual", 6)])
def test_par_bootstrap_agrees_with_quantlib_in_every_scenario(compounding, period_months):
    built = curve("par", compounding).build(np.array(list(SHAPES.values())).T)
    today, thirty_360 = quantlib.set_today(TODAY), ql.Thirty360(ql.Thirty360.BondBasis)
    months = np.array([1, 2, 5, 9, 18, 50, 100, 200, 359, 360])
    for found, quotes in zip(built.discounts(months / 12).T, SHAPES.values(), strict=True):
        helpers = []
        for tenor, quote in zip(MONTHS, quotes, strict=True):
            dates = [today + ql.Period(m, ql.Months) for m in [0, *range(tenor, 0, -period_months)[::-1]]]
            bond = ql.FixedRateBond(0, 100.0, ql.Schedule(dates), [quote / 100], thirty_360, ql.Unadjusted)
            helpers.append(ql.BondHelper(ql.QuoteHandle(ql.SimpleQuote(100.0)), bond))
        oracle = ql.PiecewiseLinearZero(today, helpers, thirty_360)
        np.testing.assert_allclose(found, [oracle.discount(m / 12) for m in months], rtol=1e-8)


@pytest.mark.parametrize("compounding", quantlib.COMPOUNDING)
def test_a_flat_par_curve_is_the_flat_zero_curve(compounding):
    quotes, years = np.full((3, 1), 4.0), np.array([0, 0.3, 1, 7.7, 50])
    par, zero = (curve(kind, compounding, (12, 60, 360)).build(quotes) for kind in ("par", "zero"))
    np.testing.assert_allclose(par.discounts(years), zero.discounts(years), rtol=1e-12)


def test_points_may_be_written_in_any_order():
    assert curve("zero", "annual", (24, 3, 12)).points == ("R3", "R12", "R24")


@pytest.mark.parametrize("kind", ["zero", "par"])
def test_absurd_quotes_give_finite_discount_factors(kind):
    quotes = np.random.default_rng(5).choice([-1000.0, -150, -20, 0, 30, 1e6], (len(MONTHS), 300))
    assert np.isfinite(curve(kind, "semiannual").build(quotes).discounts(np.array([0, 1, 30, 200.0]))).all()
