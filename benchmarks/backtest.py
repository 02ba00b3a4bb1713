"""`streamrisk backtest` for twenty books over thirty years, report included."""

import json
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.figures import Figure, python, run_to_end

_DAYS = 30 * 252
_CONFIG = """
history = "history.csv"
positions = "positions.csv"
measure = [
    { name = "normal" },
    { name = "historical", method = "historical" },
    { name = "filtered", method = "filtered" },
]
"""


def measure(folder: Path) -> Iterator[Figure]:
    random, symbols = np.random.default_rng(6), [f"S{number}" for number in range(20)]
    returns = 0.007 * (random.standard_t(5, (_DAYS + 501, 1)) + random.standard_t(5, (_DAYS + 501, 20)))
    days = pd.bdate_range(end="2024-03-01", periods=len(returns), name="date")
    pd.DataFrame(100 * np.exp(returns.cumsum(axis=0)), days, symbols).to_csv(folder / "history.csv")
    positions = [
        (f"book{book}", symbol, random.integers(-500, 1000)) for book in range(20) for symbol in symbols
    ]
    pd.DataFrame(positions, columns=["book", "symbol", "quantity"]).to_csv(
        folder / "positions.csv", index=False
    )
    (folder / "risk.toml").write_text(_CONFIG)
    finished = run_to_end(python("streamrisk", "backtest", folder / "risk.toml", "--out", folder / "out"))
    summary = json.loads((folder / "out" / "summary.json").read_text())
    if {each["days"] for each in summary} != {_DAYS} or len(summary) != 21 * 3:
        raise RuntimeError("the backtest did not cover every day, book and measure")
    yield Figure(
        "`backtest`: 20 books, 30 years, three measures, with the report", finished.seconds, "s", at_most=60
    )
