"""Seeded sweeps. Set TABLE_SEEDS for a longer one."""

import csv
import gzip
import io
import os
import random
from datetime import date, timedelta

import numpy as np
import pytest

from streamrisk.errors import InputError
from tests.support.tables import workbook

SEEDS = range(int(os.environ.get("TABLE_SEEDS", "150")))
DATE_FORMS = ("%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%m/%d/%y", "%d.%m.%Y", "%d-%b-%y", "%B %d, %Y", "%Y%m%d")
SAMPLES = {
    "history": [
        "date,A,B\n12/01/2024,1.5,10\n16/01/2024,2.5,20\n",
        "date;symbol;price\n2024-01-12;A;1,5\n2024-01-12;B;1.000\n",
        "Price,Close,Close,High\nTicker,A,B,A\nDate,,,\n2024-01-12,1,2,3\n",
    ],
    "positions": ['book,symbol,side,quantity\na/b,A,long,"1,000"\nc,B,short,2\nTotal,,,3\n'],
    "instruments": ["symbol,type,currency,strike,expiry,vol,frequency\nC,option,USD,5,2027-03-19,20%,2\nA\n"],
    "covariance": [",A,B\nA,4,1\nB,1,2\n", "A,B\n4,1\n1,2\n"],
}
PIECES = [
    *',;\t|"\n\r\0 -.%(/#=é',
    "",
    "date",
    "price",
    "symbol",
    "Ticker",
    "9" * 400,
    "1e308",
    "nan",
    "²",
    "\ufeff",
]


def saved_somehow(closes, chance):
    date_form, marks = (
        chance.choice(DATE_FORMS),
        chance.choice([(".", ""), (".", ","), (",", "."), (",", "\xa0")]),
    )
    money = chance.choice(["{}", "${}", "{} €"])

    def number(value):
        text = money.format(f"{abs(value):,.2f}".translate({ord("."): marks[0], ord(","): marks[1]}))
        return text if value >= 0 else chance.choice(["-{}", "({})", "−{}"]).format(text)

    def day(text):
        return date.fromisoformat(text).strftime(date_form)

    if chance.random() < 0.5:
        header = ["DATE", "Ticker", "Close"]
        rows = [
            [day(text), symbol, number(close)] for symbol in closes for text, close in closes[symbol].items()
        ]
    else:
        header = ["Date", *closes]
        days = sorted({text for series in closes.values() for text in series})
        gap = chance.choice(["", "N/A", "."])
        rows = [
            [day(text), *(number(s[text]) if text in s else gap for s in closes.values())] for text in days
        ]
    chance.shuffle(rows)
    rows = [*chance.choice([[], [["Prices, daily"], []]]), header, *rows]
    if chance.random() < 0.1:
        return workbook(Sheet=rows)
    text = io.StringIO()
    quoting = chance.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    line_end = chance.choice(["\n", "\r\n", "\r"])
    csv.writer(text, delimiter=chance.choice(",;\t|"), quoting=quoting, lineterminator=line_end).writerows(
        rows
    )
    content = text.getvalue().encode(chance.choice(["utf-8", "utf-8-sig", "utf-16"]))
    return gzip.compress(content) if chance.random() < 0.2 else content


def test_however_a_history_is_saved_it_reads_the_same(folder):
    for seed in SEEDS:
        chance = random.Random(seed)
        first = date(1990, 1, 1) + timedelta(chance.randrange(12_000))
        closes = {
            symbol: {
                str(first + timedelta(days)): round(chance.uniform(-0.1, 1) * 10 ** chance.randrange(8), 2)
                for days in chance.sample(range(40), 35)
            }
            for symbol in chance.sample(["NA", "BRK.B", "7203", "Nestlé", "^GSPC", "a,b"], 3)
        }
        assert folder.history(saved_somehow(closes, chance)) == closes, f"seed {seed}"


def mangled(text, chance):
    for _ in range(chance.randint(1, 4)):
        at = chance.randrange(len(text) + 1)
        text = text[:at] + chance.choice(PIECES) + text[at + chance.choice([0, 0, 1, 3, 12, 60]) :]
    form = chance.random()
    if form < 0.05 and text.replace("\n", "").isprintable():
        content = bytearray(workbook(Sheet=[line.split(",") for line in text.split("\n")]))
    else:
        content = bytearray(gzip.compress(text.encode()) if form < 0.1 else text.encode())
    if content and chance.random() < 0.2:
        content[chance.randrange(len(content))] = chance.randrange(256)
    return bytes(content)


@pytest.mark.parametrize("role", SAMPLES)
def test_a_mangled_table_gives_sound_values_or_a_message_with_its_name(folder, role):
    refused = 0
    for seed in SEEDS:
        chance = random.Random(seed)
        path = folder.write("t.csv", mangled(chance.choice(SAMPLES[role]), chance))
        try:
            reference = folder.load(**{role: {"path": path} if role == "covariance" else path})
        except InputError as error:
            assert error.problems and all(
                str(path) in text and text.isprintable() for text in error.problems
            ), seed
            refused += 1
            continue
        history = reference.history
        assert np.isfinite(history.closes).any(axis=1).all() and not np.isinf(history.closes).any(), seed
        assert (history.dates[1:] > history.dates[:-1]).all(), seed
        assert all(
            position.symbol and np.isfinite(position.quantity) for position in reference.positions or ()
        ), seed
        assert reference.covariance is None or np.isfinite(reference.covariance.matrix).all(), seed
    assert 0 < refused < len(SEEDS)
