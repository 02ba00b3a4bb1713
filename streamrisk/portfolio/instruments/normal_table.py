"""The standard normal distribution function from a table, for repricing options in bulk.

SciPy's `ndtr` took two thirds of the time of a repricing. A second-order expansion around the nearest
entry of a table of its values is several times as fast, and within 2e-13 of it.
"""

import math
from functools import cache

import numpy as np

from streamrisk.arrays import Floats

_STEPS_A_UNIT = 4096
_REACH = 9 * _STEPS_A_UNIT
"""Beyond nine standard deviations the function is taken as 0 or 1, which is off by 1e-19."""


@cache
def _table() -> tuple[Floats, Floats]:
    """The function at each entry, and its slope for one step."""
    from scipy.special import ndtr

    points = np.arange(-_REACH, _REACH + 1) / _STEPS_A_UNIT
    values = ndtr(points)
    values[0] = 0
    return values, np.exp(-points * points / 2) / (math.sqrt(2 * math.pi) * _STEPS_A_UNIT)


def normal_cdf(x: Floats) -> Floats:
    """N(x₀ + h) ≈ N(x₀) + φ(x₀)·h·(1 − x₀·h/2), as a new array. NaN gives NaN."""
    values, slopes = _table()
    offset = x * _STEPS_A_UNIT
    np.clip(offset, -_REACH, _REACH, out=offset)
    nearest = np.rint(offset)
    offset -= nearest
    with np.errstate(invalid="ignore"):
        entries = nearest.astype(np.intp)
    entries += _REACH
    result: Floats = nearest
    result *= offset
    result *= -0.5 / _STEPS_A_UNIT**2
    result += 1
    result *= offset
    result *= slopes.take(entries, mode="clip", out=offset)
    result += values.take(entries, mode="clip", out=offset)
    return result
