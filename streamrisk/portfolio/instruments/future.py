"""Futures: valued at their notional like an equity, but margined."""

from dataclasses import replace

from streamrisk.portfolio.instruments.base import Terms
from streamrisk.portfolio.instruments.columns import Columns
from streamrisk.portfolio.instruments.equity import Equity


class Future(Equity):
    @staticmethod
    def read(columns: Columns) -> Terms:
        return replace(Equity.read(columns), margined=True)
