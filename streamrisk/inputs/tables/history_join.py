"""Several files of closes as one history."""

from collections.abc import Sequence

import numpy as np

from streamrisk.events import History
from streamrisk.inputs.tables.history import SAME_CLOSE, FileHistory, check_history_size
from streamrisk.wording import listed, quoted


def join_histories(files: Sequence[FileHistory]) -> History:
    """Every date and symbol of any file. Where files overlap they must agree; the reports are told."""
    if len(files) == 1:
        return files[0].history
    dates = np.unique(np.concatenate([np.empty(0, "datetime64[D]"), *(file.history.dates for file in files)]))
    symbols = dict.fromkeys(symbol for file in files for symbol in file.history.symbols)
    numbers = {symbol: number for number, symbol in enumerate(symbols)}
    check_history_size("history", len(dates), len(symbols))
    closes = np.full((len(dates), len(symbols)), np.nan)
    origins = np.zeros(closes.shape, np.int32)
    for number, file in enumerate(files):
        own = file.history
        place = np.ix_(
            np.searchsorted(dates, own.dates), np.array([numbers[symbol] for symbol in own.symbols], np.int64)
        )
        earlier = closes[place]
        overlap = ~np.isnan(earlier) & ~np.isnan(own.closes)
        conflicts = overlap & ~np.isclose(earlier, own.closes, rtol=SAME_CLOSE, atol=0)
        for column in np.flatnonzero(conflicts.any(axis=0)):
            day, count = conflicts[:, column].argmax(), conflicts[:, column].sum()
            other = files[origins[place[0][day, 0], place[1][0, column]]]
            file.report.problem(
                file.lines[day, column],
                f"{quoted(own.symbols[column])} closes at {own.closes[day, column]:.10g} "
                f"on {own.dates[day]}, but at {earlier[day, column]:.10g} in {other.report.path} "
                f"(days that differ: {count:,}); remove the overlap, or pick each file's series with columns",
            )
        if overlap.any() and not conflicts.any():
            repeated = listed(own.symbols[column] for column in np.flatnonzero(overlap.any(axis=0)))
            file.report.notes.append(f"repeats {overlap.sum():,} closes of an earlier file, for {repeated}")
        origins[place] = np.where(np.isnan(earlier), number, origins[place])
        closes[place] = np.where(np.isnan(earlier), own.closes, earlier)
    return History(dates, tuple(symbols), closes)
