"""Waiting for something that happens in another task or process."""

import asyncio
import inspect
import time


async def eventually(probe, what="the condition", seconds=90):
    """The first true result of `probe`, which may be async."""
    deadline = time.monotonic() + seconds
    while True:
        result = probe()
        if result := await result if inspect.isawaitable(result) else result:
            return result
        assert time.monotonic() < deadline, f"gave up waiting for {what}"
        await asyncio.sleep(0.03)
