"""Textbook answers, through the whole engine."""

import numpy as np
import pandas as pd
import pytest

from streamrisk import RiskEngine
from streamrisk.measures.pareto import ParetoTail
from tests.support.requirements import shared_path

HELD = {"DJIA": 4000, "FTSE100_USD": 3000, "CAC40_USD": 1000, "Nikkei_USD": 2000}
FOUR_INDICES = [
    ({"method": "historical"}, 253.385),
    ({"method": "historical", "kind": "es"}, 327.181),
    ({"method": "age_weighted"}, 282.204),
    ({"method": "filtered", "filter_by": "factor"}, 602.968),
    ({"method": "filtered"}, 616.044),
    ({"method": "normal"}, 471.025),
    ({"method": "evt", "threshold": 160}, 227.75),
    ({"method": "evt", "threshold": 160, "confidence": 0.999}, 474.05),
]


@pytest.fixture
def indices():
    return pd.read_csv(shared_path("data/hull-four-index.csv"), index_col=0, parse_dates=True)[list(HELD)]


def positions(quantities):
    return pd.DataFrame(
        [("book", *held) for held in quantities.items()], columns=["book", "symbol", "quantity"]
    )


def two_assets(folder, covariance, quantities, decay=0.94, **measure):
    """Both cost 1, and the covariance is supplied."""
    pd.DataFrame(covariance, ["A", "B"], ["A", "B"]).to_csv(folder / "covariance.csv")
    history = pd.DataFrame(1.0, pd.bdate_range(end="2024-01-08", periods=2), ["A", "B"])
    config = {"covariance": {"path": str(folder / "covariance.csv"), "decay": decay}}
    return RiskEngine(history, positions(quantities), config=config | {"measure": {"name": "var", **measure}})


def test_hulls_four_indices(indices):
    measures = [{"name": str(answer), **keys} for keys, answer in FOUR_INDICES]
    engine = RiskEngine(indices, positions(pd.Series(HELD) / indices.iloc[-1]), config={"measure": measures})
    for answer, found in engine.snapshots()["firm"].measures.items():
        assert f"{found:.{len(answer.split('.')[1])}f}" == answer
    assert len(engine.snapshots()["firm"].measures) == 8


def test_hulls_pareto_parameters(indices):
    pnl = indices.pct_change().dropna() @ pd.Series(HELD)
    fit = ParetoTail(500, 0.99, threshold=160).fit(pnl.to_numpy()[None])
    assert (fit.excesses[0], fit.scale[0], fit.shape[0]) == pytest.approx((22, 32.532, 0.436), abs=5e-4)


def test_hulls_diversification_incremental_var_and_components(tmp_path):
    engine = two_assets(tmp_path, [[4e-4, 6e-5], [6e-5, 1e-4]], {"A": 10e6, "B": 5e6}, horizon_days=10)
    found = engine.attribution("var", "book")
    assert found.total == pytest.approx(1_620_113.82, abs=0.005)
    assert found.diversification == pytest.approx(219_025.66, abs=0.005)
    assert found.incremental["B"] == pytest.approx(148_802.24, abs=0.005)
    assert found.by_symbol == pytest.approx({"A": 1_436_389.57, "B": 183_724.25}, abs=0.005)


@pytest.mark.parametrize("quantities", [(1, 0), (0, 1), (1, 1)])
def test_hulls_ewma_update(tmp_path, quantities):
    held = dict(zip("AB", quantities, strict=True))
    engine = two_assets(tmp_path, [[1e-4, 1.2e-4], [1.2e-4, 4e-4]], held, decay=0.95)
    engine.tick("2024-01-09 15:59", "A", 1.005)
    engine.tick("2024-01-09 15:59", "B", 1.025)
    engine.advance("2024-01-09 16:00")
    amounts = np.multiply(quantities, [1.005, 1.025])
    variance = amounts @ [[9.625e-5, 1.2025e-4], [1.2025e-4, 4.1125e-4]] @ amounts
    assert engine.closes[0].measures["var"] == pytest.approx(2.326347874 * variance**0.5)


@pytest.mark.parametrize(("face", "loss"), [(100, 0.4035), (-100, 0.7563)])
def test_marrisons_bond_loses_its_worst_and_best_change(face, loss):
    rates = [5.02, 5.05, 5.01, 5.10, 5.11, 5.07, 5.18, 5.23, 5.22, 5.21, 5.00]
    history = pd.DataFrame({"R5Y": rates}, pd.bdate_range(end="2024-01-10", periods=11))
    maturity = history.index[-1] + pd.Timedelta(days=5 * 365)
    bond = {"symbol": "ZERO", "type": "bond", "curve": "USD", "coupon": 0, "maturity": maturity}
    config = {
        "curve": {"USD": {"kind": "zero", "compounding": "annual", "points": {"5Y": "R5Y"}}},
        "factor": {"R5Y": {"shock": "relative"}},
        "measure": {"name": "var", "method": "historical", "confidence": 0.9},
    }
    firm = RiskEngine(history, positions({"ZERO": face}), pd.DataFrame([bond]), config=config).snapshots()[
        "firm"
    ]
    assert (abs(firm.value), firm.measures["var"]) == pytest.approx((78.3526, loss), abs=5e-5)
