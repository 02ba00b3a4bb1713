"""What `replay` prints when it is done."""

from collections.abc import Sequence
from pathlib import Path

from streamrisk.engine.output import money
from streamrisk.events import FIRM
from streamrisk.messages import Snapshot
from streamrisk.runtime.replay import Outcome

_MOST_BOOKS = 12


def summarize(outcome: Outcome, out: Path) -> str:
    """Plain text: the counts, the books nearest the top at the end, and what deserves a look."""
    lines = [f"Note: {note}" for note in outcome.notes]
    lines.append(
        f"Replayed {_count(outcome.ticks, 'tick')} and {_count(outcome.trades, 'trade message')}; "
        f"{_count(outcome.closes, 'day')} closed."
    )
    if outcome.snapshots and outcome.ticks + outcome.trades > outcome.ignored_ticks:
        lines += ["", f"At {outcome.snapshots[0].ts}:", *_table(outcome.snapshots), ""]
    kinds = ", ".join(f"{count:,} {kind}" for kind, count in sorted(outcome.alerts.items()))
    breaches = f" ({_count(outcome.breaches, 'breach', 'breaches')})" if outcome.breaches else ""
    lines.append(f"Alerts: {kinds or 'none'}{breaches}.")
    if outcome.ignored_ticks:
        lines.append(
            f"Ignored: {_count(outcome.ignored_ticks, 'tick')} stamped up to the last close of the history; "
            "to replay them, end the history the day before."
        )
    if first := outcome.first_rejection:
        events = _count(outcome.rejections, "event")
        lines.append(f"Rejected: {events}. The first is {first.source}:{first.position}: {first.reason}")
    return "\n".join([*lines, f"The results are in {out}."])


def _count(count: int, one: str, many: str = "") -> str:
    return f"{count:,} {one if count == 1 else many or one + 's'}"


def _table(snapshots: Sequence[Snapshot]) -> list[str]:
    highest = sorted(snapshots, key=lambda each: (each.book != FIRM, each.book.count("/")))[:_MOST_BOOKS]
    shown = sorted(highest, key=lambda each: (each.book != FIRM, each.book.split("/")))
    rows = [["book", "value", "pnl", *shown[0].measures]]
    for each in shown:
        figures = (each.value, each.pnl, *each.measures.values())
        rows.append([each.book, *("n/a" if figure is None else money(figure) for figure in figures)])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    flags = ["", *("" if each.complete else "  incomplete" for each in shown)]
    lines = [
        "  ".join(["", row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) + flag
        for row, flag in zip(rows, flags, strict=True)
    ]
    if len(snapshots) > len(shown):
        lines.append(f"  and {_count(len(snapshots) - len(shown), 'more book')}")
    return lines + [f"  Incomplete: {problem}" for problem in shown[0].problems[:3]]
