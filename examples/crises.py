"""How VaR fared in 2008 and 2020: `python -m examples.crises`."""

from collections import Counter
from datetime import date
from pathlib import Path
from typing import Annotated

import typer

from examples.stocks import load_closes, write_project
from streamrisk.cli.backtest import Hold, backtest
from streamrisk.messages import BacktestRecord

BOOKS = {
    "banks": {"BAC": 5e6, "JPM": 5e6},
    "energy": {"CVX": 4e6, "XOM": 4e6, "RRC": 1e6},
    "long-short": {"AAPL": 3e6, "MSFT": 3e6, "KO": -2e6, "PEP": -2e6, "PG": -2e6},
}
YEARS = (2008, 2020)


def main(
    out: Annotated[Path, typer.Option(help="Where the project and its report go.")] = Path("out/crises"),
) -> None:
    """Backtest three books of real stocks from 2005 to 2022."""
    config = write_project(out, Path(__file__).with_suffix(".toml"), load_closes(), BOOKS)
    backtest(config, out, start=date(2005, 1, 1), hold=Hold.VALUES)

    exceptions: dict[str, Counter[int]] = {}
    with (out / "backtest.jsonl").open() as lines:
        for record in map(BacktestRecord.model_validate_json, lines):
            if record.book == "firm":
                exceptions.setdefault(record.measure, Counter())[record.date.year] += (
                    record.hypothetical_exception
                )

    print("\nExceptions of the firm's 99% VaR. A year should have 2 or 3, and 10 are the red zone.")
    print(f"{'':12}" + "".join(f"{year:6}" for year in YEARS))
    for measure, by_year in exceptions.items():
        print(f"{measure:12}" + "".join(f"{by_year[year]:6}" for year in YEARS))
    print('To see either year day by day, choose it under "Charts show" in the report.')


if __name__ == "__main__":
    typer.run(main)
