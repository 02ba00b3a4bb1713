"""Each factor's own empirical distribution, joined to the others by a normal copula."""

import numpy as np

from streamrisk.arrays import Bools, Floats


def normal_scores(returns: Floats, observed: Bools) -> Floats:
    """The root of the copula's correlation, factors × days: Φ⁻¹(rank / (n + 1)), scaled to length 1."""
    from scipy.stats import norm, rankdata

    ranks = rankdata(np.where(observed, returns, np.inf), axis=1)
    scores = norm.ppf(np.where(observed, ranks / (observed.sum(axis=1, keepdims=True) + 1), 0.5))
    lengths = np.linalg.norm(scores, axis=1, keepdims=True)
    root: Floats = scores / np.where(lengths > 0, lengths, 1)
    return root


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
