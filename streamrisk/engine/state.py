"""What a store takes from the engine at each commit."""

from dataclasses import dataclass
from datetime import date

from streamrisk.portfolio.trades import TradeArchive
from streamrisk.records import FORMAT_VERSION

__all__ = ["FORMAT_VERSION", "Changes", "TradeArchive"]


@dataclass(frozen=True)
class Changes:
    records: dict[str, bytes | None]
    """None deletes. A new engine needs all the records back, and prunes them itself."""
    trades: dict[str, bytes]
    """Read back only by id. The store forgets those last written more than `retention.trade_days` before `day`."""
    day: date
