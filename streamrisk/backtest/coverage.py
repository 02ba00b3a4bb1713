"""Likelihood-ratio tests of a series of VaR exceptions.

Each takes one flag a day, oldest first. The work is done in logarithms with 0·ln 0 = 0, so the figures are
finite for any series, also one with no exception or with nothing else.
"""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import chdtrc, xlogy

from streamrisk.arrays import Bools, Floats, Ints


class Outcome(NamedTuple):
    statistic: float
    p_value: float


def kupiec(exceptions: Bools, confidence: float) -> Outcome:
    """Kupiec's proportion of failures: is the rate of exceptions 1 − confidence? Two-sided, χ²(1).

    With x exceptions in n days where e are expected, LR = 2·[x·ln(x / e) + (n − x)·ln((n − x) / (n − e))].
    """
    return _chi_squared(float(_rate_ratio(exceptions.sum(), len(exceptions), confidence)), 1)


def independence(exceptions: Bools) -> Outcome:
    """Christoffersen's test: is an exception as likely after an exception as after a quiet day? χ²(1)."""
    table = transitions(exceptions)
    apart = _best_log_likelihood(table[:, 1], table.sum(axis=1)).sum()
    together = _best_log_likelihood(table[:, 1].sum(), table.sum())
    return _chi_squared(float(2 * (apart - together)), 1)


def transitions(exceptions: Bools) -> Ints:
    """The 2 × 2 counts of pairs of days: [yesterday was an exception, today is one]."""
    return np.bincount(2 * exceptions[:-1] + exceptions[1:], minlength=4).reshape(2, 2)


def conditional_coverage(exceptions: Bools, confidence: float) -> Outcome:
    """Christoffersen's joint test: the sum of the `kupiec` and `independence` ratios, χ²(2)."""
    return _chi_squared(kupiec(exceptions, confidence).statistic + independence(exceptions).statistic, 2)


def time_until_first_failure(exceptions: Bools, confidence: float) -> Outcome:
    """Kupiec's ratio on the days up to the first exception, or on all of them if there is none. χ²(1)."""
    end = int(exceptions.argmax()) + 1 if exceptions.any() else len(exceptions)
    return kupiec(exceptions[:end], confidence)


def time_between_failures(exceptions: Bools, confidence: float) -> Outcome:
    """Haas's test: the sum, over all x exceptions, of Kupiec's ratio on the wait for each.

    The usual χ²(x) rejects far too many correct models over long samples, because one wait's ratio has a
    mean near 1.15 rather than 1. The p-value comes from the scaled χ² that has the sum's true mean and
    variance. With no exception this is `time_until_first_failure`.
    """
    waits = np.diff(np.flatnonzero(exceptions), prepend=-1)
    if not len(waits):
        return time_until_first_failure(exceptions, confidence)
    statistic = max(float(_rate_ratio(1, waits, confidence).sum()), 0.0)
    mean, variance = _moments_of_one_wait(confidence)
    scale = variance / (2 * mean)
    return Outcome(statistic, float(chdtrc(len(waits) * mean / scale, statistic / scale)))


@lru_cache(maxsize=64)
def _moments_of_one_wait(confidence: float) -> tuple[float, float]:
    """The mean and variance of the ratio of a wait that has the geometric distribution."""
    # Beyond 99.99% the moments hardly move, while the sum would grow without bound.
    confidence = min(confidence, 0.9999)
    waits = np.arange(1, math.ceil(40 / (1 - confidence)))
    probabilities = (1 - confidence) * confidence ** (waits - 1)
    ratios = _rate_ratio(1, waits, confidence)
    mean = float(probabilities @ ratios)
    return mean, float(probabilities @ (ratios - mean) ** 2)


def _rate_ratio(count: ArrayLike, days: ArrayLike, confidence: float) -> Floats:
    stated = xlogy(count, 1 - confidence) + xlogy(np.subtract(days, count), confidence)
    return np.asarray(2 * (_best_log_likelihood(count, days) - stated))


def _best_log_likelihood(count: ArrayLike, days: ArrayLike) -> Floats:
    """The log-likelihood of `count` exceptions in `days` at the rate observed; 0 for no days."""
    quiet = np.subtract(days, count)
    return np.asarray(xlogy(count, count) + xlogy(quiet, quiet) - xlogy(days, days))


def _chi_squared(ratio: float, degrees_of_freedom: int) -> Outcome:
    statistic = max(0.0, ratio)  # rounding can leave a ratio of zero just below it
    return Outcome(statistic, float(chdtrc(degrees_of_freedom, statistic)))
