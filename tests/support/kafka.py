"""Real Kafka for tests."""

import asyncio
import json
from contextlib import asynccontextmanager

from aiokafka import AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient, NewTopic, RecordsToDelete

from streamrisk.settings.kafka import KafkaSettings
from tests.support.requirements import missing, program
from tools.kafka import Kafka, UnavailableError
from tools.soak import read_topic


def local_kafka(folder, **options):
    """A `tools.kafka.Kafka`, not yet started. Without Java or Maven the test skips, or in CI fails."""
    if options.get("secure"):
        program("openssl")
    try:
        return Kafka(folder, **options)
    except UnavailableError as error:
        return missing(str(error))


class Topics:
    """The topics of one test, reached as any other program would reach them."""

    def __init__(self, cluster, prefix):
        self.settings = KafkaSettings(bootstrap_servers=cluster.bootstrap_servers, prefix=prefix)
        self.name = self.settings.topic
        self.config = f'kafka.bootstrap_servers = "{cluster.bootstrap_servers}"\nkafka.prefix = "{prefix}"\n'

    @asynccontextmanager
    async def admin(self):
        admin = AIOKafkaAdminClient(bootstrap_servers=self.settings.bootstrap_servers)
        await admin.start()
        try:
            yield admin
        finally:
            await admin.close()

    def producer(self, **options):
        return AIOKafkaProducer(bootstrap_servers=self.settings.bootstrap_servers, **options)

    async def create(self, **partitions):
        async with self.admin() as admin:
            await admin.create_topics(
                [NewTopic(self.name(role), count, 1) for role, count in partitions.items()]
            )

    async def send(self, role, *values, partition=0, **options):
        async with self.producer(**options) as producer:
            topic = self.name(role)
            await asyncio.gather(*[await producer.send(topic, each, b"k", partition) for each in values])

    async def expire(self, role, offset):
        """Remove what is before the offset, as retention does."""
        async with self.admin() as admin:
            await admin.delete_records({TopicPartition(self.name(role), 0): RecordsToDelete(offset)})

    async def make_again(self, role):
        async with self.admin() as admin:
            await admin.delete_topics([self.name(role)])
        await self.create(**{role: 1})

    async def read(self, role):
        """Each key and decoded value."""
        records = await read_topic(self.settings, self.name(role))
        return [(record.key.decode(), json.loads(record.value)) for record in records]
