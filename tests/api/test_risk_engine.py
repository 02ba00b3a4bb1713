from datetime import datetime

import numpy as np
import pandas as pd
import pytest

from streamrisk import InputError, RiskEngine
from tests.support.risk import VARIANTS, random_returns

PRICES = pd.DataFrame(
    100 * np.cumprod(1 + random_returns(), axis=0), pd.bdate_range(end="2022-09-30", periods=700), list("ABC")
)
POSITIONS = pd.DataFrame({"book": ["x/one", "x/two", "y"], "symbol": list("ABC"), "quantity": [100, -50, 20]})
LAST = PRICES.iloc[-1]


def test_frames_and_files_give_the_same_figures(tmp_path):
    PRICES.to_csv(tmp_path / "history.csv", index_label="date")
    POSITIONS.to_csv(tmp_path / "positions.csv", index=False)
    (tmp_path / "risk.toml").write_text('history = "history.csv"\npositions = "positions.csv"\n')
    expected = RiskEngine.from_config(tmp_path / "risk.toml").snapshots()
    assert expected["x"].value == pytest.approx(100 * LAST["A"] - 50 * LAST["B"])
    long = PRICES.rename_axis("date").reset_index().melt("date", var_name="symbol", value_name="price")
    for history in (PRICES, PRICES.tz_localize("Asia/Tokyo"), long):
        assert RiskEngine(history, POSITIONS.set_index("symbol")).snapshots() == expected
    assert sorted(path.name for path in tmp_path.iterdir()) == ["history.csv", "positions.csv", "risk.toml"]


def test_events_count_the_same_one_by_one_or_as_a_frame():
    by_hand, by_frame = RiskEngine(PRICES, POSITIONS), RiskEngine(PRICES, POSITIONS)
    by_hand.tick(datetime(2022, 10, 3, 10), "A", LAST["A"] + 1)
    by_hand.trade(np.datetime64("2022-10-03T10:01"), "T1", "y", "A", np.int64(10), LAST["A"])
    by_hand.feed({"ts": "2022-10-03T14:02Z", "id": "T1", "version": 1, "book": "y", "cancelled": True})
    events = [
        {"symbol": "A", "price": LAST["A"] + 1},
        {"id": "T1", "book": "y", "symbol": "A", "quantity": 10, "price": LAST["A"]},
        {"id": "T1", "version": 1, "book": "y", "cancelled": True},
    ]
    by_frame.feed(pd.DataFrame(events, pd.date_range("2022-10-03 10:00", periods=3, freq="min")))
    assert by_hand.snapshots() == by_frame.snapshots()
    assert by_hand.snapshots()["firm"].pnl == pytest.approx(100)
    by_hand.advance(pd.Timestamp("2022-10-03 16:00"))
    assert {record.book: record.actual_pnl for record in by_hand.backtests}["x/one"] == pytest.approx(100)


def test_one_malformed_event_stops_the_whole_call():
    engine = RiskEngine(PRICES, POSITIONS)
    before = engine.snapshots()
    good = {"ts": "2022-10-03 10:00", "symbol": "A", "price": LAST["A"] + 1}
    with pytest.raises(InputError, match=r"event 2: .*price"):
        engine.feed([good, good | {"price": np.nan}])
    assert engine.snapshots() == before
    engine.feed([good])
    assert engine.snapshots()["firm"].pnl == pytest.approx(100)


def test_a_conflicting_trade_is_listed_as_rejected():
    engine = RiskEngine(PRICES)
    for quantity in (10, 11):
        engine.trade("2022-10-03 10:00", "T1", "y", "A", quantity, LAST["A"])
    assert len(engine.rejections) == 1
    assert engine.snapshots()["y"].value == pytest.approx(10 * LAST["A"])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda engine: engine.attribution("var9"), 'did you mean "var99"'),
        (lambda engine: engine.attribution("var99", "x/on"), 'did you mean "x/one"'),
        (lambda engine: engine.advance("noon"), "ts is 'noon'"),
        (lambda engine: engine.what_if([{"book": "y", "symbol": "A"}]), "trade 1: .*quantity"),
        (lambda engine: RiskEngine("history.csv"), "use RiskEngine.from_config"),
        (lambda engine: RiskEngine(PRICES, POSITIONS.assign(quantity="many")), "^positions:2"),
    ],
)
def test_wrong_input_is_refused_with_the_remedy(call, words):
    with pytest.raises(InputError, match=words):
        call(RiskEngine(PRICES, POSITIONS))


def test_every_method_carries_a_limit_is_backtested_and_agrees_with_its_what_if():
    measures = [{"name": name, **keys} for name, keys in VARIANTS.items()]
    opening = RiskEngine(PRICES, POSITIONS, config={"measure": measures}).snapshots()["x"].measures
    limits = [{"name": name, "book": "x", "measure": name, "max": 3 * var} for name, var in opening.items()]
    engine = RiskEngine(PRICES, POSITIONS, config={"measure": measures, "limit": limits})
    engine.feed(
        {"ts": "2022-10-03 10:00", "symbol": symbol, "price": price} for symbol, price in LAST.items()
    )
    proposed = engine.what_if([{"book": "x/one", "symbol": "C", "quantity": 1000}])
    engine.trade("2022-10-03 10:00", "T1", "x/one", "C", 1000, LAST["C"])
    after = {snapshot.book: snapshot.measures for snapshot in proposed.after}
    assert not proposed.allowed
    assert engine.snapshots()["x"].measures == pytest.approx(after["x"], rel=0.01)
    breaches = [alert for alert in engine.alerts if alert.state == "breach"]
    assert {alert.limit: alert.contributors[0].symbol for alert in breaches} == dict.fromkeys(VARIANTS, "C")
    assert "the worst window is" in engine.snapshots()["x"].details["worst-window"].note
    assert engine.snapshots()["x"].details["monte_carlo"].standard_error > 0
    engine.advance("2022-10-03 16:00")
    one_day = {name: opening[name] for name, keys in VARIANTS.items() if "horizon_days" not in keys}
    forecasts = {record.measure: record.forecast for record in engine.backtests if record.book == "x"}
    assert forecasts == pytest.approx(one_day)
