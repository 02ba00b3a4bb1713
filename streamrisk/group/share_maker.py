"""Makes a shard's share of each evaluation."""

from collections.abc import Sequence
from datetime import date
from typing import Literal

import numpy as np

from streamrisk.engine.detail import PositionEvaluation
from streamrisk.engine.parts import Parts
from streamrisk.engine.valuation import Valuation
from streamrisk.events import FIRM
from streamrisk.group.entries import largest_entries, some_of
from streamrisk.group.share import FigureMaker, Figures, Share
from streamrisk.messages import BacktestRecord
from streamrisk.portfolio.position_table import PositionTable
from streamrisk.settings.limit import LimitSettings
from streamrisk.times import NEVER, round_up

LARGEST_ENTRIES = 50
"""So many of a shard's positions go with each share, to name the contributors to a breach of the firm's."""
_AMOUNTS = ("value", "gross", "pnl", "hypothetical_pnl", "pv01", "vega", "gamma")
_AMOUNT_OF_LIMIT = {"loss": "pnl", "net": "value"}


class ShareMaker:
    def __init__(self, parts: Parts, inputs: str, limits: Sequence[LimitSettings]) -> None:
        self._parts, self._inputs, self._methods = parts, inputs, parts.evaluator.methods
        self._maker = FigureMaker(bool(parts.settings.covariance.bar_ns))
        self._shares: list[Share] = []
        self._slow: Figures | None = None
        self._slow_ns = self._slow_before_ns = -NEVER
        self.set_limits(limits)

    def set_limits(self, limits: Sequence[LimitSettings]) -> None:
        self._watched = {
            _AMOUNT_OF_LIMIT.get(each.measure, each.measure) for each in limits if each.book == FIRM
        }

    def take(self) -> list[Share]:
        shares, self._shares = self._shares, []
        return shares

    def note_slow(self, evaluation: PositionEvaluation, settled: date) -> None:
        """Have its slow measures' vectors go with the next share, unless they are of a day that has closed."""
        slow = [method for method in self._methods.values() if method.slow]
        if slow and settled == self._parts.clock.settled and evaluation.time_ns >= self._slow_ns:
            self._slow = self._maker.figures(evaluation.time_ns, settled, evaluation.sums, (), slow)
            self._slow_before_ns, self._slow_ns = self._slow_ns, evaluation.time_ns

    def note_backtests(self, records: Sequence[BacktestRecord]) -> None:
        """A close's share says that the day was backtested by holding the total's model P&L."""
        closes = {share.figures.model.settled: share for share in self._shares if share.kind == "close"}
        for record in records:
            if record.book == FIRM:
                closes[record.date].model_pnl[record.measure] = record.model_pnl

    def add(self, evaluation: PositionEvaluation, *, opening: bool = False) -> None:
        parts, clock, coverage, sums = self._parts, self._parts.clock, evaluation.coverage, evaluation.sums
        kind: Literal["opening", "live", "close"]
        kind = "opening" if opening else "close" if evaluation.close else "live"
        if kind != "live":
            self.note_slow(evaluation, clock.settled)
        amounts = {*_AMOUNTS, *(f"stress:{name}" for name in evaluation.stresses), *self._watched}
        alerted = {standing.fault for standing in parts.faults.standing()}
        share = Share(
            kind=kind,
            cut_ns=self._cut_ns(evaluation.time_ns) if kind == "live" else evaluation.time_ns,
            inputs=self._inputs,
            figures=self._figures(evaluation.time_ns, sums, {*amounts, *self._methods}),
            slow=self._slow,
            slow_has_trades=bool(self._slow and parts.booking.recent.under(FIRM, self._slow_before_ns)),
            stress_failures=dict(sums.stress_failures),
            general_problems=list(coverage.general),
            findings=[(*key, message, key[0] in alerted) for key, message in coverage.findings.items()],
            holds=bool(sums.table.held.any()),
            blank_value=0 in coverage.blank_value,
            blank_risk=0 in coverage.blank_risk,
            day=clock.day if kind == "live" else None,
            is_ordinary_day=parts.market.days_spanned == 1,
        )
        if self._watched:
            share.traded = self._traded(evaluation)
            share.largest = largest_entries(sums, LARGEST_ENTRIES)
            share.recent_trades = [trade.model_dump() for trade in parts.booking.recent.under(FIRM)]
        self._slow = None
        self._shares.append(share)

    def _cut_ns(self, time_ns: int) -> int:
        parts = self._parts
        after_close_ns = parts.calendar.close_ns(parts.clock.settled) + 1
        cut_ns = round_up(max(time_ns, after_close_ns), parts.settings.interval_ns)
        return min(cut_ns, parts.market.session.close_ns)

    def _figures(self, time_ns: int, sums: Valuation, names: set[str]) -> Figures:
        quick = [method for name, method in self._methods.items() if name in names and not method.slow]
        amounts = names - self._methods.keys()
        return self._maker.figures(time_ns, self._parts.clock.settled, sums, amounts, quick)

    def _traded(self, evaluation: PositionEvaluation) -> Figures | None:
        """Only the entries that have traded are priced again."""
        before = self._parts.inventory.positions.without_unchecked_trades(FIRM)
        if before is None:
            return None
        after = evaluation.sums.table.of_book(FIRM)
        changed = np.flatnonzero((np.nan_to_num(before.columns) != np.nan_to_num(after.columns)).any(axis=0))

        def figures(table: PositionTable) -> Figures:
            sums = Valuation(some_of(table, changed), evaluation.sums.scene)
            return self._figures(evaluation.time_ns, sums, self._watched)

        return figures(after).less(figures(before))
