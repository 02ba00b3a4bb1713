"""The tables that `streamrisk report` prints."""

from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamrisk.engine.engine import Engine
from streamrisk.engine.output import money
from streamrisk.events import FIRM
from streamrisk.messages import LimitStatus, Snapshot

_CONTRIBUTORS = 10
_STATE_STYLES = {"ok": "green", "warning": "yellow", "breach": "bold red"}
_UNLIMITED_WIDTH = 10_000


def print_report(engine: Engine, currency: str) -> None:
    overview = engine.overview()
    snapshots, firm = overview.snapshots, overview.snapshots[0]
    # A wide table runs past the edge, since a figure that is cut short would mislead.
    console = Console(width=_UNLIMITED_WIDTH, highlight=False)
    rows = [(_book(each), [each.value, each.gross, *each.measures.values()]) for each in snapshots]
    console.print(
        _table(
            f"Risk at the close of {firm.ts}, in {currency}", ["book", "value", "gross", *firm.measures], rows
        )
    )
    if firm.stresses:
        rows = [(_book(each), list((each.stresses or {}).values())) for each in snapshots]
        console.print(_table("Loss under stress", ["book", *firm.stresses], rows))
    if firm.sensitivities:
        rows = [
            (_book(each), list(each.sensitivities.model_dump().values()))
            for each in snapshots
            if each.sensitivities
        ]
        console.print(_table("Sensitivities", ["book", *firm.sensitivities.model_dump()], rows))
    components = engine.evaluation.components(FIRM)
    if ranking := next(filter(None, components.values()), None):
        symbols = sorted(ranking, key=lambda symbol: -abs(ranking[symbol]))[:_CONTRIBUTORS]
        rows = [(symbol, [own.get(symbol) for own in components.values()]) for symbol in symbols]
        console.print(_table("Largest contributors to the firm", ["symbol", *components], rows))
    if overview.limits:
        console.print(_limits(overview.limits))
    for line in dict.fromkeys(_remarks(snapshots)):
        console.print(Text(line))


def _book(snapshot: Snapshot) -> str:
    depth = 0 if snapshot.book == FIRM else snapshot.book.count("/") + 1
    return "  " * depth + snapshot.book + ("" if snapshot.complete else " (incomplete)")


def _figure(amount: float | None) -> Text:
    return Text("n/a" if amount is None else money(amount))


def _frame(title: str, headers: Sequence[str], text_columns: int = 1) -> Table:
    table = Table(title=Text(title, "bold"), title_justify="left", box=box.SIMPLE_HEAD, min_width=len(title))
    for place, header in enumerate(headers):
        table.add_column(Text(header), justify="left" if place < text_columns else "right")
    return table


def _table(title: str, headers: Sequence[str], rows: Iterable[tuple[str, Sequence[float | None]]]) -> Table:
    table = _frame(title, headers)
    for name, figures in rows:
        table.add_row(Text(name), *map(_figure, figures))
    return table


def _limits(limits: Sequence[LimitStatus]) -> Table:
    table = _frame("Limits", ["limit", "book", "measure", "value", "max", "used", "state"], text_columns=3)
    for limit in limits:
        used = "n/a" if limit.utilization is None else f"{limit.utilization:.0%}"
        names = (Text(limit.name), Text(limit.book), Text(limit.measure))
        state = Text(limit.state, _STATE_STYLES[limit.state])
        table.add_row(*names, _figure(limit.value), _figure(limit.max), used, state)
    return table


def _remarks(snapshots: Sequence[Snapshot]) -> Iterable[str]:
    for snapshot in snapshots:
        yield from (f"problem: {problem}" for problem in snapshot.problems)
        yield from (
            f"note: {name}: {each.note}" for name, each in (snapshot.details or {}).items() if each.note
        )
