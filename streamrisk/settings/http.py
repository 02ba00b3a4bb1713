"""The `[http]` section."""

from streamrisk.settings.fields import Section


class HttpSettings(Section):
    listen: str = "127.0.0.1:9400"
