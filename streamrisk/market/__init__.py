"""Marks, tick quality, the calendar, returns, covariance and curves."""
