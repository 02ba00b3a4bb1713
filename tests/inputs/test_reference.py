from datetime import date

import numpy as np
import pandas as pd
import pytest

from tests.support.requirements import shared_path
from tests.support.tables import closes_of, workbook

US = {"date_format": "%m/%d/%Y"}
PUBLISHED = {
    "DCOILWTICO.csv": (None, {"na_values": "."}),
    "VIX_History.csv": ("CLOSE", US),
    "eurofxref-hist.zip": (None, {}),
    "hull-four-index.csv": (None, {}),
    "treasury-par-yields.csv": (None, {"date_format": "%m/%d/%y"}),
    "downloads/german_ariva_606214.csv": ("Schlusskurs", {"sep": ";", "decimal": ","}),
    "downloads/investing_sp500_mdy.csv": ("Price", {"thousands": ",", **US}),
    "downloads/nasdaq_com_AAPL.csv": (" Close/Last", {"converters": {1: lambda text: float(text[2:])}, **US}),
    "downloads/stooq_aapl.csv": ("Close", {}),
    "downloads/yahoo_old_N225.csv": ("Adj Close", {}),
    "downloads/yfinance_multiheader_AAPL.csv": ("Close", {"skiprows": [1, 2]}),
}
"""For each file, the column of its one series and what pandas must be told to read it."""


@pytest.mark.parametrize("name", PUBLISHED)
def test_a_published_file_loads_as_it_is_and_agrees_with_pandas(folder, name):
    path, (column, options) = shared_path(f"data/{name}"), PUBLISHED[name]
    expected = pd.read_csv(path, index_col=0, parse_dates=True, **options)
    expected = (
        (expected[[column]] if column else expected).dropna(how="all").dropna(how="all", axis=1).sort_index()
    )
    history = folder.load(history=path).history
    np.testing.assert_array_equal(history.dates, expected.index.to_numpy("datetime64[D]"))
    np.testing.assert_allclose(history.closes, expected.to_numpy(), rtol=1e-14)
    own_name = "AAPL" if "yfinance" in name else path.stem
    assert history.symbols == ((own_name,) if column else tuple(expected.columns))


def test_a_download_without_rows_says_so(folder):
    [problem] = folder.problems(folder.load, history=shared_path("data/downloads/yfinance_header_only.csv"))
    assert problem.endswith("there is a header but no row of prices; download or export it again")


def test_published_files_are_picked_renamed_and_joined(folder):
    data = shared_path("data")
    entries = [
        {"path": data / "eurofxref-hist.zip", "columns": {"EURUSD": "USD"}},
        {"path": data / "treasury-par-yields.csv", "columns": {"USD10Y": "10 Yr"}},
        {"path": data / "hull-four-index.csv", "columns": {"GBPUSD": "USD_per_GBP"}},
        {"path": data / "DCOILWTICO.csv", "symbol": "WTI"},
    ]
    closes = closes_of(folder.load(history=entries).history)
    assert list(closes) == ["EURUSD", "USD10Y", "GBPUSD", "WTI"]
    assert closes["EURUSD"]["2026-04-13"] == 1.1684
    assert closes["USD10Y"]["1990-01-02"] == 7.94
    assert closes["GBPUSD"]["2008-09-25"] == 1.8472
    assert closes["WTI"]["2020-04-20"] == -36.98


def test_files_are_joined_by_date_and_an_overlap_that_agrees_is_noted(folder):
    folder.write("a.csv", "date,A\n2024-01-02,1\n2024-01-03,2\n")
    folder.write("b.csv", "date,B,A\n2024-01-04,7,3\n2024-01-03,,2\n")
    assert closes_of(folder.load(history=["a.csv", "b.csv"]).history) == {
        "A": {"2024-01-02": 1, "2024-01-03": 2, "2024-01-04": 3},
        "B": {"2024-01-04": 7},
    }
    assert 'repeats 1 closes of an earlier file, for "A"' in folder.said


def test_files_that_disagree_are_both_named(folder):
    folder.write("a.csv", "date,A\n2024-01-02,1\n2024-01-03,2\n")
    folder.write("b.csv", "date,A\n2024-01-04,3\n2024-01-03,2.5\n")
    [problem] = folder.problems(folder.load, history=["a.csv", "b.csv"])
    assert problem.startswith('b.csv:3: "A" closes at 2.5 on 2024-01-03, but at 2 in a.csv')


def test_the_problems_of_all_files_come_together(folder):
    folder.write("h.csv", "date,A\n2024-01-02,1\n2024-01-03,1x\n")
    folder.write("p.csv", "book,symbol,quantity\na,A,\n")
    problems = folder.problems(folder.load, history="h.csv", positions="p.csv", instruments="none.csv")
    assert [problem.split(": ")[0] for problem in problems] == ["h.csv:3", "p.csv:2", "none.csv"]


def test_a_files_own_format_wins_over_the_shared_one(folder):
    folder.write("a.csv", "date,A\n01/02/2024,1\n")
    folder.write("b.csv", "date,B\n01/02/2024,1\n")
    reference = folder.load(
        history=["a.csv", {"path": "b.csv", "date_order": "mdy"}], files={"date_order": "dmy"}
    )
    assert closes_of(reference.history) == {"A": {"2024-02-01": 1}, "B": {"2024-01-02": 1}}


def test_one_workbook_serves_every_table(folder):
    sheets = {
        "Read me": [["Our book"]],
        "Closes": [["Date", "SAP"], [date(2024, 1, 2), 140.5]],
        "Positions": [["Desk", "Ticker", "Qty"], ["a", "SAP", 5]],
        "Instruments": [["Ticker", "Ccy"], ["SAP", "EUR"]],
    }
    path = folder.write("all.xlsx", workbook(**sheets))
    reference = folder.load(history=path, positions=path, instruments=path)
    assert closes_of(reference.history) == {"SAP": {"2024-01-02": 140.5}}
    assert (reference.positions[0].quantity, reference.instruments[0].currency) == (5, "EUR")


def test_a_warning_reaches_the_log(folder, caplog):
    folder.history("date,A\n2024-01-31,1\n2024-02-29,2\n2024-03-28,3\n2024-04-30,4\n")
    assert "about 29 days apart" in caplog.text
