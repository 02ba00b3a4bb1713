"""A small firm to run monitors on, in this process or as `streamrisk run`."""

import asyncio
import json
import re
import subprocess
from contextlib import asynccontextmanager, contextmanager
from datetime import datetime

import httpx

from streamrisk.inputs.config import load_settings
from streamrisk.inputs.reference import load_reference
from streamrisk.runtime.monitor import Monitor
from streamrisk.runtime.store.sqlite import SqliteStore
from streamrisk.times import to_ns
from tests.support.commands import command
from tests.support.requirements import ROOT
from tests.support.waiting import eventually
from tools.soak import Script

MONDAY, TUESDAY = "2020-01-06", "2020-01-07"
"""The first days after the history, in which AAA to EEE last closed at 100."""
CONFIG = """
history = "history.csv"
positions = "positions.csv"
clock = "{clock}"
http.listen = "127.0.0.1:0"
quality = {{ stale_after = "100d", jump_sigmas = inf }}
{more}

[[limit]]
name = "size"
book = "desk"
measure = "gross"
max = 50_000
"""


def write_firm(folder, more="", clock="event"):
    """Returns the config. Its `desk` holds 100 AAA, and breaches `size` above 500."""
    (folder / "history.csv").write_text(Script(seed=0).history())
    (folder / "positions.csv").write_text("book,symbol,quantity\ndesk,AAA,100\n")
    (folder / "risk.toml").write_text(CONFIG.format(clock=clock, more=more))
    return folder / "risk.toml"


def at(clock_time, day=MONDAY):
    """A time in New York, where the day closes at 16:00."""
    return to_ns(datetime.fromisoformat(f"{day}T{clock_time}-05:00"))


def tick(time_ns, price, symbol="AAA"):
    return json.dumps({"ts": time_ns, "symbol": symbol, "price": price}).encode()


def trade(time_ns, trade_id, quantity, book="desk"):
    fields = {
        "ts": time_ns,
        "id": trade_id,
        "book": book,
        "symbol": "AAA",
        "quantity": quantity,
        "price": 100,
    }
    return json.dumps(fields).encode()


def desk(monitor):
    return next(snapshot for snapshot in monitor.overview().snapshots if snapshot.book == "desk")


def faults(monitor, fault):
    """The states of the data alerts about this fault, oldest first."""
    return [alert.state for alert in reversed(monitor.recent_alerts()) if alert.fault == fault]


@asynccontextmanager
async def monitoring(config, source, receivers=(), **options):
    """A running monitor on the config's state, stopped at the end. Its `task` is that of `run`."""
    settings = load_settings(config)
    with SqliteStore(settings.state, settings.retention) as store:
        monitor = Monitor(
            settings, load_reference(settings), source, store, receivers, config=config, **options
        )
        monitor.task = asyncio.create_task(monitor.run())
        try:
            yield monitor
        finally:
            monitor.stop()
            await monitor.task


class Background(subprocess.Popen):
    """A command whose output goes to files."""

    def __init__(self, folder, arguments, **options):
        self.output, self.log = (folder / f"{arguments[0]}.{name}" for name in ("out", "err"))
        with self.output.open("w") as output, self.log.open("w") as log:
            super().__init__(command(*arguments), stdout=output, stderr=log, cwd=ROOT, **options)

    async def logged(self, pattern):
        def search():
            has_ended, text = self.poll() is not None, self.log.read_text()
            assert not has_ended or re.search(pattern, text), text
            return re.search(pattern, text)

        return await eventually(search, f"{pattern} in the log")

    async def get(self, route):
        url = (await self.logged(r"http://127\S+"))[0]
        async with httpx.AsyncClient(trust_env=False, timeout=60) as client:
            return await client.get(url + route)

    async def until_status(self, route, status):
        async def has_status():
            return (await self.get(route)).status_code == status

        await eventually(has_status, f"{status} from {route}")

    async def until_value(self, value):
        async def has_value():
            return any(each["value"] == value for each in (await self.get("/api/risk")).json())

        await eventually(has_value, f"a book worth {value}")


@contextmanager
def in_background(folder, *arguments, **options):
    with Background(folder, arguments, **options) as process:
        try:
            yield process
        finally:
            process.kill()
