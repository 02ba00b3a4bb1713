"""The backtest record: each closed day's forecasts and P&L, and the rolling count of exceptions."""

from collections.abc import Iterable, Mapping
from datetime import date, timedelta
from itertools import groupby

import msgspec
import numpy as np

from streamrisk.arrays import Bools, Floats, or_none
from streamrisk.backtest.zones import WINDOW_DAYS, status
from streamrisk.messages import BacktestRecord, BacktestStatus
from streamrisk.portfolio.books import in_tree_order
from streamrisk.records import Journal, Stored, pack, unpack_floats
from streamrisk.settings.measure import MeasureSettings

ROUNDING = 1e-6
"""A loss must pass the forecast by more than this, so that a perfect hedge is no exception."""
_WINDOW_MASK = (1 << WINDOW_DAYS) - 1
Counts = tuple[int, int, int, int]
"""Days, backfilled days, hypothetical exceptions and actual exceptions."""


def meaning(measure: MeasureSettings) -> str:
    """A record counts for a measure only while its name stands for the same thing."""
    return f"{measure.kind} {measure.method} {measure.confidence}"


def is_exception(pnl: Floats, var: Floats) -> Bools:
    """A day with no P&L or no forecast counts as an exception."""
    return ~(-pnl <= var + ROUNDING)


class MeasureDay(msgspec.Struct):
    """Arrays by book, with NaN for null."""

    meaning: str
    forecast: bytes
    var: bytes
    model_pnl: bytes


class BacktestDay(msgspec.Struct):
    day: date
    books: list[str]
    hypothetical_pnl: bytes
    actual_pnl: bytes
    complete: list[bool]
    measures: dict[str, MeasureDay]
    backfilled: bool = False

    def exceptions(self, measure: str) -> tuple[list[bool], list[bool]]:
        """By book: hypothetical, and actual."""
        var = unpack_floats(self.measures[measure].var)
        actual = is_exception(unpack_floats(self.actual_pnl), var) & (not self.backfilled)
        return is_exception(unpack_floats(self.hypothetical_pnl), var).tolist(), actual.tolist()

    def records(self, measures: Mapping[str, MeasureSettings]) -> list[BacktestRecord]:
        hypothetical_pnl, actual_pnl, records = _figures(self.hypothetical_pnl), _figures(self.actual_pnl), []
        for name, own in self.measures.items():
            if name in measures and own.meaning == meaning(measures[name]):
                forecast, var, model_pnl = _figures(own.forecast), _figures(own.var), _figures(own.model_pnl)
                hypothetical, actual = self.exceptions(name)
                records += [
                    BacktestRecord(
                        date=self.day,
                        book=book,
                        measure=name,
                        forecast=forecast[row],
                        hypothetical_pnl=hypothetical_pnl[row],
                        actual_pnl=actual_pnl[row],
                        hypothetical_exception=hypothetical[row],
                        actual_exception=actual[row],
                        var=var[row] if measures[name].kind == "es" else None,
                        model_pnl=model_pnl[row],
                        complete=self.complete[row],
                        backfilled=self.backfilled,
                    )
                    for row, book in enumerate(self.books)
                ]
        return records


def _figures(packed: bytes) -> list[float | None]:
    return [or_none(value) for value in unpack_floats(packed).tolist()]


class _Window(msgspec.Struct):
    """The latest days as bits, the newest lowest."""

    days: int = 0
    backfilled: int = 0
    hypothetical: int = 0
    actual: int = 0

    def counts(self) -> Counts:
        return self.days, self.backfilled.bit_count(), self.hypothetical.bit_count(), self.actual.bit_count()


class TrackRecord:
    def __init__(
        self, measures: Mapping[str, MeasureSettings], kept_days: int, stored: Stored, journal: Journal
    ) -> None:
        self._measures, self._kept_days, self._journal = measures, kept_days, journal
        self._days = [day for _, day in stored.under("backtest/", BacktestDay)]
        self._statuses: list[BacktestStatus] | None = None
        self._recount()

    def records(self) -> list[BacktestRecord]:
        return [record for day in list(self._days) for record in day.records(self._measures)]

    def statuses(self) -> list[BacktestStatus]:
        if self._statuses is None:
            books = in_tree_order({book for book, _ in self._windows})
            keys = [
                (book, name) for book in books for name in self._measures if (book, name) in self._windows
            ]
            self._statuses = [
                self._status(book, name, self._windows[book, name].counts()) for book, name in keys
            ]
        return self._statuses

    def add(self, day: BacktestDay) -> list[tuple[BacktestStatus, BacktestStatus]]:
        """Add the latest day, and return the status before and after wherever the zone has changed."""
        self._days.append(day)
        self._journal.put(f"backtest/{day.day}", day)
        while self._days[0].day < day.day - timedelta(self._kept_days):
            self._journal.delete(f"backtest/{self._days.pop(0).day}")
        changes = [
            (self._status(book, name, before), self._status(book, name, after))
            for book, name, before, after in self._count(day)
            if before != after
        ]
        return [
            (before, after)
            for before, after in changes
            if (before.zone or "green") != (after.zone or "green")
        ]

    def backfill(self, records: Iterable[BacktestRecord]) -> None:
        """Put hypothetical days before those that were observed."""
        first_day = self._days[0].day if self._days else date.max
        days = [
            self._backfilled_day(day, list(own)) for day, own in groupby(records, lambda record: record.date)
        ]
        days = [day for day in days if day.day < first_day]
        for day in days:
            self._journal.put(f"backtest/{day.day}", day)
        self._days[:0] = days
        self._recount()

    def _backfilled_day(self, day: date, records: list[BacktestRecord]) -> BacktestDay:
        by_book = {record.book: record for record in records}

        def column(own: Iterable[BacktestRecord], field: str) -> bytes:
            values = {record.book: getattr(record, field) for record in own}
            return pack(np.array([values.get(book) for book in by_book], float))

        measures = {}
        for name, measure in self._measures.items():
            if own := [record for record in records if record.measure == name]:
                var = column(own, "var" if measure.kind == "es" else "forecast")
                measures[name] = MeasureDay(
                    meaning(measure), column(own, "forecast"), var, column(own, "model_pnl")
                )
        complete = [record.complete for record in by_book.values()]
        hypothetical_pnl, no_pnl = column(records, "hypothetical_pnl"), column((), "actual_pnl")
        return BacktestDay(day, list(by_book), hypothetical_pnl, no_pnl, complete, measures, backfilled=True)

    def _recount(self) -> None:
        self._windows: dict[tuple[str, str], _Window] = {}
        self._statuses = None
        for day in self._days[-WINDOW_DAYS:]:
            self._count(day)

    def _count(self, day: BacktestDay) -> list[tuple[str, str, Counts, Counts]]:
        self._statuses, changes = None, []
        for name, own in day.measures.items():
            measure = self._measures.get(name)
            if measure is None or measure.kind != "var" or own.meaning != meaning(measure):
                continue
            for book, hypothetical, actual in zip(day.books, *day.exceptions(name), strict=True):
                before = self._windows.get((book, name)) or _Window()
                after = self._windows[book, name] = _Window(
                    min(before.days + 1, WINDOW_DAYS),
                    (before.backfilled << 1 | day.backfilled) & _WINDOW_MASK,
                    (before.hypothetical << 1 | hypothetical) & _WINDOW_MASK,
                    (before.actual << 1 | actual) & _WINDOW_MASK,
                )
                changes.append((book, name, before.counts(), after.counts()))
        return changes

    def _status(self, book: str, measure: str, counts: Counts) -> BacktestStatus:
        return status(book, measure, self._measures[measure].confidence, *counts)
