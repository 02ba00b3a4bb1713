import math
from datetime import date

import pandas as pd
import pytest

from tests.support import quantlib
from tests.support.commands import invoke
from tests.support.multi_asset import Project, ticks
from tests.support.requirements import shared_path


def test_hulls_four_indices_from_local_prices_and_exchange_rates(tmp_path):
    table = pd.read_csv(shared_path("data/hull-four-index.csv"))
    last = table.iloc[-1]
    pairs = {"USD_per_GBP": "GBPUSD", "EUR_per_USD": "USDEUR", "JPY_per_USD": "USDJPY"}
    foreign = {"FTSE100_GBP": 3000, "CAC40_EUR": 1000, "Nikkei_JPY": 2000}
    history = table[["Date", "DJIA", *foreign, *pairs]].rename(columns=pairs)
    instruments = [{"symbol": name, "type": "equity", "currency": name[-3:]} for name in foreign]
    positions = [("book", name, held / last[name[:-3] + "USD"]) for name, held in foreign.items()]
    config = """measure = [
        { name = "var", method = "historical" },
        { name = "es", kind = "es", method = "historical", confidence = 0.99 },
        { name = "aged", method = "age_weighted" },
        { name = "filtered", method = "filtered" },
    ]"""
    positions.append(("book", "DJIA", 4000 / last["DJIA"]))
    firm = Project(tmp_path, history.to_dict("records"), instruments, positions, config).report()["firm"]
    assert (firm["value"], firm["complete"]) == (pytest.approx(10_000), True)
    published = {"var": 253.385, "es": 327.181, "aged": 282.204, "filtered": 616.044}
    assert firm["measures"] == pytest.approx(published, abs=5e-4)
    assert sum(firm["components"]["var"].values()) == pytest.approx(firm["measures"]["var"])


TENORS = ["1 Mo", "3 Mo", "6 Mo", "1 Yr", "2 Yr", "5 Yr", "10 Yr", "30 Yr"]
POINTS = {tenor: "UST" + tenor.replace(" ", "") for tenor in TENORS}
CONFIG = f"""
calendar.exchange = "XNYS"
factor.WTI.shock = "absolute"
measure = [
    {{ name = "normal" }},
    {{ name = "historical", method = "historical" }},
    {{ name = "filtered", kind = "es", method = "filtered", filter_by = "factor" }},
    {{ name = "delta_gamma", method = "delta_gamma" }},
    {{ name = "monte_carlo", method = "monte_carlo", scenarios = 500 }},
]
stress = [
    {{ name = "oil", shocks = {{ WTI = -30 }}, others = "conditional" }},
    {{ name = "late-2018", from = 2018-10-03, to = 2018-12-21 }},
]
[curve.USD]
kind = "par"
compounding = "semiannual"
points = {{ {", ".join(f'"{tenor}" = "{factor}"' for tenor, factor in POINTS.items())} }}
"""
TREASURY = {"type": "bond", "curve": "USD", "frequency": 2}
OIL_OPTION = {"type": "option", "multiplier": 1000, "underlying": "WTI", "vol": "VIX"}
INSTRUMENTS = [
    TREASURY | {"symbol": "T-2020", "coupon": 0.0225, "maturity": "2020-03-31"},
    TREASURY | {"symbol": "T-2027", "coupon": 0.015, "maturity": "2027-04-15"},
    TREASURY | {"symbol": "T-2050", "coupon": 0.02, "maturity": "2050-02-15"},
    {"symbol": "EUR", "type": "cash", "currency": "EUR"},
    {"symbol": "WTI", "type": "future", "multiplier": 1000},
    OIL_OPTION | {"symbol": "PUT", "right": "put", "strike": 30, "expiry": "2020-06-17", "rate": 0.01},
    OIL_OPTION | {"symbol": "CALL", "right": "call", "strike": 45, "expiry": "2020-04-20", "rate": "USD"},
]
POSITIONS = [
    ("rates", "T-2020", 5e6),
    ("rates", "T-2027", 10e6),
    ("rates", "T-2050", 2e6),
    ("fx", "EUR", 3e6),
    ("oil", "WTI", 20),
    ("options", "PUT", -10),
    ("options", "CALL", 10),
]


@pytest.fixture(scope="module")
def closes():
    def read(name, date_format=None):
        table = pd.read_csv(shared_path(f"data/{name}"), index_col=0, na_values=".")
        return table.set_axis(pd.to_datetime(table.index, format=date_format)).sort_index()

    yields = read("treasury-par-yields.csv", "%m/%d/%y")[TENORS].rename(columns=POINTS)
    table = read("VIX_History.csv", "%m/%d/%Y")[["CLOSE"]].rename(columns={"CLOSE": "VIX"}).join(yields)
    table = table.assign(WTI=read("DCOILWTICO.csv")["DCOILWTICO"], EURUSD=read("eurofxref-hist.zip")["USD"])
    return table["2018-01-02":"2020-04-30"]


def project(folder, closes):
    rows = [{"date": day.date(), **row.dropna()} for day, row in closes.iterrows()]
    return Project(folder, rows, INSTRUMENTS, POSITIONS, CONFIG)


@pytest.fixture(scope="module")
def spring(tmp_path_factory, closes):
    """Each day's prices tick three times, as a feed would confirm a jump. The ECB has no rate at Easter."""
    firm = project(tmp_path_factory.mktemp("spring"), closes[:"2020-02-28"])
    firm.replay(
        [
            tick
            for day, row in closes.ffill()["2020-03-02":].iterrows()
            for time in ("15:59:58", "15:59:59", "16:00:00")
            for tick in ticks(f"{day:%Y-%m-%d}T{time}", **row)
        ]
    )
    return firm


def test_spring_2020_has_finite_figures_for_every_book_and_day(spring):
    days = [each for each in spring.output("snapshots") if each["close"]]
    assert len(days) == 43 * 5
    for each in days:
        figures = [each[name] for name in ("value", "gross", "pnl", "hypothetical_pnl")]
        figures += [
            figure for name in ("measures", "stresses", "sensitivities") for figure in each[name].values()
        ]
        assert all(figure is not None and math.isfinite(figure) for figure in figures), each
        assert each["complete"], each
        assert all(0 < figure < 2e7 for figure in each["measures"].values()), each


def test_the_day_of_the_negative_oil_price(spring, closes):
    oil, options = ({each["ts"][:10]: each for each in spring.closes(book)} for book in ("oil", "options"))
    assert oil["2020-04-20"]["value"] == pytest.approx(20_000 * -36.98)
    assert oil["2020-04-20"]["pnl"] == pytest.approx(20_000 * (-36.98 - closes["WTI"]["2020-04-17"]))
    assert options["2020-04-20"]["value"] == pytest.approx(-10_000 * 66.98 * math.exp(-0.01 * 58 / 365))

    rates = quantlib.flat_curve(quantlib.set_today(date(2020, 4, 30)), 0.01)
    last = closes.iloc[-1]
    put = quantlib.european("put", 30.0, date(2020, 6, 17), last["WTI"], last["VIX"] / 100, rates, rates)
    assert options["2020-04-30"]["value"] == pytest.approx(-10_000 * put.NPV())


def test_the_treasuries_pnl_is_their_change_in_value_plus_what_they_paid(spring):
    days = spring.closes("rates")
    paid = 5e6 * (1 + 0.0225 / 2) + 10e6 * 0.015 / 2
    assert sum(each["pnl"] for each in days[1:]) == pytest.approx(days[-1]["value"] - days[0]["value"] + paid)
    assert set(spring.final_positions()) == {"T-2027", "T-2050", "EUR", "WTI", "PUT"}


def test_a_backtest_over_those_days_gives_the_replays_forecasts_and_pnl(spring, closes, tmp_path):
    firm = project(tmp_path, closes)
    invoke("backtest", firm.config, "--from", "2020-03-03", "--out", tmp_path / "out")
    walked, replayed = (
        {
            (each["date"], each["book"], each["measure"], key): each[key]
            for each in source.output("backtest")
            for key in ("forecast", "hypothetical_pnl")
            if each["date"] >= "2020-03-03" and each["measure"] != "monte_carlo"
        }
        for source in (firm, spring)
    )
    assert len(walked) == 42 * 5 * 3 * 2
    assert walked == pytest.approx(replayed)
