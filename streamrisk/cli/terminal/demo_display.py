"""Keeping the demo's output up to date: redrawn in place in a terminal, else printed every few seconds."""

import asyncio
import itertools
from zoneinfo import ZoneInfo

from rich.console import Console, Group
from rich.live import Live
from rich.text import Text

from streamrisk.cli.terminal.demo_screen import alert_lines, book_table, introduction, latest_alert_lines
from streamrisk.demo.monitor import Demo

_REFRESH_SECONDS = 0.5
_REFRESHES_A_PLAIN_TABLE = 10
_LINES_BESIDE_THE_BOOKS = 9
_MOST_ALERT_LINES = 16


async def display(demo: Demo, url: str, console: Console) -> None:
    """Runs until it is cancelled."""
    timezone = ZoneInfo(demo.monitor.settings.calendar.timezone)
    if console.is_terminal and not console.is_dumb_terminal:
        await _redraw(demo, url, console, timezone)
    else:
        await _print(demo, url, console, timezone)


async def _redraw(demo: Demo, url: str, console: Console, timezone: ZoneInfo) -> None:
    monitor = demo.monitor
    with Live(console=console, auto_refresh=False, vertical_overflow="crop") as live:
        while True:
            overview = monitor.overview()
            room = min(
                max(console.height - len(overview.snapshots) - _LINES_BESIDE_THE_BOOKS, 2), _MOST_ALERT_LINES
            )
            screen = Group(
                introduction(url, monitor.settings),
                Text(),
                book_table(overview, demo.story.headline, timezone),
                Text(),
                *latest_alert_lines(monitor.recent_alerts(), room, timezone),
            )
            live.update(screen, refresh=True)
            await asyncio.sleep(_REFRESH_SECONDS)


async def _print(demo: Demo, url: str, console: Console, timezone: ZoneInfo) -> None:
    monitor = demo.monitor
    console.print(introduction(url, monitor.settings), soft_wrap=True)
    printed: set[str] = set()
    for refresh in itertools.count():
        alerts = monitor.recent_alerts()
        for line in alert_lines([alert for alert in reversed(alerts) if alert.id not in printed], timezone):
            console.print(line, soft_wrap=True)
        printed = {alert.id for alert in alerts}
        if refresh % _REFRESHES_A_PLAIN_TABLE == 0:
            console.print(Text(), book_table(monitor.overview(), demo.story.headline, timezone), Text())
        await asyncio.sleep(_REFRESH_SECONDS)
