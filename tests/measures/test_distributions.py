import numpy as np
import pytest
from scipy import stats

from streamrisk.measures.distributions import mixture_multiples, normal_multiples, student_t_multiples
from streamrisk.measures.pareto import ParetoTail
from streamrisk.measures.quadratic import QuadraticLoss

every_confidence = pytest.mark.parametrize("confidence", [0.4, 0.95, 0.975, 0.99, 0.9999])


def by_integration(distribution, confidence):
    var = distribution.ppf(confidence)
    return var, distribution.expect(lb=var, conditional=True)


@every_confidence
def test_normal_and_student_t_agree_with_integration(confidence):
    assert normal_multiples(confidence) == pytest.approx(by_integration(stats.norm(), confidence))
    for freedom in (2.5, 5, 30):
        unit_variance = stats.t(freedom, scale=1 / stats.t(freedom).std())
        assert student_t_multiples(confidence, freedom) == pytest.approx(
            by_integration(unit_variance, confidence)
        )


@every_confidence
def test_mixture_has_unit_variance_and_the_asked_tail(confidence):
    calm = (0.9 + 0.1 * 4**2) ** -0.5
    regimes = [(0.9, stats.norm(scale=calm)), (0.1, stats.norm(scale=4 * calm))]
    var, es = mixture_multiples(confidence, 0.1, 4)
    assert sum(share * regime.sf(var) for share, regime in regimes) == pytest.approx(1 - confidence)
    assert sum(share * regime.expect(lb=var) for share, regime in regimes) == pytest.approx(
        es * (1 - confidence)
    )
    assert mixture_multiples(confidence, 0.1, 1) == pytest.approx(normal_multiples(confidence))


@every_confidence
def test_quadratic_loss_without_curvature_is_normal(confidence):
    loss = QuadraticLoss(np.array([3.0, 4.0]), np.zeros(2), confidence)
    assert (loss.var / 5, loss.es / 5) == pytest.approx(normal_multiples(confidence), rel=1e-4)


@pytest.mark.parametrize("confidence", [0.95, 0.99, 0.999])
@pytest.mark.parametrize("curvature", [-1, -0.3, 0.05, 0.3, 1])
@pytest.mark.parametrize("linear", [0, 0.3, 1])
def test_quadratic_loss_is_within_two_percent_of_the_exact_one(linear, curvature, confidence):
    z = stats.norm.ppf((np.arange(200_000) + 0.5) / 200_000)
    losses = np.sort(linear * z + curvature * z**2 / 2)
    tail = losses[round(confidence * len(z)) :]
    loss = QuadraticLoss(np.array([float(linear)]), np.array([float(curvature)]), confidence)
    assert (loss.var, loss.es) == pytest.approx((tail[0], tail.mean()), rel=0.02, abs=0.001 * losses.std())
    assert loss.es >= loss.var


@pytest.mark.parametrize("shape", [-0.2, 0.0, 0.3, 0.6])
def test_pareto_fit_agrees_with_scipy(shape):
    losses = stats.genpareto(shape, scale=50).rvs((3, 400), np.random.default_rng(4))
    tail = ParetoTail(400, 0.99, threshold=20)
    fit, figures = tail.fit(-losses), tail.read(-losses)
    for row, sample in enumerate(losses):
        their_shape, _, their_scale = stats.genpareto.fit(sample[sample > 20] - 20, floc=0)
        assert (fit.shape[row], fit.scale[row]) == pytest.approx(
            (their_shape, their_scale), rel=1e-4, abs=1e-4
        )
        beyond = stats.genpareto(their_shape, 20, their_scale)
        expected = by_integration(beyond, 1 - 0.01 / np.mean(sample > 20))
        assert (figures.var[row], figures.es[row]) == pytest.approx(expected, rel=1e-3)


def test_pareto_tail_of_equal_losses_is_finite():
    var, es = ParetoTail(500, 0.99, threshold=1).read(-np.r_[np.full(30, 2.0), np.zeros(470)][None])
    assert 1 < var[0] <= es[0] < 2.5
