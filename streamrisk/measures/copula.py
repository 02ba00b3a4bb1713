"""Each factor's own empirical distribution, joined to the others by a normal copula."""

import numpy as np

from streamrisk.arrays import Bools, Floats


def normal_scores(returns: Floats, observed: Bools) -> Floats:
    """Φ⁻¹(rank / (n + 1)) of each factor's n observed returns, factors × days; zero on the other days."""
    from scipy.stats import norm, rankdata

    ranks = rankdata(np.where(observed, returns, np.inf), axis=1)
    scores: Floats = norm.ppf(np.where(observed, ranks / (observed.sum(axis=1, keepdims=True) + 1), 0.5))
    return scores


def to_margins(normals: Floats, returns: Floats, observed: Bools) -> Floats:
    """Standard normal shocks, factors × scenarios, as the same quantiles of each factor's observed returns.

    The i-th lowest of n returns is the quantile (i − ½)/n, with straight lines between and nothing beyond.
    """
    from scipy.special import ndtr

    shocks = np.zeros_like(normals)
    for factor in np.flatnonzero(returns.any(axis=1)):
        ordered = np.sort(returns[factor, observed[factor]])
        shocks[factor] = np.interp(
            ndtr(normals[factor]) * len(ordered) - 0.5, np.arange(len(ordered)), ordered
        )
    return shocks
