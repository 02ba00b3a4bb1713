"""VaR and expected shortfall as functions of arrays."""
