"""The Acerbi-Szekely test of expected shortfall."""

import math

import numpy as np
from scipy.special import bdtr, gammaincc, ndtri

from streamrisk.arrays import Bools, Floats
from streamrisk.backtest.coverage import Outcome


def acerbi_szekely(pnl: Floats, es: Floats, exceptions: Bools, confidence: float) -> Outcome:
    """Their second test: Z = 1 + Σ (P&L / ES on the days beyond VaR) / (days · (1 − confidence)).

    Z is 0 in expectation, and negative when the tail is worse than forecast. The p-value is one-sided.
    It needs at least one day, no NaN, and ES above zero.
    """
    statistic = 1 + float(np.sum(pnl[exceptions] / es[exceptions])) / (len(pnl) * (1 - confidence))
    return Outcome(statistic, probability_at_or_below(statistic, len(pnl), confidence))


def probability_at_or_below(statistic: float, days: int, confidence: float) -> float:
    """The chance of a Z this low or lower from a correct model of normal P&L.

    The number of exceptions k is binomial. Given k, their excesses over VaR add up to very nearly a gamma
    variable with the same mean and variance, so no simulation is needed.
    """
    if statistic >= 1:
        return 1.0
    tail = 1 - confidence
    var = float(ndtri(confidence))
    es = math.exp(-(var**2) / 2) / math.sqrt(2 * math.pi) / tail
    excess_mean, excess_variance = es - var, 1 + var * es - es**2
    scale = excess_variance / excess_mean

    counts = np.arange(1, days + 1)
    count_probabilities = np.diff(bdtr(np.arange(days + 1), days, tail))
    excess_needed = np.maximum((1 - statistic) * days * tail * es - counts * var, 0)
    reached = gammaincc(counts * excess_mean / scale, excess_needed / scale)
    return min(float(count_probabilities @ reached), 1.0)
