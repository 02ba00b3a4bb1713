"""The engine of the shard that also keeps the firm. One commit covers both."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from datetime import date
from typing import Any

from streamrisk.engine.commands import LimitCommand
from streamrisk.engine.output import Output
from streamrisk.engine.state import Changes
from streamrisk.events import FIRM, Batch, Reference
from streamrisk.group.desks import Desks
from streamrisk.group.entries import Entries, joined
from streamrisk.group.firm import Firm
from streamrisk.group.overviews import merged
from streamrisk.group.shard_engine import ShardEngine
from streamrisk.group.summing import Adder
from streamrisk.market.live import LiveMarket
from streamrisk.market.model import DailyModel
from streamrisk.messages import AuditEntry, BacktestRecord, Contributor, Overview
from streamrisk.records import Journal, Stored
from streamrisk.settings.limit import LimitSettings
from streamrisk.settings.root import Settings

_DATED_RECORDS = ("closes", "bars")


class FirmEngine(ShardEngine):
    """`committed` always holds the shard's committed records."""

    def __init__(
        self,
        committed: Mapping[str, bytes],
        desks: Desks,
        settings: Settings,
        reference: Reference,
        **options: Any,
    ) -> None:
        super().__init__(desks, settings, reference, **options)
        self._committed, self._reference = committed, reference
        self._model = self._parts.clock.settled, self._parts.market.daily
        adder, every_ns = Adder(settings, self._inputs, self._daily_model), self._cycle.snapshot_every_ns
        self.firm = Firm(settings, committed, desks.shards, self.time_ns, adder, self._contributors, every_ns)

    @property
    def pending(self) -> bool:
        return super().pending or self.firm.pending

    @property
    def evaluations(self) -> int:
        return super().evaluations + self.firm.evaluations

    def process(self, batch: Batch) -> None:
        super().process(batch)
        self.firm.run()

    def evaluate(self) -> None:
        if super().pending:
            super().evaluate()
        self.firm.run()

    def _own_output(self) -> Output:
        own, firm = vars(super()._own_output()), vars(self.firm.announcer.take())
        return Output(**{name: own[name] + firm[name] for name in own})

    def take_changes(self) -> Changes:
        changes = super().take_changes()
        return replace(changes, records=changes.records | self.firm.take_changes())

    def overview(self) -> Overview:
        return merged([self.firm.overview(), super().overview()], self._all_limits)

    def backtest_records(self) -> list[BacktestRecord]:
        return [*self.firm.backtester.track_record.records(), *super().backtest_records()]

    def backfill(self, records: Iterable[BacktestRecord]) -> None:
        records = list(records)
        super().backfill(records)
        self.firm.backtester.backfill(each for each in records if each.book == FIRM)

    def act(self, command: LimitCommand) -> AuditEntry:
        if not self.firm.limits.workflow.knows(command.limit):
            return super().act(command)
        entry = self.firm.limits.act(command, self._time_of_act(command))
        self.firm.is_unchecked = True
        return entry

    def _set_limits(self, limits: Sequence[LimitSettings]) -> None:
        super()._set_limits(limits)
        self.firm.set_limits(limits, self.time_ns)

    def _contributors(self, entries: Sequence[Entries], figure: str) -> list[Contributor]:
        parts = self._parts
        evaluation = parts.evaluator.of_table(joined(entries, parts.inventory.pricer), self.time_ns)
        return replace(evaluation, earlier=self.evaluation.earlier).contributors(FIRM, figure)

    def _daily_model(self, settled: date | None) -> DailyModel:
        """The firm can be days behind its own shard; the model of such a day is made again from the records."""
        parts = self._parts
        if settled == parts.clock.settled:
            self._model = settled, parts.market.daily
        elif settled is not None and settled != self._model[0]:
            records = {
                key: body
                for key, body in self._committed.items()
                if key == "factors"
                or ((split := key.partition("/"))[0] in _DATED_RECORDS and split[2] <= settled.isoformat())
            }
            day = parts.calendar.next_day(settled)
            market = LiveMarket(
                parts.settings, self._reference, parts.calendar, Stored(records), Journal(), day
            )
            self._model = settled, market.daily
        return self._model[1]
