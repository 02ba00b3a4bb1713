"""Slow, plain arithmetic for shares in one currency, sharing no code with the package. It checks the engine."""

import math
from fractions import Fraction
from statistics import NormalDist

import numpy as np


def ewma_covariance(returns, decay):
    """The RiskMetrics recursion over days × factors, from the mean square."""
    covariance = returns.T @ returns / len(returns)
    for row in returns:
        covariance = decay * covariance + (1 - decay) * np.outer(row, row)
    return covariance


def normal_var_and_es(exposures, covariance, confidence):
    sigma, z = math.sqrt(max(exposures @ covariance @ exposures, 0)), NormalDist().inv_cdf(confidence)
    return sigma * z, sigma * NormalDist().pdf(z) / (1 - confidence)


def historical_var_and_es(exposures, returns, confidence):
    losses = sorted(-(returns @ exposures), reverse=True)
    tail = len(losses) * (1 - Fraction(str(confidence)))
    whole = math.floor(tail)
    return losses[math.ceil(tail) - 1], (sum(losses[:whole]) + float(tail - whole) * losses[whole]) / float(
        tail
    )


class PlainMonitor:
    """Takes one event at a time, and works every figure out from scratch."""

    def __init__(self, symbols, closes, positions, decay=0.94):
        self.symbols, self.decay = list(symbols), decay
        self.returns = closes[1:] / closes[:-1] - 1
        self.history_days = len(self.returns)
        self.marks = dict(zip(symbols, closes[-1].tolist(), strict=True))
        self.mark_times, self.trades = dict.fromkeys(symbols, 0), {}
        self.from_file = list(positions)
        self._open_day()

    def tick(self, time_ns, symbol, price):
        if time_ns >= self.mark_times[symbol]:
            self.marks[symbol], self.mark_times[symbol] = price, time_ns

    def trade(self, trade):
        if trade.id not in self.trades or trade.version > self.trades[trade.id].version:
            self.trades[trade.id] = trade

    def close(self):
        self.returns = np.vstack([self.returns, self._today()])
        self._open_day()

    def figures(self, book, elapsed, confidence=0.99):
        """`elapsed` is the share of the trading hours that has passed."""
        quantities, paid = self._held(book, self.trades)
        opening, paid_before = self._held(book, self.opening_trades)
        marks, today = np.array([self.marks[symbol] for symbol in self.symbols]), self._today()
        # The covariance's recursion, run on the book's own P&L, which is all that wᵀ·Σ·w depends on.
        past_pnl, keep = self.returns @ (quantities * marks), self.decay
        variance = np.mean(past_pnl[: self.history_days] ** 2)
        for pnl in past_pnl:
            variance = keep * variance + (1 - keep) * pnl**2
        variance = (1 - (1 - keep) * elapsed) * variance + (1 - keep) * (today @ (quantities * marks)) ** 2
        return {
            "value": quantities @ marks,
            "pnl": quantities @ marks - opening @ self.last_closes - (paid - paid_before),
            "hypothetical_pnl": opening @ (marks - self.last_closes),
            "normal": normal_var_and_es(np.ones(1), np.array([[variance]]), confidence),
            "historical": historical_var_and_es(quantities * marks, self.returns[-500:], confidence),
        }

    def _open_day(self):
        self.last_closes = np.array([self.marks[symbol] for symbol in self.symbols])
        self.opening_trades = dict(self.trades)

    def _today(self):
        return np.array([self.marks[symbol] for symbol in self.symbols]) / self.last_closes - 1

    def _held(self, book, trades):
        quantities, paid = dict.fromkeys(self.symbols, 0.0), 0.0
        standing = [(t.book, t.symbol, t.quantity, t.price) for t in trades.values() if not t.cancelled]
        for own, symbol, quantity, price in [*((*each, 0) for each in self.from_file), *standing]:
            if book in ("firm", own) or own.startswith(book + "/"):
                quantities[symbol] += quantity
                paid += quantity * price
        return np.array(list(quantities.values())), paid
