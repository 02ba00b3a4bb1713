"""Each factor's mark, and the rules that keep bad ticks from becoming it.

A tick gives its price, or else the middle of its quote. In stream order:

- One older than the mark, or than a split or dividend, changes nothing; of two with one time, the later stands.
- A crossed quote, one with a side missing and (for a relative factor) one with a side at zero are dropped.
- A very wide quote moves the mark only as far as its nearer side.
- A jump waits. It becomes the mark once three ticks in a row agree on it, or after five seconds with no tick back
  near the mark.

`_observe` states these rules for one tick. `apply` gives the same result for many: each factor has a band around
its mark so narrow that no move inside it is a jump, and only a factor with a tick outside takes the slow way.
"""

import math
from collections import Counter
from dataclasses import dataclass

import msgspec
import numpy as np

from streamrisk.arrays import Floats, Ints, padded
from streamrisk.market.factors import Factors
from streamrisk.market.tolerances import Tolerances
from streamrisk.records import pack, unpack_floats, unpack_ints
from streamrisk.times import NEVER, SECOND

JUMP_WAIT_NS = 5 * SECOND
_TICKS_TO_CONFIRM = 3
SMALLEST_PRICE = 1e-12
"""Of a relative factor. Anything less counts as zero: a return from it could overflow."""


@dataclass(frozen=True)
class FactorTicks:
    """Ticks by factor index. A row with a price has no quote; `value` is the price or the quote's middle."""

    factor: Ints
    time_ns: Ints
    order_ns: Ints
    value: Floats
    bid: Floats | None
    ask: Floats | None


class Jump(msgspec.Struct):
    """A move that waits for confirmation. `fallback` is what the mark becomes if the wait runs out."""

    latest: float
    fallback: float
    time_ns: int
    agreeing: int
    deadline_ns: int


class MarksRecord(msgspec.Struct):
    levels: bytes
    times_ns: bytes
    jumps: dict[int, Jump]
    from_trades: set[int]
    restated_ns: dict[int, int]


class Marks:
    def __init__(self, factors: Factors, record: MarksRecord | None) -> None:
        self._factors = factors
        self.levels = unpack_floats(record.levels if record else b"")
        self.times_ns = unpack_ints(record.times_ns if record else b"")
        self.jumps = record.jumps if record else {}
        self.from_trades = record.from_trades if record else set()
        """Factors whose only price so far is a trade's. Any tick replaces it."""
        self.restated_ns = record.restated_ns if record else {}
        """By factor, the time of a split or dividend that no tick has followed yet."""
        self.discarded: Counter[str] = Counter()
        self.newly_priced: list[int] = []
        self.unsaved = True
        self.grow()

    def record(self) -> MarksRecord:
        return MarksRecord(
            pack(self.levels), pack(self.times_ns), self.jumps, self.from_trades, self.restated_ns
        )

    def grow(self) -> None:
        self.levels = padded(self.levels, len(self._factors), np.nan)
        self.times_ns = padded(self.times_ns, len(self._factors), -NEVER)

    def set_tolerances(self, tolerances: Tolerances) -> None:
        """Call it at the start, after `grow` and after each close."""
        self._tolerances = tolerances
        self._absolute = self._factors.absolute
        self._low, self._high = np.empty(len(self.levels)), np.empty(len(self.levels))
        self._center_bands(np.arange(len(self.levels)))

    def apply(self, ticks: FactorTicks, first: int, last: int, now_ns: int) -> bool:
        """Apply rows `first` to `last`, which span at most JUMP_WAIT_NS. Says whether any was accepted."""
        self.unsaved = True
        factor, value, time_ns = ticks.factor[first:last], ticks.value[first:last], ticks.time_ns[first:last]
        plain = (value >= self._low[factor]) & (value <= self._high[factor])
        if ticks.bid is not None and ticks.ask is not None:
            bid, absolute = ticks.bid[first:last], self._absolute[factor]
            spread = ticks.ask[first:last] - bid
            widest = self._tolerances.wide_spread[factor] * np.where(
                absolute, 1, np.maximum(value, SMALLEST_PRICE)
            )
            plain &= ~((spread < 0) | (spread > widest) | ((bid < SMALLEST_PRICE) & ~absolute))
        accepted = False
        if not plain.all():
            doubtful = np.unique(factor[~plain])
            slow = np.isin(factor, doubtful)
            accepted = self._observe_rows(ticks, first + np.flatnonzero(slow), now_ns)
            self._center_bands(doubtful)
            factor, value, time_ns = factor[~slow], value[~slow], time_ns[~slow]
        np.maximum.at(self.times_ns, factor, time_ns)
        newest = time_ns == self.times_ns[factor]
        moved = factor[newest]
        self.levels[moved] = value[newest]
        return accepted or len(moved) > 0

    @property
    def next_confirmation_ns(self) -> int:
        return min([jump.deadline_ns for jump in self.jumps.values()]) if self.jumps else NEVER

    def confirm_jumps(self, now_ns: int) -> None:
        """Accept the jumps whose wait has run out."""
        due = [factor for factor, jump in self.jumps.items() if jump.deadline_ns <= now_ns]
        for factor in due:
            self.accept(factor, self.jumps[factor].fallback, self.jumps[factor].time_ns)
        self._center_bands(np.array(due, np.int64))

    def take_from_trade(self, factor: int, price: float, time_ns: int) -> None:
        """Let a trade's price stand in for a factor that has no mark."""
        if math.isnan(self.levels[factor]) and (price >= SMALLEST_PRICE or self._absolute[factor]):
            self.accept(factor, price, time_ns)
            self.from_trades.add(factor)

    def take_closes(self, factors: Ints, closes: Floats) -> None:
        """Let the history stand in for a day without ticks. The marks keep their age, as the feed is still silent."""
        self.newly_priced += factors[np.isnan(self.levels[factors])].tolist()
        self.levels[factors], self.unsaved = closes, True
        self._center_bands(factors)

    def restate(self, factor: int, level: float, since_ns: int) -> None:
        """Put the mark into the terms that hold from a split or a dividend on."""
        self.levels[factor], self.unsaved = level, True
        if self.times_ns[factor] < since_ns:
            self.restated_ns[factor] = since_ns
        jump = self.jumps.pop(factor, None)
        if jump is not None and jump.time_ns >= since_ns:
            self._observe(
                factor, jump.latest, math.nan, math.nan, jump.time_ns, jump.deadline_ns - JUMP_WAIT_NS
            )
        self._center_bands(np.array([factor]))

    def _observe_rows(self, ticks: FactorTicks, rows: Ints, now_ns: int) -> bool:
        absent = np.full(len(rows), np.nan)
        columns = (
            ticks.factor[rows],
            ticks.value[rows],
            absent if ticks.bid is None else ticks.bid[rows],
            absent if ticks.ask is None else ticks.ask[rows],
            ticks.time_ns[rows],
            np.maximum(ticks.order_ns[rows], now_ns),
        )
        accepted = False
        for row in zip(*(column.tolist() for column in columns), strict=True):
            accepted |= self._observe(*row)
        return accepted

    def _observe(self, factor: int, value: float, bid: float, ask: float, time_ns: int, now_ns: int) -> bool:
        absolute = self._absolute[factor]
        if math.isnan(value) or (not absolute and (bid < SMALLEST_PRICE or ask < SMALLEST_PRICE)):
            self.discarded["one_sided"] += 1
            return False
        if bid > ask:
            self.discarded["crossed"] += 1
            return False
        if time_ns < self.restated_ns.get(factor, time_ns):
            return False
        mark = float(self.levels[factor])
        if math.isnan(mark) or factor in self.from_trades:
            return self.accept(factor, value, time_ns)
        jump = self.jumps.get(factor)
        if time_ns < (jump.time_ns if jump else self.times_ns[factor]):
            return False
        if ask - bid > self._tolerances.wide_spread[factor] * (1 if absolute else value):
            value = min(max(mark, bid), ask)
        if self._is_near(factor, value, mark):
            if jump is not None:
                self.discarded["bad_print"] += jump.agreeing
            return self.accept(factor, value, time_ns)
        if jump is None:
            self.jumps[factor] = Jump(value, value, time_ns, 1, now_ns + JUMP_WAIT_NS)
            return False
        if self._is_near(factor, value, jump.latest):
            jump.agreeing, jump.fallback = jump.agreeing + 1, value
        else:
            # Of two far prices that disagree, the one nearer the mark is the less likely to be a bad print.
            jump.agreeing, jump.fallback = 1, min(value, jump.fallback, key=lambda price: abs(price - mark))
        jump.latest, jump.time_ns = value, time_ns
        return jump.agreeing >= _TICKS_TO_CONFIRM and self.accept(factor, value, time_ns)

    def _is_near(self, factor: int, value: float, other: float) -> bool:
        return bool(
            abs(value - other) <= self._tolerances.jump[factor] * (1 if self._absolute[factor] else other)
        )

    def accept(self, factor: int, value: float, time_ns: int) -> bool:
        """Make it the mark, unchecked. The caller sees to the band."""
        if math.isnan(self.levels[factor]):
            self.newly_priced.append(factor)
        self.levels[factor], self.times_ns[factor] = value, time_ns
        self.jumps.pop(factor, None)
        self.from_trades.discard(factor)
        self.restated_ns.pop(factor, None)
        self.unsaved = True
        return True

    def _center_bands(self, factors: Ints) -> None:
        """Any two prices within a third of the jump limit of one level are within the limit of each other."""
        level, jump, absolute = self.levels[factors], self._tolerances.jump[factors], self._absolute[factors]
        reach = np.where(absolute | np.isinf(jump), jump, np.minimum(jump, 1) * np.abs(level)) / 3
        self._low[factors] = np.where(absolute, level - reach, np.maximum(level - reach, SMALLEST_PRICE))
        self._high[factors] = level + reach
        self._low[[*self.jumps, *self.from_trades, *self.restated_ns]] = np.nan
