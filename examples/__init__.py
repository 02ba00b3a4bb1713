"""Backtests on real prices. Run them from the root of a checkout, with the `examples` extra installed."""
