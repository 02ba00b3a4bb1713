"""Delivery of committed alerts: a durable queue for each receiver, drained in order."""
