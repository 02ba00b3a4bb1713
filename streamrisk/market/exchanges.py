"""Holidays, half days and breaks, from the exchange-calendars package (imported only when an exchange is named)."""

from datetime import date
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo

from streamrisk.errors import InputError
from streamrisk.wording import nearest

Spans = tuple[tuple[int, int], ...]


def exchange_timezone(name: str) -> ZoneInfo:
    return ZoneInfo(str(_calendar_class(name).tz))


@cache
def exchange_sessions(name: str, year: int) -> dict[date, Spans]:
    """The trading hours of each session of a year; empty for a year that the package does not cover."""
    return {day: spans for day, spans in _decade(name, year - year % 10).items() if day.year == year}


@cache
def _decade(name: str, first_year: int) -> dict[date, Spans]:
    import pandas as pd

    kind = _calendar_class(name)
    start = max(date(first_year, 1, 1), (kind.bound_min() or pd.Timestamp.min).date())
    end = min(date(first_year + 9, 12, 31), (kind.bound_max() or pd.Timestamp("2200-01-01")).date())
    if start >= end:
        return {}
    sessions = {}
    schedule = kind(start=pd.Timestamp(start), end=pd.Timestamp(end)).schedule
    for day, *moments in schedule[["open", "break_start", "break_end", "close"]].itertuples():
        edges = [moment.value for moment in moments if not pd.isna(moment)]
        sessions[day.date()] = tuple(zip(edges[::2], edges[1::2], strict=True))
    return sessions


@cache
def _calendar_class(name: str) -> Any:
    import exchange_calendars

    names = exchange_calendars.get_calendar_names()
    if name not in names:
        example = nearest(name, names) or "XNYS"
        raise InputError(f'calendar.exchange is "{name}", which is unknown; write a code such as "{example}"')
    return type(exchange_calendars.get_calendar(name))
