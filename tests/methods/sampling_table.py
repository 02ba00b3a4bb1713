"""Prints the table of Monte Carlo errors in docs/methods.md."""

import numpy as np

from tests.support.risk import market, method, read, stock_returns

SAMPLINGS = {
    "random": {},
    "antithetic": {"sampling": "antithetic"},
    "Sobol": {"sampling": "sobol"},
    "importance": {"importance": True},
    "Sobol and importance": {"sampling": "sobol", "importance": True},
}

if __name__ == "__main__":
    now = market(stock_returns().to_numpy())
    books = [np.ones(20), np.repeat([1, -1], 10)]
    for name, keys in SAMPLINGS.items():
        readings = [read(method(method="monte_carlo", seed=seed, **keys), now, books) for seed in range(400)]
        figures = np.array([np.column_stack([reading.var, reading.es]).ravel() for reading in readings])
        print(
            f"| {name} |", *(f"{100 * error:.2f} |" for error in figures.std(axis=0) / figures.mean(axis=0))
        )
