"""Instruments, their pricing, trades, positions and books."""
