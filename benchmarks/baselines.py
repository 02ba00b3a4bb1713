"""What the monitor is compared with, each run as a process: `python -m benchmarks.baselines NAME ARGUMENTS`.

The aiokafka ones get the monitor's own event loop and garbage collector settings, and aiokafka's quickest fetches.
"""

import gc
import json
import sys
import time
import uuid
from pathlib import Path

import uvloop
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

_RELAY_SECONDS = 600


def _consumer(servers: str, prefix: str) -> AIOKafkaConsumer:
    topics = (f"{prefix}.ticks", f"{prefix}.trades")
    return AIOKafkaConsumer(
        *topics, bootstrap_servers=servers, auto_offset_reset="earliest", enable_auto_commit=False
    )


async def getmany(servers: str, prefix: str, count: str) -> None:
    """Read that many records and discard them; print the seconds from the first to the last."""
    async with _consumer(servers, prefix) as consumer:
        left, started = int(count), None
        while left > 0:
            fetched = await consumer.getmany(timeout_ms=1000)
            left -= sum(map(len, fetched.values()))
            started = started or (fetched and time.perf_counter())
        print(time.perf_counter() - started)


async def relay(servers: str, prefix: str) -> None:
    """Read the ticks and trades, and pass each probe on to the alerts topic."""
    producer = AIOKafkaProducer(bootstrap_servers=servers, acks="all")
    async with _consumer(servers, prefix) as consumer, producer:
        end = time.monotonic() + _RELAY_SECONDS
        while time.monotonic() < end:
            for partition, records in (await consumer.getmany(timeout_ms=100)).items():
                for record in records if partition.topic.endswith("trades") else ():
                    if b'"probe' in record.value:
                        await producer.send(f"{prefix}.alerts", record.value)


def quix(servers: str, prefix: str, count: str, folder: str) -> None:
    """Keep the last price of each symbol in a dict; print the seconds from the first tick to the last."""
    from quixstreams import Application

    last_prices, seen, started = {}, 0, 0.0
    app = Application(
        servers,
        consumer_group=uuid.uuid4().hex,
        auto_offset_reset="earliest",
        loglevel="ERROR",
        state_dir=folder,
    )

    def keep(tick: dict) -> None:
        nonlocal seen, started
        last_prices[tick["symbol"]] = tick["price"]
        seen += 1
        if seen == 1:
            started = time.perf_counter()
        elif seen == int(count):
            print(time.perf_counter() - started)
            app.stop()

    app.dataframe(app.topic(f"{prefix}.ticks", value_deserializer="json")).update(keep)
    app.run()


def json_loads(path: str) -> None:
    started = time.perf_counter()
    with Path(path).open(encoding="utf-8") as file:
        for line in file:
            json.loads(line)
    print(time.perf_counter() - started)


if __name__ == "__main__":
    gc.set_threshold(200_000)
    gc.freeze()
    work = globals()[sys.argv[1]](*sys.argv[2:])
    if work is not None:
        uvloop.run(work)
