"""How to find and read the user's tables."""

from pathlib import Path

from streamrisk.settings.fields import Section


class TableFormat(Section):
    """The `[files]` section: what settles a table that could be read in two ways."""


class HistoryFile(TableFormat):
    path: Path
    symbol: str | None = None
