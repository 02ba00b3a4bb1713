import numpy as np
from scipy.special import ndtr

from streamrisk.portfolio.instruments.normal_table import normal_cdf


def test_it_agrees_with_scipy_also_far_in_the_tail():
    points = np.random.default_rng(7).uniform(-8.9, 12, 500_000)
    np.testing.assert_allclose(normal_cdf(points), ndtr(points), rtol=0, atol=2e-13)
    np.testing.assert_allclose(normal_cdf(points), ndtr(points), rtol=1e-9)


def test_infinities_and_nan():
    points = np.array([-np.inf, -1e300, 0, 1e300, np.inf, np.nan])
    np.testing.assert_array_equal(normal_cdf(points), [0, 0, 0.5, 1, 1, np.nan])
