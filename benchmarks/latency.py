"""From a trade's intended send time to the receipt of its breach alert, under 50,000 ticks a second."""

import asyncio
import json
import subprocess
import time
from collections import defaultdict, deque
from collections.abc import Iterator
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import uvloop
from aiokafka import AIOKafkaConsumer

from benchmarks.figures import Figure, python, run_to_end
from benchmarks.firm import MONTE_CARLO, TICKS_PER_TRADE, Firm, Message, trade_message
from benchmarks.topics import Topics

_TICKS_PER_SECOND = 50_000
_BURSTS_PER_SECOND = 100
_PROBES_PER_SECOND = 20
_WARM_UP_SECONDS = 10
_SECONDS = 50
_PATIENCE_SECONDS = 120


def measure(folder: Path, servers: str) -> Iterator[Figure]:
    today = datetime.now(UTC).date()
    shares, with_options = Firm(today), Firm(today, options=2000)

    def monitored(name: str, firm: Firm, sections: str = "") -> np.ndarray:
        topics = Topics(servers, name)
        config = firm.write(folder / name, topics.config, sections)
        return _latencies_ms(firm, topics, python("streamrisk", "run", config))

    relayed = _latencies_ms(
        shares, Topics(servers, "relay"), python("benchmarks.baselines", "relay", servers, "relay")
    )
    standard = monitored("standard", shares)
    options, simulated = (
        monitored("options", with_options),
        monitored("monte-carlo", with_options, MONTE_CARLO),
    )
    yield Figure(
        "Trade to breach alert, median", np.median(standard), "ms", "a bare relay", np.median(relayed)
    )
    yield Figure("The same, p99", _p99(standard), "ms", "a bare relay", _p99(relayed), at_most=5)
    yield Figure("p99 with 2,000 options added", _p99(options), "ms", "without them", _p99(standard))
    yield Figure(
        "p99 with a Monte Carlo over them too", _p99(simulated), "ms", "without it", _p99(options), at_most=2
    )


def _p99(latencies: np.ndarray) -> float:
    return float(np.percentile(latencies, 99))


def _latencies_ms(firm: Firm, topics: Topics, command: list[str]) -> np.ndarray:
    topics.fill()
    if "run" in command:
        run_to_end([*command, "--until-idle"])  # the first start's backfill is not part of a normal day
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    try:
        return 1000 * np.array(uvloop.run(_Load(firm, topics).run()))
    finally:
        process.kill()
        process.wait()


class _Load:
    """Each probe is a huge trade that breaches one book's limit, and is cancelled a second later."""

    def __init__(self, firm: Firm, topics: Topics) -> None:
        self._firm, self._topics, self._random = firm, topics, np.random.default_rng(5)
        self._awaited: dict[str, deque[float]] = defaultdict(deque)
        self._answers: list[tuple[float, float]] = []

    async def run(self) -> list[float]:
        settings, probes = self._topics.settings, self._topics.publisher()
        consumer = AIOKafkaConsumer(settings.topic("alerts"), bootstrap_servers=settings.bootstrap_servers)
        async with consumer, asyncio.timeout(_WARM_UP_SECONDS + _SECONDS + 2 * _PATIENCE_SECONDS):
            listening = asyncio.create_task(self._listen(consumer))
            await self._topics.send(probes, self._probe(-1, time.time()))
            await self._until_answered()
            await self._topics.send(probes, [self._cancel(-1)])
            start = time.time() + 0.5
            await asyncio.gather(self._send_ticks(start), self._send_probes(probes, start))
            await self._until_answered()
            listening.cancel()
        await probes.close()
        return [seconds for intended, seconds in self._answers if intended >= start + _WARM_UP_SECONDS]

    async def _until_answered(self) -> None:
        while any(self._awaited.values()):  # noqa: ASYNC110
            await asyncio.sleep(0.1)

    async def _listen(self, consumer: AIOKafkaConsumer) -> None:
        async for record in consumer:
            now, message = time.time(), json.loads(record.value)
            is_answer = message.get("state") == "breach" or "quantity" in message
            if is_answer and (awaited := self._awaited[message["book"]]):
                intended = awaited.popleft()
                self._answers.append((intended, now - intended))

    async def _send_ticks(self, start: float) -> None:
        firm, publisher, prices = self._firm, self._topics.publisher(), self._firm.closes[-1]
        tails = [
            (symbol.encode(), f'","symbol":"{symbol}","price":{price * (1 + 0.0005 * step):.2f}}}'.encode())
            for step in range(-2, 3)
            for symbol, price in zip(firm.symbols, prices, strict=True)
        ]
        size = _TICKS_PER_SECOND // _BURSTS_PER_SECOND
        for burst in range((_WARM_UP_SECONDS + _SECONDS) * _BURSTS_PER_SECOND):
            await asyncio.sleep(start + burst / _BURSTS_PER_SECOND - time.time())
            ts, first = _now(), burst * size % len(tails)
            head = b'{"ts":"' + ts.encode()
            messages: list[Message] = [
                ("ticks", key, head + tail) for key, tail in tails[first : first + size]
            ]
            for number in range(size // TICKS_PER_TRADE):
                messages.append(trade_message(firm.trade(f"T{burst}-{number}", ts, self._random, prices)))
            await self._topics.send(publisher, messages)
        await publisher.close()
        if (behind := time.time() - start - _WARM_UP_SECONDS - _SECONDS) > 1:
            raise RuntimeError(f"the load fell {behind:.1f} s behind its schedule; is the machine quiet?")

    async def _send_probes(self, publisher, start: float) -> None:
        for number in range((_WARM_UP_SECONDS + _SECONDS) * _PROBES_PER_SECOND):
            intended = start + (number + self._random.random()) / _PROBES_PER_SECOND
            await asyncio.sleep(intended - time.time())
            earlier = [self._cancel(number - _PROBES_PER_SECOND)] if number >= _PROBES_PER_SECOND else []
            await self._topics.send(publisher, [*self._probe(number, min(intended, time.time())), *earlier])

    def _probe(self, number: int, intended: float) -> list[Message]:
        trade = self._fields(number) | {"quantity": 10**7, "price": self._firm.closes[-1, 0]}
        self._awaited[trade["book"]].append(intended)
        return [trade_message(trade | {"symbol": self._firm.symbols[0]})]

    def _cancel(self, number: int) -> Message:
        return trade_message(self._fields(number) | {"version": 1, "cancelled": True})

    def _fields(self, number: int) -> dict:
        return {
            "ts": _now(),
            "id": f"probe{number}",
            "book": self._firm.leaves[number % len(self._firm.leaves)],
        }


def _now() -> str:
    return datetime.now(UTC).isoformat().replace("+00:00", "Z")
