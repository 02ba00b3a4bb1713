"""The `[kafka]` section."""

from streamrisk.settings.fields import Section


class KafkaSettings(Section):
    bootstrap_servers: str = "localhost:9092"
    prefix: str = "streamrisk"
    group: str | None = None
