"""Alerts to deliver, and a queue for them that can be made to fail."""

import asyncio

from streamrisk.messages import Alert, LimitStatus, Overview
from streamrisk.runtime.delivery.base import Queued
from streamrisk.runtime.delivery.dispatcher import Backoff

QUICK = Backoff(first_seconds=0.001, longest_seconds=0.01)


def limit_alert(number=1, **fields):
    breach = {
        "id": f"a{number}",
        "ts": "2013-10-07T14:31:02Z",
        "kind": "limit",
        "state": "breach",
        "previous_state": "ok",
        "book": "equities",
        "limit": "equities-var",
        "value": 120.0,
        "max": 100.0,
        "message": "var99 is 120",
    }
    return Alert(**(breach | fields))


def overview(state="ok", **fields):
    """An overview in which the limit of `limit_alert` is in the given state."""
    limit = LimitStatus(
        name="equities-var",
        book="equities",
        measure="var99",
        state=state,
        value=120,
        max=100,
        configured_max=100,
        warn_at=0.8,
        utilization=1.2,
    )
    empty = {"snapshots": [], "limits": [limit], "breaches": [], "faults": [], "backtests": []}
    return Overview(time_ns=1381156262 * 10**9, **(empty | fields))


class ListOutbox:
    """`interfere` is awaited inside each call, where a real store waits for its disk."""

    def __init__(self, *alerts):
        self.alerts = list(alerts)
        self.delivered = {}

    async def interfere(self):
        await asyncio.sleep(0)

    async def pending(self, receiver, limit):
        queue = [Queued(*entry) for entry in enumerate(self.alerts, 1)][self.delivered.get(receiver, 0) :]
        await self.interfere()
        return queue[:limit]

    async def mark_delivered(self, receiver, sequence):
        await self.interfere()
        self.delivered[receiver] = sequence
