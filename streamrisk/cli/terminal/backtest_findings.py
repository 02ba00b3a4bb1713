"""A walk's progress and findings in a terminal."""

from collections.abc import Iterable, Iterator, Sequence
from pathlib import Path

from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress
from rich.table import Table
from rich.text import Text

from streamrisk.backtest.comparison import compare
from streamrisk.backtest.summary import Summary
from streamrisk.backtest.zones import Zone
from streamrisk.cli.terminal.tables import name_cell, new_table, plain_console
from streamrisk.messages import BacktestRecord
from streamrisk.wording import NO_FIGURE, counted, percent

_MOST_ROWS = 40
"""With more books and measures than fit a screen, only the first book is listed."""


def with_progress(days: Iterable[Sequence[BacktestRecord]], total: int) -> Iterator[BacktestRecord]:
    """The records of all days, with a bar on standard error if that is a terminal."""
    console = Console(stderr=True)
    columns = (*Progress.get_default_columns(), MofNCompleteColumn())
    with Progress(*columns, console=console, transient=True, disable=not console.is_terminal) as progress:
        for day in progress.track(days, total=total, description="Walking the history"):
            yield from day


def print_findings(summaries: Sequence[Summary], report: Path) -> None:
    console = plain_console()
    books = list(dict.fromkeys(summary.book for summary in summaries))
    first = min(summary.first_date for summary in summaries)
    last = max(summary.last_date for summary in summaries)
    days = max(summary.days for summary in summaries)
    console.print(f"{counted(days, 'day')} from {first} to {last}, {counted(len(books), 'book')}")

    fits = len(summaries) <= _MOST_ROWS
    console.print(_books_table([summary for summary in summaries if fits or summary.book == books[0]]))
    if len(books) > 1:
        console.print(_measures_table(summaries))
    if affected := {summary.book for summary in summaries if summary.missing_days}:
        console.print(
            f"Days without a forecast or P&L count as exceptions in {counted(len(affected), 'book')}. "
            "If they are the first days, leave more history before --from."
        )
    if affected := {summary.book for summary in summaries if summary.incomplete_days}:
        console.print(f"Incomplete days may leave out some risk in {counted(len(affected), 'book')}.")
    console.print(f"Every book and test is in the report: {report}")


def _books_table(summaries: Sequence[Summary]) -> Table:
    table = new_table(["book", "measure"], ["exceptions", "expected"], ["Kupiec", "zone", "last 250"])
    for row, summary in enumerate(summaries):
        opens_book = row == 0 or summaries[row - 1].book != summary.book
        table.add_row(
            name_cell(summary.book if opens_book else ""),
            name_cell(summary.measure),
            str(summary.exceptions),
            f"{summary.expected_exceptions:.1f}",
            _kupiec(summary),
            _zone(summary.zone),
            _zone(summary.latest.zone),
        )
    return table


def _measures_table(summaries: Sequence[Summary]) -> Table:
    table = new_table(["over all books"], ["rate", "expected", "pass Kupiec", "time in red", "mean rank"])
    for found in compare(summaries):
        table.add_row(
            name_cell(found.measure),
            percent(found.exception_rate),
            percent(1 - found.confidence),
            found.passing("kupiec"),
            percent(found.red_share, 1),
            NO_FIGURE if found.mean_rank is None else f"{found.mean_rank:.1f}",
        )
    return table


def _kupiec(summary: Summary) -> Text:
    verdict = summary.tests["kupiec"].verdict
    if verdict == "fail":
        too_many = summary.hypothetical_exceptions > summary.expected_exceptions
        return Text("too many", "red") if too_many else Text("too few", "yellow")
    if verdict == "pass":
        return Text("pass", "green")
    return Text("too short" if verdict == "too_short" else NO_FIGURE)


def _zone(zone: Zone | None) -> Text:
    return Text(zone or "too short", zone or "")
