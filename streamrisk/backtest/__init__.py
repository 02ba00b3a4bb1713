"""Coverage tests, zones and capital, from series of forecasts and P&L."""
