import pandas as pd
import pytest

CLOSES = {"A": {"2024-01-12": 1.5, "2024-01-16": 2.5}, "B": {"2024-01-12": 10, "2024-01-16": 20}}


@pytest.mark.parametrize(
    "text",
    [
        "date,A,B\n2024-01-12,1.5,10\n2024-01-16,2.5,20\n",
        ",A,B\n2024-01-16,2.5,20\n2024-01-15,,\n2024-01-12,1.5,10\n",
        "A,B,Day\n1.5,10,2024-01-12\n2.5,20,2024-01-16\n",
        "Päivä;A;B\n12.1.2024;1,5;10\n16.1.2024;2,5;20\n",
        "date,A,B,Remark\n2024-01-12,1.5,10,checked\n2024-01-16,2.5,20,\n",
        "Closes\nDate,2024-01-17\n\ndate,A,B\n,USD,USD\n"
        "2024-01-12,1.5,10\n2024-01-16,2.5,20\nTotal,4,30\nSource: us\n",
        "date,A,B\n2024-01-12,1.5,10\ndate,A,B\n2024-01-12,1.5,10\n2024-01-16,2.5,20\n",
        "date,symbol,price\n2024-01-12,A,1.5\n2024-01-12,B,10\n2024-01-16,B,20\n2024-01-16,A,2.5\n",
        "Ticker,Date,Open,Close\nA,2024-01-12,9,1.5\nA,2024-01-16,9,2.5\nB,2024-01-12,9,10\nB,2024-01-16,9,20\n",
    ],
)
def test_each_layout_gives_the_same_closes(folder, text):
    assert folder.history(text) == CLOSES


@pytest.mark.parametrize("names", [("Price", "Ticker"), (None, None)])
@pytest.mark.parametrize("by_ticker", [False, True])
@pytest.mark.parametrize("kind", ["csv", "xlsx", "csv with row numbers"])
def test_yfinance_with_many_tickers(folder, names, by_ticker, kind):
    closes = pd.DataFrame(CLOSES).rename(pd.Timestamp).rename_axis("Date")
    frame = pd.concat({"Close": closes, "High": closes + 1, "Volume": closes * 100}, axis=1, names=names)
    frame = frame.swaplevel(axis=1).sort_index(axis=1) if by_ticker else frame
    path = folder.path / f"saved.{kind.split()[0]}"
    if kind == "xlsx":
        frame.to_excel(path)
    else:
        (frame if kind == "csv" else frame.reset_index()).to_csv(path)
    assert folder.history(path.read_bytes()) == CLOSES


def test_a_failed_ticker_does_not_take_the_closes_of_the_others(folder):
    text = "Price,Adj Close,Close,Close\nTicker,GONE,A,GONE\nDate,,,\n2024-01-12,,1.5,\n2024-01-16,,2.5,\n"
    assert folder.history(text) == {"A": CLOSES["A"]}
    assert 'having no price: "GONE"' in folder.said


@pytest.mark.parametrize(
    "symbol", ["NA", "NULL", "TRUE", "NAN", "0700", "1E5", "LOW", "OPEN", "NAV", "CODE", "DAY", "TS"]
)
def test_a_ticker_stays_a_ticker(folder, symbol):
    assert list(folder.history(f"date,{symbol},B\n2024-01-12,1,2\n")) == [symbol, "B"]
    assert list(folder.history(f",{symbol},B\n2024-01-12,1,2\n")) == [symbol, "B"]
    assert list(folder.history(f"date,{symbol}\n2024-01-12,1\n")) == [symbol]
    assert list(folder.history(f"Ticker,{symbol}\nPrice,Close\nDate,\n2024-01-12,1\n")) == [symbol]
    assert list(folder.history(f"date,symbol,price\n2024-01-12,{symbol},1\n")) == [symbol]
    assert folder.positions(f"book,symbol,quantity\nNA,{symbol},1\n") == [("NA", symbol, 1)]


@pytest.mark.parametrize(
    ("entry", "expected"),
    [
        ({}, {"spx": 4}),
        ({"symbol": "SPX"}, {"SPX": 4}),
        ({"symbol": "SPX", "columns": {"price": "close"}}, {"SPX": 5}),
        ({"columns": {"TOP": "High", "SPX": "Close"}}, {"TOP": 6, "SPX": 5}),
    ],
)
def test_a_download_gives_its_adjusted_close_unless_told_otherwise(folder, entry, expected):
    closes = folder.history("Date,High,Close,Adj Close\n2024-01-12,6,5,4\n", "spx.csv", **entry)
    assert {symbol: series["2024-01-12"] for symbol, series in closes.items()} == expected


def test_series_are_picked_from_a_long_table_too(folder):
    text = "When,What,Px\n2024-01-12,a,1\n2024-01-12,b,2\n"
    columns = {"date": "When", "symbol": "What", "price": "Px", "B": "b"}
    assert folder.history(text, columns=columns) == {"B": {"2024-01-12": 2}}


def test_a_rate_with_a_percent_sign_stays_in_percent(folder):
    assert folder.history("date,USD1Y\n2024-01-12,4.25%\n") == {"USD1Y": {"2024-01-12": 4.25}}


@pytest.mark.parametrize(
    ("text", "entry", "expected"),
    [
        (
            "date,A\n01/02/2024,1\n01/03/2024,2\n",
            {},
            'date_order = "dmy" for 1 February 2024 or "mdy" for 2 January',
        ),
        (
            "date;A\n2024-01-12;1.234\n2024-01-16;1.235\n",
            {},
            ':2: "A" is "1.234"; it could be 1.234 or 1234; set decimal',
        ),
        (
            "date,A\n13/01/2024,1\n14/01/2024,1\n01/15/2024,2\n",
            {},
            ':4: "date" is "01/15/2024"; it is no date in the order',
        ),
        ("date,A\n2024-01-12,1\n2024-01-12,2\n", {}, ':3: "A" closes at 2 on 2024-01-12, but at 1 on line 2'),
        ("date,A,A\n2024-01-12,1,2\n", {}, '"A" closes at 2'),
        ("date,A\n2024-01-12,1\n,2\n", {}, ':3: "date" is empty; give every row its date'),
        ("date,A\n2024-01-12,1\ntoday,2\n", {}, ':3: "date" is "today"'),
        ("date,A\n2024-01-12,1\n2024-01-16,1,234.5\n", {}, ":3: the row has 3 cells but the header has 2"),
        ("date,A,B\n2024-01-12,123.4,5\n2024-01-16,12", {}, ":3: the row has fewer cells than the header"),
        ("date,A,,B\n2024-01-12,1,2,3\n", {}, ":1: column 3 has numbers but no header"),
        ("date,Oil (USD),B\n2024-01-12,1,2\n", {"columns": {"X": "Oil (EUR)"}}, 'no series "Oil (EUR)"'),
        ("date,A\n2024-01-12,N/A\n", {}, "it holds no price"),
        ("2024-01-12,1\n2024-01-16,2\n", {}, "found no header of history"),
        ("Date,Open,High,Low\n2024-01-12,1,2,1\n", {}, "there are bars here but no close"),
        ("date,USD,JPY\n2024-01-12,1,2\n", {"symbol": "EURUSD"}, 'columns = { "EURUSD" = "USD" }'),
        (
            "date,10 Yr,2 Yr\n2024-01-12,1,2\n",
            {"columns": {"X": "10Y"}},
            'no series "10Y"; did you mean "10 Yr"?',
        ),
    ],
)
def test_a_wrong_or_ambiguous_history_gets_one_message(folder, text, entry, expected):
    [problem] = folder.problems(folder.history, text, **entry)
    assert expected in problem


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("date,A\n2024-01-12,1\n2124-01-16,1\n", "is in the future"),
        ("date,A\n2014-01-12,1\n2024-01-16,1\n", "no close between 2014-01-12 and 2024-01-16"),
        ("date,IBM,ibm\n2024-01-12,1,1\n", "count as different symbols"),
    ],
)
def test_a_likely_slip_is_a_warning(folder, text, expected):
    folder.history(text)
    assert expected in " ".join(folder.reports[0].warnings)
