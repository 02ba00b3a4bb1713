"""The receivers of alerts other than Kafka."""

from streamrisk.settings.fields import Name, Section


class ReceiverSettings(Section):
    name: Name
