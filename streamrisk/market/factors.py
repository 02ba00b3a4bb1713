"""The table of risk factors: each name's index, and whether its shocks are absolute."""

from collections.abc import Iterable

import numpy as np

from streamrisk.arrays import Bools
from streamrisk.settings.root import Settings

MAX_FACTORS = 100_000
"""Ticks for further symbols are refused, so that a feed of random names cannot exhaust the memory."""


class Factors:
    """Names are only ever appended, so an index stays valid, across restarts too."""

    def __init__(
        self, settings: Settings, names: Iterable[str] = (), with_history: Iterable[str] = ()
    ) -> None:
        self.names: list[str] = []
        self._indices: dict[str, int] = {}
        self._settings = settings
        self._absolute = np.zeros(0, bool)
        self._with_history = set(with_history)
        for name in names:
            self.index(name)

    def __len__(self) -> int:
        return len(self.names)

    def index(self, name: str) -> int:
        """The factor's index; a new name is added."""
        index = self._indices.get(name)
        if index is None:
            index = self._indices[name] = len(self.names)
            self.names.append(name)
        return index

    def find(self, name: str) -> int | None:
        return self._indices.get(name)

    def has_history(self, name: str) -> bool:
        """Whether the factor has a price, from the history or from a tick."""
        return name in self._with_history

    def note_price(self, index: int) -> None:
        self._with_history.add(self.names[index])

    @property
    def absolute(self) -> Bools:
        if len(self._absolute) < len(self.names):
            added = [self._settings.is_absolute(name) for name in self.names[len(self._absolute) :]]
            self._absolute = np.concatenate([self._absolute, np.array(added, bool)])
        return self._absolute
