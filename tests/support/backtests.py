"""Backtest records made up from arrays."""

import numpy as np

from streamrisk.messages import BacktestRecord


def weekdays(count, first="2001-01-01"):
    return np.busday_offset(first, np.arange(count), roll="forward").tolist()


def flags(days, exceptions):
    """One flag a day, set on the days with these indexes."""
    found = np.zeros(days, dtype=bool)
    found[list(exceptions)] = True
    return found


def records(pnl, forecast, *, book="firm", measure="var99", first="2001-01-01", **fields):
    """One record a day. Every figure and field is one value or one for each day; NaN becomes null."""
    columns = {"forecast": forecast, "hypothetical_pnl": pnl, "actual_pnl": pnl, **fields}
    columns = {name: np.broadcast_to(values, len(pnl)).tolist() for name, values in columns.items()}
    made = []
    for index, day in enumerate(weekdays(len(pnl), first)):
        row = {name: values[index] for name, values in columns.items()}
        var = row.get("var", row["forecast"])
        exceptions = {f"{kind}_exception": -row[f"{kind}_pnl"] > var for kind in ("hypothetical", "actual")}
        known = {name: value if value == value else None for name, value in row.items()}
        made.append(BacktestRecord(date=day, book=book, measure=measure, **known, **exceptions))
    return made


def with_exceptions(days, exceptions, **options):
    """A VaR of 100 that a loss of 150 exceeds on these days."""
    return records(np.where(flags(days, exceptions), -150.0, 10.0), 100.0, **options)
