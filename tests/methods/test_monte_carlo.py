import numpy as np
import pytest
from scipy.stats import spearmanr

from streamrisk.api.sample import Amounts
from tests.methods.sampling_table import SAMPLINGS
from tests.support.risk import OptionMarket, later, market, method, random_returns, read

BOOKS = np.array([[1e6, 1e6, 1e6], [1e6, -2e6, 5e5]])
every_sampling = pytest.mark.parametrize("keys", SAMPLINGS.values(), ids=SAMPLINGS)
NOW = market(random_returns(), [0.01, -0.02, 0.0], 0.3)


def simulation(**keys):
    return method(method="monte_carlo", **keys)


def over_seeds(seeds, **keys):
    """The first book's figure and its reported standard error."""
    methods = [simulation(seed=seed, **{"scenarios": 2000} | keys) for seed in range(seeds)]
    readings = [read(chosen, NOW, BOOKS[0]) for chosen in methods]
    return np.array([(methods[0].figure(each)[0], each.standard_error[0]) for each in readings]).T


@every_sampling
@pytest.mark.parametrize("distribution", ["normal", "student_t"])
@pytest.mark.parametrize("kind", ["var", "es"])
def test_it_converges_to_the_closed_form(keys, distribution, kind):
    closed_form = method(method=distribution, kind=kind, horizon_days=10)
    exact, errors = closed_form.figure(read(closed_form, NOW, BOOKS)), []
    for scenarios in (4000, 200_000):
        chosen = simulation(
            **keys, distribution=distribution, kind=kind, horizon_days=10, scenarios=scenarios
        )
        reading = read(chosen, NOW, BOOKS)
        assert (np.abs(chosen.figure(reading) - exact) < 4 * reading.standard_error).all()
        errors.append(reading.standard_error)
    assert (errors[1] < errors[0] / 3).all()
    assert (errors[1] < 0.012 * exact).all()


@every_sampling
@pytest.mark.parametrize("kind", ["var", "es"])
def test_the_standard_error_is_the_spread_over_seeds(keys, kind):
    figures, errors = over_seeds(50, **keys, kind=kind)
    assert 0.7 < errors.mean() / figures.std() < 1.5


@pytest.mark.parametrize("keys", [SAMPLINGS["Sobol"], SAMPLINGS["importance"]], ids=["sobol", "importance"])
@pytest.mark.parametrize("kind", ["var", "es"])
def test_sobol_and_importance_sampling_halve_the_variance(keys, kind):
    assert over_seeds(60, **keys, kind=kind)[0].var() < over_seeds(60, kind=kind)[0].var() / 2


def test_antithetic_sampling_reduces_the_variance_near_the_centre():
    """In theory by (1 − 2p) / (1 − p) for a tail of p, which at 99% is too little to see."""
    keys = {"confidence": 0.6, "scenarios": 400}
    assert over_seeds(150, **keys, sampling="antithetic")[0].var() < 0.55 * over_seeds(150, **keys)[0].var()


def test_principal_components_keep_that_part_of_the_variance():
    root = NOW.root(0.94)
    volatilities = np.linalg.norm(root, axis=1)
    variances, axes = np.linalg.eigh(root @ root.T / np.outer(volatilities, volatilities))
    for count in (1, 2, 3, 9):
        kept = np.square(BOOKS * volatilities @ axes[:, -count:]) @ variances[-count:]
        found = read(simulation(principal_components=count, sampling="sobol", scenarios=2**15), NOW, BOOKS)
        assert found.var == pytest.approx(2.326348 * np.sqrt(kept), rel=0.02)


@every_sampling
def test_the_figure_follows_the_market_without_sampling_noise(keys):
    chosen, path = simulation(**keys), np.linspace(-0.01, 0.01, 21)
    markets = [later(NOW, [move, 0.005, -move], 0.5) for move in path]
    ratios = [read(chosen, now, BOOKS).es / read(method(), now, BOOKS).es for now in markets]
    assert np.abs(np.diff(ratios, axis=0)).max() < 0.002


@every_sampling
def test_the_figure_is_the_same_after_a_restart_a_new_factor_or_a_reordering(keys):
    returns = random_returns()
    expected = read(simulation(**keys), market(returns), BOOKS).var
    assert read(simulation(**keys), market(returns), BOOKS).var.tolist() == expected.tolist()
    unpriced = market(np.column_stack([returns, np.full(len(returns), np.nan)]))
    assert read(simulation(**keys), unpriced, np.column_stack([BOOKS, [0, 0]])).var == pytest.approx(expected)
    reordered = market(returns[:, ::-1], names=["C", "B", "A"])
    assert read(simulation(**keys), reordered, BOOKS[:, ::-1]).var == pytest.approx(expected)
    assert read(simulation(**keys, seed=2), market(returns), BOOKS).var != pytest.approx(expected)


@every_sampling
def test_at_the_close_the_figure_moves_only_if_the_draws_follow_principal_components(keys):
    returns, chosen = random_returns(), simulation(**keys)
    before, after = (
        read(chosen, now, BOOKS) for now in (market(returns[:-1], returns[-1], 1), market(returns))
    )
    allowed = 1e-6 if keys in (SAMPLINGS["random"], SAMPLINGS["antithetic"]) else 4 * after.standard_error
    assert (np.abs(after.var - before.var) < allowed).all()


def test_the_copula_keeps_each_factors_own_distribution_and_the_ranks_correlation():
    normals = np.random.default_rng(6).multivariate_normal([0, 0], [[1, 0.7], [0.7, 1]], 500)
    returns = np.column_stack([0.01 * (1 - np.exp(normals[:, 0])), 0.02 * normals[:, 1]])
    returns[:10, 1] = np.nan
    chosen = simulation(distribution="empirical", sampling="sobol", scenarios=2**15)
    shocks = chosen.vectors(Amounts(np.eye(2)), market(returns))
    levels = [0.01, 0.1, 0.5, 0.9, 0.99]
    expected = np.nanquantile(returns, levels, axis=0, method="hazen")
    assert np.quantile(shocks, levels, axis=1) == pytest.approx(expected, rel=0.04, abs=1e-4)
    assert spearmanr(*shocks).statistic == pytest.approx(spearmanr(returns[10:]).statistic, abs=0.03)


@pytest.mark.parametrize("quantity", [-1000, 1000])
def test_delta_gamma_agrees_with_its_simulation_and_is_nearer_full_repricing_than_delta(quantity):
    desk, book = OptionMarket(), {"A call": quantity, "B put": 2 * quantity, "C": quantity}
    keys = {"sampling": "sobol", "scenarios": 2**16, "kind": "es"}
    analytic = desk.figure(method(method="delta_gamma", kind="es"), book)
    assert desk.figure(simulation(**keys, pricing="delta_gamma"), book) == pytest.approx(analytic, rel=0.01)
    full = desk.figure(simulation(**keys), book)
    assert abs(analytic - full) < abs(desk.figure(method(kind="es"), book) - full) / 3


def test_too_few_scenarios_give_a_reason():
    reading = read(simulation(scenarios=500, confidence=0.999), NOW, BOOKS)
    assert np.isnan(reading.var).all()
    assert reading.reasons[0] == "confidence 0.999 needs at least 1000 scenarios; raise `scenarios`"
