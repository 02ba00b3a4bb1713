import re
from datetime import timedelta

import pytest

from streamrisk.events import Instrument
from streamrisk.portfolio.instruments.registry import INSTRUMENT_TYPES
from tests.support.pricing import TODAY, Bench, flat_curve
from tests.support.requirements import ROOT


def test_the_type_in_the_docs_gets_currency_risk_sensitivities_and_expiry(monkeypatch):
    page = (ROOT / "docs" / "instruments.md").read_text(encoding="utf-8")
    module = {}
    exec(re.search(r"```python\n(.*?)```", page, re.DOTALL)[1], module)
    monkeypatch.setitem(INSTRUMENT_TYPES, "share_forward", module["ShareForward"])
    expiry = TODAY + timedelta(365)
    row = Instrument("F", "share_forward", "EUR", 10, underlying="X", strike=105.0, expiry=expiry)
    bench = Bench({"X": 120.0, "R": 5.0, "EURUSD": 2.0}, [row], curve={"EUR": flat_curve("R")})
    assert bench.value("F") == pytest.approx(400)
    assert bench.by_factor("delta", "F") == pytest.approx({"X": 2400, "R": 20 / 1.05, "EURUSD": 400})
    assert bench.shocked("F", X=[-0.5], EURUSD=[0.5]) == pytest.approx([-1600])
    assert bench.value("F", expiry) == 0
