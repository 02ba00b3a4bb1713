"""Creating the topics that are missing."""

import asyncio
from collections.abc import Mapping
from typing import Any

from aiokafka.admin import AIOKafkaAdminClient, NewTopic
from aiokafka.errors import TopicAlreadyExistsError, for_code

from streamrisk.runtime.kafka.clients import CONNECT_SECONDS, close_client

BROKER_DEFAULT = -1


async def create_missing_topics(
    options: dict[str, Any], partitions: Mapping[str, int], config: Mapping[str, str] | None = None
) -> list[str]:
    """Returns those that it made, with the broker's default replication. Raises one of `clients.FAILURES`."""
    admin = AIOKafkaAdminClient(**options)
    try:
        await asyncio.wait_for(admin.start(), CONNECT_SECONDS)
        existing = set(await admin.list_topics())
        wanted = [
            _new_topic(name, count, config) for name, count in partitions.items() if name not in existing
        ]
        outcomes = (await admin.create_topics(wanted)).topic_errors if wanted else []
    finally:
        await close_client(admin)
    for name, code, *reason in outcomes:
        if code and for_code(code) is not TopicAlreadyExistsError:
            raise for_code(code)(f"cannot create the topic {name}: {' '.join(filter(None, reason))}")
    return [name for name, code, *_ in outcomes if not code]


def _new_topic(name: str, partitions: int, config: Mapping[str, str] | None) -> NewTopic:
    topic = NewTopic(name, 1, 1, topic_configs=dict(config or {}))
    # The constructor refuses the value that asks for the broker's default.
    topic.num_partitions, topic.replication_factor = partitions, BROKER_DEFAULT
    return topic
