"""The real monitor, set up for the simulated firm. Its state is in memory."""

import secrets
from dataclasses import dataclass
from datetime import date, timedelta

from streamrisk.demo.firm import build_firm
from streamrisk.demo.source import StorySource
from streamrisk.demo.story import Story
from streamrisk.runtime.monitor import Monitor
from streamrisk.runtime.store.sqlite import SqliteStore
from streamrisk.settings.root import Settings

_PEOPLE = ("trader", "risk")
"""Two, since an increase of a limit counts only once somebody else approves it."""


@dataclass(frozen=True)
class Demo:
    monitor: Monitor
    story: Story
    store: SqliteStore


def build_demo(listen: str) -> Demo:
    """The story starts on today's date, or on Monday at a weekend. Nothing is read from the environment."""
    firm = build_firm(date.today() - timedelta(days=1))
    http = {"listen": listen, "public_read": True, "tokens": {name: secrets.token_hex(8) for name in _PEOPLE}}
    settings = Settings.model_validate({**firm.config, "clock": "event", "http": http})
    story = Story(settings, firm.reference)
    store = SqliteStore(None, settings.retention)
    return Demo(Monitor(settings, firm.reference, StorySource(story), store), story, store)
