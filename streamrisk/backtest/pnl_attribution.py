"""The P&L attribution test: does the risk model's own pricing follow full repricing?"""

from typing import NamedTuple

import numpy as np

from streamrisk.arrays import Floats
from streamrisk.backtest.zones import Zone


class Agreement(NamedTuple):
    spearman: float
    kolmogorov_smirnov: float

    @property
    def zone(self) -> Zone:
        if self.spearman < 0.70 or self.kolmogorov_smirnov > 0.12:
            return "red"
        return "green" if self.spearman > 0.80 and self.kolmogorov_smirnov < 0.09 else "yellow"


def agreement(hypothetical_pnl: Floats, model_pnl: Floats) -> Agreement | None:
    """The rank correlation of the two, and the largest gap between their distribution functions.

    None if the hypothetical P&L never varies. A model P&L that never varies has a correlation of 0.
    The series must have no NaN.
    """
    from scipy.stats import spearmanr

    if not len(hypothetical_pnl) or np.ptp(hypothetical_pnl) == 0:
        return None
    # Both are rank statistics: rounding noise on days without a move must not break their ties.
    both = np.array([hypothetical_pnl, model_pnl])
    full, model = np.round(both / np.abs(both).max(), 9)
    spearman = float(spearmanr(full, model).statistic) if np.ptp(full) and np.ptp(model) else 0.0
    points = np.concatenate([full, model])
    full_counts, model_counts = (np.sort(pnl).searchsorted(points, side="right") for pnl in (full, model))
    return Agreement(spearman, int(np.abs(full_counts - model_counts).max()) / len(full))
