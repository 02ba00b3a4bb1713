"""A benchmark's own topics on the local Kafka."""

import asyncio
from collections.abc import Iterable

from benchmarks.firm import Message
from streamrisk.runtime.kafka.publisher import Publisher
from streamrisk.settings.kafka import KafkaSettings

PARTITIONS = {"ticks": 4, "trades": 4, "alerts": 1}


class Topics:
    def __init__(self, servers: str, prefix: str) -> None:
        self.settings = KafkaSettings(bootstrap_servers=servers, prefix=prefix)
        self.config = f'kafka.bootstrap_servers = "{servers}"\nkafka.prefix = "{prefix}"\n'

    def publisher(self) -> Publisher:
        return Publisher(
            self.settings, {self.settings.topic(role): count for role, count in PARTITIONS.items()}
        )

    async def send(self, publisher: Publisher, messages: list[Message]) -> None:
        names = {role: self.settings.topic(role) for role in PARTITIONS}
        await publisher.send((names[role], key, value) for role, key, value in messages)

    def fill(self, lists: Iterable[list[Message]] = ([],)) -> int:
        """Create the topics, send the messages and return their number."""

        async def send_all() -> int:
            publisher, count = self.publisher(), 0
            for messages in lists:
                await self.send(publisher, messages)
                count += len(messages)
            await publisher.close()
            return count

        return asyncio.run(send_all())
