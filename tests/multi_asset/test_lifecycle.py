"""Payments, expiries, splits and new instruments, through `replay`. New York closes at 21:00Z in January."""

import pytest

from streamrisk.errors import InputError
from tests.support.multi_asset import Project, ticks, wandering_history

MARKS = {"ACME": 100.0, "DAX": 16_000.0, "EURUSD": 1.10, "US": 5.0, "EU": 3.0, "VIX": 20.0}
CONFIG = """
quality = { jump_sigmas = inf, stale_after = "2d" }
curve.USD.points = { "1Y" = "US" }
curve.EUR.points = { "1Y" = "EU" }
"""
DAYS = ["2024-01-10", "2024-01-11", "2024-01-12", "2024-01-15", "2024-01-16"]
CALENDAR_DAYS = [1, 1, 1, 3, 1]
CALL = {
    "symbol": "CALL",
    "type": "option",
    "multiplier": 100,
    "underlying": "ACME",
    "right": "call",
    "strike": 90,
    "expiry": "2024-01-11",
    "vol": "VIX",
    "rate": 0,
}
FORWARD = {
    "symbol": "FWD",
    "type": "fx_forward",
    "underlying": "EURUSD",
    "strike": 1.0,
    "expiry": "2024-01-11",
}
FUTURE = {"symbol": "DAX", "type": "future", "currency": "EUR", "multiplier": 25}


def bond(maturity):
    return {
        "symbol": "NOTE",
        "type": "bond",
        "curve": "USD",
        "coupon": 0.06,
        "frequency": 2,
        "maturity": maturity,
    }


def project(folder, instruments, held, config=""):
    positions = [("desk", symbol, quantity) for symbol, quantity in held.items()]
    return Project(folder, wandering_history(MARKS), instruments, positions, CONFIG + config)


def close(day, **moved):
    return ticks(f"{day}T16:00:00", **MARKS | moved)


def still_days():
    return [tick for day in DAYS for tick in close(day)]


def trade(moment, symbol, quantity, price):
    return {
        "ts": moment,
        "id": f"{symbol} {moment}",
        "book": "desk",
        "symbol": symbol,
        "quantity": quantity,
        "price": price,
    }


@pytest.mark.parametrize("coupon_day", ["01-11", "01-13"], ids=["on a Thursday", "on a Saturday"])
def test_a_bond_earns_only_its_interest_across_a_coupon(tmp_path, coupon_day):
    firm = project(tmp_path, [bond(f"2030-{coupon_day}")], {"NOTE": 1e6})
    values = [firm.report()["firm"]["value"]]
    firm.replay(still_days())
    closes = firm.closes()
    values += [each["value"] for each in closes]
    for each, before, days in zip(closes, values[:-1], CALENDAR_DAYS, strict=True):
        # A coupon paid on Saturday misses two days' interest, which is 8.
        assert each["pnl"] == pytest.approx(before * (1.05 ** (days / 365) - 1), abs=9 if days == 3 else 1e-6)
        assert each["hypothetical_pnl"] == pytest.approx(each["pnl"])
    assert values[0] + sum(each["pnl"] for each in closes) - values[-1] == pytest.approx(30_000)


@pytest.mark.parametrize(
    ("instrument", "quantity", "payoff"),
    [(bond("2024-01-11"), 1e6, 1_030_000), (CALL, -10, -10_000), (FORWARD, 1e6, 100_000)],
    ids=["bond", "option", "forward"],
)
def test_running_out_earns_the_payoff_less_the_value_and_leaves_nothing(
    tmp_path, instrument, quantity, payoff
):
    firm = project(tmp_path, [instrument], {instrument["symbol"]: quantity, "ACME": 1})
    opening = firm.report()["firm"]["value"] - 100
    firm.replay(still_days())
    closes = firm.closes()
    assert closes[0]["pnl"] + closes[1]["pnl"] == pytest.approx(payoff - opening, abs=1e-6)
    assert [(each["pnl"], each["value"]) for each in closes[2:]] == [(0, 100)] * 3
    assert 0 < closes[1]["measures"]["var99"] < 10
    assert all(each["complete"] for each in closes)
    assert firm.final_positions() == {"ACME": 1}
    assert firm.output("alerts") == []


def test_a_bond_bought_at_a_clean_price_pays_its_accrued_interest(tmp_path):
    firm = project(tmp_path, [bond("2030-04-10")], {"ACME": 1})
    firm.replay([trade("2024-01-10T12:00:00", "NOTE", 1e6, 105.0), *close(DAYS[0])])
    (day,) = firm.closes()
    assert day["pnl"] == pytest.approx(day["value"] - 100 - 1_050_000 - 30_000 * 92 / 183)


def test_a_foreign_future_has_currency_risk_only_on_its_pnl(tmp_path):
    config = '[[stress]]\nname = "euro"\nshocks = { EURUSD = -0.1 }'
    firm = project(tmp_path, [FUTURE], {"DAX": 2}, config)
    firm.replay(
        [
            *ticks("2024-01-10T11:00:00", EURUSD=1.2),
            *ticks("2024-01-10T12:00:00", DAX=16_100.0),
            trade("2024-01-10T13:00:00", "DAX", 1, 16_100.0),
            *close(DAYS[0], DAX=16_100.0, EURUSD=1.3),
        ]
    )
    morning, noon = firm.snapshot("2024-01-10T16:00:00Z"), firm.snapshot("2024-01-10T17:00:00Z")
    assert (morning["value"], morning["pnl"], morning["stresses"]["euro"]) == pytest.approx((960_000, 0, 0))
    assert (noon["pnl"], noon["stresses"]["euro"]) == pytest.approx((6000, 600))
    (day,) = firm.closes()
    assert (day["pnl"], day["stresses"]["euro"]) == pytest.approx((6500, 0))


def test_foreign_cash_and_shares_gain_from_the_rate_after_they_are_bought(tmp_path):
    rows = [{"symbol": "EUR", "type": "cash"}, {"symbol": "ACME", "type": "equity", "currency": "EUR"}]
    firm = project(tmp_path, rows, {"EUR": 1000})
    bought = [trade("2024-01-10T12:00:00", "ACME", 50, 100.0), trade("2024-01-10T12:00:00", "EUR", 2000, 1.2)]
    firm.replay([*ticks("2024-01-10T11:00:00", EURUSD=1.2), *bought, *close(DAYS[0], EURUSD=1.25)])
    (day,) = firm.closes()
    assert (day["hypothetical_pnl"], day["pnl"]) == pytest.approx((150, 150 + 7000 * 0.05))


def test_a_split_changes_nothing_for_a_book_of_options(tmp_path):
    results = []
    for ratio in (1, 4):
        (folder := tmp_path / str(ratio)).mkdir()
        firm = project(folder, [CALL | {"expiry": "2024-06-21"}], {"CALL": 10, "ACME": -500})
        split = [{"ts": "2024-01-10T08:00:00", "symbol": "ACME", "split": ratio}] * 2 if ratio > 1 else []
        firm.replay([*split, *close(DAYS[0], ACME=101 / ratio), *close(DAYS[1], ACME=99 / ratio)])
        results.append([each[key] for each in firm.closes() for key in ("value", "pnl")])
        results[-1] += [each["measures"]["var99"] for each in firm.closes()]
    assert results[1] == pytest.approx(results[0])
    assert firm.final_positions() == {"CALL": 10, "ACME": -2000}


@pytest.mark.parametrize(
    ("instrument", "price"),
    [(CALL, 9.5), (bond("2030-04-10"), 105.0), (FORWARD, 1.05), (FORWARD, 0), (FUTURE, 15_990.0)],
    ids=["option", "bond", "forward", "forward at its strike", "future"],
)
def test_an_instrument_defined_live_equals_one_in_the_file_even_if_its_trade_came_first(
    tmp_path, instrument, price
):
    bought = trade("2024-01-10T11:00:00", instrument["symbol"], 1000, price)
    early, late = ({"ts": f"2024-01-10T{hour}:00:00", "instrument": instrument} for hour in (10, 12))
    results = []
    for number, (rows, events) in enumerate(
        [([instrument], [bought]), ([], [early, bought]), ([], [bought, late])]
    ):
        (folder := tmp_path / str(number)).mkdir()
        firm = project(folder, [{"symbol": "ACME", "type": "equity"}, *rows], {"ACME": 1})
        firm.replay([*events, *close(DAYS[0])])
        (day,) = firm.closes()
        assert day["complete"]
        results.append((day["value"], day["pnl"], day["measures"]["var99"]))
    assert results[1] == pytest.approx(results[0])
    assert results[2] == pytest.approx(results[0])


def test_a_faulty_instrument_that_arrives_live_marks_its_books_until_it_is_corrected(tmp_path):
    firm = Project(tmp_path, wandering_history(MARKS), [FUTURE], [("other", "ACME", 10)], CONFIG)
    firm.replay(
        [
            {"ts": "2024-01-10T10:00:00", "instrument": CALL | {"strike": None}},
            trade("2024-01-10T11:00:00", "CALL", 1, 9.5),
            {"ts": "2024-01-10T12:00:00", "instrument": CALL},
            *close(DAYS[0]),
        ]
    )
    desk, other, whole = (firm.snapshot("2024-01-10T16:00:00Z", book) for book in ("desk", "other", "firm"))
    assert [each["complete"] for each in (desk, other, whole)] == [False, True, False]
    assert "CALL lacks strike" in desk["problems"][0]
    assert whole["measures"] == other["measures"]
    (day,) = firm.closes("desk")
    assert (day["complete"], day["pnl"]) == (True, pytest.approx(50))


def test_everything_that_instruments_lack_is_named_at_the_start(tmp_path):
    rows = [CALL | {"vol": ""}, bond("2030-04-10") | {"curve": "GILT"}, FUTURE | {"currency": "CHF"}]
    with pytest.raises(InputError) as refusal:
        project(tmp_path, rows, {"CALL": 1, "NOTE": 1, "DAX": 1}).report()
    for words in ("CALL lacks vol", 'NOTE needs the curve "GILT"', "DAX has no exchange rate from CHF"):
        assert words in str(refusal.value)
