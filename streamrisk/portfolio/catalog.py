"""All instruments at one state of their definitions, laid out as arrays for pricing."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from streamrisk.arrays import Bools, Ints
from streamrisk.events import Instrument
from streamrisk.market.currencies import Route
from streamrisk.market.curves import Curve
from streamrisk.market.factors import Factors
from streamrisk.portfolio.instruments.base import InstrumentType, Terms
from streamrisk.portfolio.instruments.registry import INSTRUMENT_TYPES
from streamrisk.portfolio.instruments.scene import DayCount


class Entry(NamedTuple):
    """One instrument as it was read. One with a `problem` has no value; it may still have terms."""

    definition: Instrument
    currency: str
    terms: Terms | None
    route: Route | None
    """From its currency to the base currency."""
    factors: tuple[int, ...]
    """All that it depends on, each once: its own factors, the points of its curves, then exchange rates."""
    problem: str | None


@dataclass(frozen=True)
class Links:
    """A row for each instrument and factor that it depends on, by instrument, with the main factor first."""

    instrument: Ints
    factor: Ints


class Group:
    """Instruments that one object values together.

    `own_links` is members × positions in `Terms.factors`, −1 where a member has fewer. `point_links` is
    members × `points`, the factors of the group's curves.
    """

    def __init__(self, members: list[int], entries: Sequence[Entry], starts: Ints, points: list[int]) -> None:
        own = [entries[member] for member in members]
        terms = [entry.terms for entry in own if entry.terms is not None]
        width = max(len(each.factors) for each in terms)
        self.type: InstrumentType[Any] = INSTRUMENT_TYPES[own[0].definition.type](terms)
        self.members = np.array(members)
        self.rows = np.arange(len(members))
        self.points = np.array(points, np.int64)
        places = np.array(
            [
                [*map(entry.factors.index, (*points, *each.factors)), *[-1] * (width - len(each.factors))]
                for entry, each in zip(own, terms, strict=True)
            ],
            np.int64,
        )
        links = np.where(places < 0, -1, places + starts[self.members, None])
        self.point_links, self.own_links = links[:, : len(points)], links[:, len(points) :]


class Catalog:
    """Never changed once built, so prices that hold it can be read from any thread."""

    def __init__(
        self,
        entries: Sequence[Entry],
        factors: Factors,
        curves: Mapping[str, tuple[Curve, Ints]],
        day_count: DayCount,
    ) -> None:
        self.entries = tuple(entries)
        self.curves = curves
        self.day_count = day_count
        self.factor_names = tuple(factors.names)
        self.absolute: Bools = np.array(factors.absolute, bool)
        self.symbols = tuple(entry.definition.symbol for entry in entries)
        self.multipliers = np.array([entry.definition.multiplier for entry in entries], float)

        terms = [entry.terms or Terms(currency=entry.currency) for entry in entries]
        self.margined = np.array([each.margined for each in terms], bool)
        self.last_days = np.array([(each.last_day or date.max).toordinal() for each in terms], np.int64)
        self.linear = np.array([_is_linear(entry) for entry in entries], bool)

        routes: dict[Route | None, int] = {}
        self.route_of = np.array([routes.setdefault(e.route, len(routes)) for e in entries], np.int64)
        self.routes = tuple(routes)

        counts = np.array([len(entry.factors) for entry in entries], np.int64)
        starts = np.cumsum(counts) - counts
        self.links = Links(
            np.repeat(np.arange(len(entries)), counts),
            np.array([factor for entry in entries for factor in entry.factors], np.int64),
        )
        self.absolute_links = np.flatnonzero(self.absolute[self.links.factor])
        self.link_exponents = np.zeros(len(self.links.factor))
        """The power to which the link's factor enters its instrument's exchange rate."""
        for index, entry in enumerate(entries):
            for factor, exponent in entry.route or ():
                self.link_exponents[starts[index] + entry.factors.index(factor)] = exponent

        self.all_plain = all(
            each.quoted and each.linear and entry.route == () and each.last_day is None
            for entry, each in zip(entries, terms, strict=True)
        )
        """Each instrument is a multiple of one factor in the base currency: link n is instrument n."""
        self.groups = self._group(starts)
        self.group_of = np.full(len(entries), -1)
        self.row_in_group = np.zeros(len(entries), np.int64)
        for number, group in enumerate(self.groups):
            self.group_of[group.members] = number
            self.row_in_group[group.members] = group.rows

    def _group(self, starts: Ints) -> list[Group]:
        members: dict[tuple[str, tuple[str, ...], object], list[int]] = {}
        for index, entry in enumerate(self.entries):
            if entry.terms is not None:
                key = (entry.definition.type, entry.terms.curves, entry.terms.group())
                members.setdefault(key, []).append(index)
        return [
            Group(own, self.entries, starts, sorted({int(p) for name in names for p in self.curves[name][1]}))
            for (_, names, _), own in members.items()
        ]


def _is_linear(entry: Entry) -> bool:
    """A product of two factors is not linear, and nor is the inverse of one."""
    if entry.terms is None or entry.route is None or not entry.terms.linear:
        return False
    powers = [1] * len(entry.terms.factors) + [exponent for _, exponent in entry.route]
    return powers in ([], [1])
