"""The book `firm` in a group: its limits, their workflow and its backtest record, run on the summed shares.

It follows the slowest shard through event time, so a breach during a takeover or in a backlog is found afterwards.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial

import msgspec
import numpy as np

from streamrisk.arrays import Floats
from streamrisk.engine.backtester import Backtester
from streamrisk.engine.coverage import FAULTS
from streamrisk.engine.faults import Faults
from streamrisk.engine.limits import Explanation, LimitBoard
from streamrisk.engine.output import Announcer
from streamrisk.engine.overview import overview_of
from streamrisk.events import FIRM
from streamrisk.group.entries import Entries
from streamrisk.group.inbox import NOWHERE, Inbox, Place
from streamrisk.group.overviews import by_time
from streamrisk.group.share import Share
from streamrisk.group.summing import Adder, FirmEvaluation
from streamrisk.messages import Contributor, Overview, RecentTrade
from streamrisk.records import Journal, Stored
from streamrisk.settings.limit import LimitSettings
from streamrisk.settings.root import Settings
from streamrisk.times import NEVER, round_up

KEY_PREFIX = "firm/"
"""Of its records, among those of its shard."""
_RECENT_TRADES = 5

FindContributors = Callable[[Sequence[Entries], str, int], list[Contributor]]


class _Cursor(msgspec.Struct):
    time_ns: int
    places: list[Place]
    snapshot_due_ns: int = NEVER


class Firm:
    def __init__(
        self,
        settings: Settings,
        records: Mapping[str, bytes],
        shards: int,
        time_ns: int,
        adder: Adder,
        contributors: FindContributors,
        snapshot_every_ns: int | None,
    ) -> None:
        own = {
            key.removeprefix(KEY_PREFIX): body for key, body in records.items() if key.startswith(KEY_PREFIX)
        }
        stored, self._journal = Stored(own), Journal()
        self.announcer = Announcer(stored, self._journal)
        self.faults = Faults(self.announcer, stored, self._journal)
        self.limits = LimitBoard(self.announcer, stored, self._journal)
        self.backtester = Backtester(settings, self.announcer, stored, self._journal)
        self._cursor = stored.get("cursor", _Cursor) or _Cursor(time_ns, [NOWHERE] * shards)
        self.inbox = Inbox(self._cursor.places)
        self._adder, self._contributors, self._snapshot_every_ns = adder, contributors, snapshot_every_ns
        self._late: Mapping[int, str] = {}
        self.evaluations = 0
        self.is_unchecked = False
        """A limit has changed since the last check."""
        self.set_limits(settings.limits, time_ns)
        self.latest = adder.evaluate(self._cursor.time_ns, self.inbox)

    @property
    def pending(self) -> bool:
        return self._is_own_stop_due() or self._is_cut_due() or self._is_recheck_due()

    def set_limits(self, limits: Sequence[LimitSettings], time_ns: int) -> None:
        self.limits.set_limits([limit for limit in limits if limit.book == FIRM], time_ns)
        self.is_unchecked = True

    def run(self) -> None:
        """Evaluate at all that the shares so far allow."""
        while True:
            if self._is_own_stop_due():
                self._evaluate(self._own_stop_ns, [])
            elif self._is_cut_due():
                shares = self.inbox.take(self.inbox.next_cut_ns)
                self._evaluate(max(share.figures.time_ns for share in shares), shares)
            elif self._is_recheck_due():
                self._evaluate(self._cursor.time_ns, [])
            else:
                return

    def finish(self) -> None:
        if self._cursor.snapshot_due_ns != NEVER:
            self._snapshot(replace(self.latest, time_ns=self._cursor.snapshot_due_ns))

    def note_late(self, late: Mapping[int, str], overdue: Sequence[int], wall_ns: int) -> None:
        """Why each late shard is waited for. Those that are `overdue` get a data alert."""
        self.evaluations += late != self._late
        self._late = late
        for shard in range(len(self.inbox.places)):
            if shard in overdue:
                message = f"The firm's figures stand still: {late[shard]}."
                self.faults.begin(self._cursor.time_ns, "late_share", f"shard {shard}", message, wall_ns)
            elif shard not in late and shard in self.inbox.progress:
                self.faults.end(self._cursor.time_ns, "late_share", f"shard {shard}", wall_ns)

    def overview(self) -> Overview:
        coverage = self.latest.coverage
        shown = replace(
            self.latest, coverage=replace(coverage, general=[*self._late.values(), *coverage.general])
        )
        return overview_of(shown, self.limits, self.faults, self.backtester)

    def take_changes(self) -> dict[str, bytes | None]:
        self._cursor.places = self.inbox.places
        self._journal.put("cursor", self._cursor)
        return {KEY_PREFIX + key: body for key, body in self._journal.take().items()}

    @property
    def _own_stop_ns(self) -> int:
        return min(self.limits.next_deadline_ns, self._cursor.snapshot_due_ns)

    def _is_own_stop_due(self) -> bool:
        stop_ns = self._own_stop_ns
        return (
            stop_ns < self.inbox.next_cut_ns and stop_ns <= self.inbox.complete_ns and self._has_every_share()
        )

    def _is_cut_due(self) -> bool:
        cut_ns = self.inbox.next_cut_ns
        return cut_ns <= self.inbox.complete_ns or (cut_ns != NEVER and self.inbox.is_level)

    def _is_recheck_due(self) -> bool:
        return self.is_unchecked and self._has_every_share()

    def _has_every_share(self) -> bool:
        return len(self.inbox.in_force) == len(self.inbox.places)

    def _evaluate(self, time_ns: int, new: Sequence[Share]) -> None:
        cursor, kinds = self._cursor, {share.kind for share in new}
        time_ns = cursor.time_ns = max(cursor.time_ns, time_ns)
        self.latest = evaluation = self._adder.evaluate(time_ns, self.inbox, close="close" in kinds)
        self.evaluations, self.is_unchecked = self.evaluations + 1, False
        if self._has_every_share() and "opening" not in kinds:
            self.faults.follow(time_ns, FAULTS, evaluation.coverage.findings)
            self.limits.check(evaluation, partial(self._explain, evaluation, new))
        if evaluation.close:
            self._snapshot(evaluation)
            self._backtest(evaluation, [share for share in new if share.kind == "close"])
        if kinds - {"live"}:
            self.backtester.forecast(evaluation)
            return
        shares = self.inbox.in_force.values()
        days = {share.day if share.is_ordinary_day else None for share in shares}
        if self._has_every_share() and len(days) == 1 and (day := days.pop()):
            self.backtester.watch(evaluation, day)
        if self._snapshot_every_ns and any(share.day for share in new):
            cursor.snapshot_due_ns = min(cursor.snapshot_due_ns, round_up(time_ns, self._snapshot_every_ns))
        if cursor.snapshot_due_ns <= time_ns:
            self._snapshot(evaluation)

    def _snapshot(self, evaluation: FirmEvaluation) -> None:
        self._cursor.snapshot_due_ns = NEVER
        self.announcer.output.snapshots += evaluation.snapshots()

    def _backtest(self, evaluation: FirmEvaluation, closes: Sequence[Share]) -> None:
        def model_pnl(measure: str) -> Floats:
            return np.array([np.array([share.model_pnl.get(measure) for share in closes], float).sum()])

        amounts = [amount for share in closes for amount in share.model_pnl.values()]
        if amounts:
            had_ticks = any(amount is not None for amount in amounts)
            self.backtester.close(
                evaluation, closes[0].figures.model.settled, model_pnl if had_ticks else None
            )

    def _explain(
        self, now: FirmEvaluation, new: Sequence[Share], limit: LimitSettings, maximum: float
    ) -> Explanation:
        method, shares = now.methods.get(limit.measure), self.inbox.in_force.values()
        if method is not None and method.slow:
            by_trade = any(share.slow_has_trades for share in new)
        else:
            traded = [share.traded for share in new if share.traded]
            untraded = now.without(traded)
            by_trade = bool(traded) and not untraded.limit_figure(limit.measure)[0] > maximum
        largest = [share.largest for share in shares if share.largest]
        trades = [RecentTrade(**trade) for share in shares for trade in share.recent_trades]
        trades.sort(key=lambda trade: by_time(trade.ts), reverse=True)
        contributors = self._contributors(largest, limit.measure, now.time_ns) if largest else []
        return Explanation(by_trade, contributors, trades[:_RECENT_TRADES])
