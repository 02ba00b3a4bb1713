"""A small multi-asset project in a folder, run through the real commands."""

import csv
import json

import numpy as np

from tests.support.commands import invoke

LAST_CLOSE = "2024-01-09"


def write_table(path, rows):
    with path.open("w", newline="") as file:
        writer = csv.DictWriter(file, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows(rows)


def wandering_history(last_closes, days=60):
    """Rows of daily closes, each within a few percent of the last, which is on `LAST_CLOSE`."""
    noise = np.random.default_rng(8).normal(1, 0.01, (days, len(last_closes)))
    noise[-1] = 1
    dates = np.busday_offset(LAST_CLOSE, np.arange(1 - days, 1))
    closes = noise * list(last_closes.values())
    return [
        {"date": day, **dict(zip(last_closes, row, strict=True))}
        for day, row in zip(dates, closes, strict=True)
    ]


def ticks(moment, **prices):
    """`moment` is a local date and time."""
    return [{"ts": moment, "symbol": symbol, "price": price} for symbol, price in prices.items()]


class Project:
    """`positions` are (book, symbol, quantity); `config` is TOML that follows the names of the tables."""

    def __init__(self, folder, history, instruments, positions, config=""):
        self.folder, self.config = folder, folder / "risk.toml"
        write_table(folder / "history.csv", history)
        write_table(folder / "instruments.csv", instruments)
        write_table(
            folder / "positions.csv",
            [dict(zip(("book", "symbol", "quantity"), row, strict=True)) for row in positions],
        )
        names = "".join(f'{name} = "{name}.csv"\n' for name in ("history", "instruments", "positions"))
        self.config.write_text(names + config)

    def report(self):
        return {each["book"]: each for each in json.loads(invoke("report", self.config, "--json"))}

    def replay(self, events, every="1h"):
        (self.folder / "events.jsonl").write_text("".join(json.dumps(event) + "\n" for event in events))
        invoke(
            "replay",
            self.config,
            self.folder / "events.jsonl",
            "--out",
            self.folder / "out",
            "--every",
            every,
        )
        assert self.output("rejected") == []

    def output(self, name):
        return [json.loads(line) for line in (self.folder / "out" / f"{name}.jsonl").read_text().splitlines()]

    def closes(self, book="firm"):
        return [each for each in self.output("snapshots") if each["close"] and each["book"] == book]

    def snapshot(self, ts, book="firm"):
        return next(each for each in self.output("snapshots") if (each["ts"], each["book"]) == (ts, book))

    def final_positions(self):
        with (self.folder / "out" / "positions.csv").open() as file:
            return {row["symbol"]: float(row["quantity"]) for row in csv.DictReader(file)}
