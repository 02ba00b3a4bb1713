"""Starting from stored state, with a config and files that may have changed."""

from datetime import date

import numpy as np
import pytest

from streamrisk.errors import InputError, StreamriskError
from streamrisk.events import History, Instrument
from tests.support.firm import CLOSES, Firm, at, history, tick, trade


def extended(past, day, closes):
    return History(np.append(past.dates, np.datetime64(day)), past.symbols, np.vstack([past.closes, closes]))


def test_the_state_wins_over_a_changed_positions_file():
    firm = Firm().send(trade(at("10:00"), "T", 5))
    firm.positions = [("desk", "AAA", 1)]
    assert firm.restart().held() == {("desk", "AAA"): 1005}


def test_a_rebase_mends_the_opening_positions_and_keeps_the_days_trades():
    firm = Firm().close(AAA=101).send(trade(at("15:00"), "late", 7, 101), trade(at("10:00", 5), "T", 5, 101))
    firm.positions = [("desk", "AAA", 907), ("other", "BBB", 10)]
    firm.restart(rebase=True).send(tick(at("11:00", 5), "AAA", 102), trade(at("15:30"), "in the file", 99))
    assert firm.held() == {("desk", "AAA"): 912, ("other", "BBB"): 10}
    assert firm.book().pnl == pytest.approx(912)
    assert [each.message for each in firm.output.audit] == [
        "The positions file changed AAA in desk from 1,007 to 907.",
        "The positions file changed BBB in other from 0 to 10.",
    ]
    assert len(firm.restart(rebase=True).alerts(fault="rebase")) == 1


def test_a_rebase_onto_a_newer_history_starts_from_its_close():
    firm = Firm().send(trade(at("10:00"), "T", 5), tick(at("10:00"), "AAA", 90))
    firm.past, firm.positions = extended(firm.past, date(2024, 3, 4), [104, 50, 20]), [("desk", "AAA", 1200)]
    firm.restart(rebase=True).send(
        trade(at("11:00"), "U", 195), trade(at("10:00", 5), "T", 6, 104, version=1)
    )
    fresh = Firm([("desk", "AAA", 1201)], firm.past).close(5, AAA=104)
    assert firm.close(5, AAA=104).closes()[0].measures == pytest.approx(fresh.closes()[0].measures)
    assert "from 1,005 to 1,200" in firm.alerts(fault="rebase")[0].message


def test_a_history_that_now_holds_the_observed_days_does_not_count_them_twice():
    firm = Firm(past=history(days=600)).close(AAA=104).close(5, AAA=101).send(tick(at("10:00", 6), "AAA", 99))
    before = firm.book()
    firm.past = extended(firm.past, date(2024, 3, 4), [104, 50, 20])
    assert firm.restart().book().measures == pytest.approx(before.measures)
    for day, close in ((5, 101), (6, 300)):
        firm.past = extended(firm.past, date(2024, 3, day), [close, 50, 20])
        assert firm.restart().book().measures == pytest.approx(before.measures)
    assert firm.book().pnl == before.pnl


def test_bringing_an_old_history_up_to_date_ends_the_scaling():
    whole = history()
    firm = Firm(past=History(whole.dates[:-10], whole.symbols, whole.closes[:-10]))
    firm.send(tick(at("10:00"), "AAA", 101))
    firm.past = whole
    assert firm.restart().book().measures == pytest.approx(
        Firm().send(tick(at("10:00"), "AAA", 101)).book().measures
    )


def test_history_measures_and_instruments_added_between_runs_apply_to_the_kept_positions():
    firm = Firm([]).send(trade(at("10:00"), "T", 2, 30, symbol="FUT")).close(AAA=100, FUT=31)
    firm.send(trade(at("10:00", 5), "U", 1, 32, symbol="FUT"), tick(at("10:00", 5), "FUT", 33))
    assert not firm.book().complete
    firm.past, firm.instruments = history(CLOSES | {"FUT": 30}), [Instrument("FUT", "future", multiplier=50)]
    snapshot = firm.restart(measure=[{"name": "new", "confidence": 0.95}]).book()
    assert (snapshot.complete, snapshot.value) == (True, 3 * 50 * 33)
    assert snapshot.pnl == pytest.approx(50 * (2 * 2 + 1))
    assert snapshot.measures["new"] > 0
    firm.instruments = []
    assert firm.restart().book().value == snapshot.value


def test_records_are_kept_only_for_the_stated_time():
    firm = Firm(retention={"history_days": 400}, measure=[{"name": "v"}])
    close_ns = at("16:00")
    for _ in range(310):
        firm.engine.advance(close_ns - 1)
        close_ns = firm.engine.next_close_ns
        firm.send(tick(close_ns, "AAA", 100)).advance(close_ns)
        close_ns += 10**10
    kept = [key for key in firm.records if key.startswith("closes/")]
    assert 280 < len(kept) < 290
    assert len(firm.records) < 2 * len(kept) + 20


def test_another_base_currency_is_refused():
    with pytest.raises(InputError, match="stored P&L is in USD"):
        Firm().restart(base_currency="EUR")


def test_a_damaged_record_is_named():
    firm = Firm().send(tick(at("10:00"), "AAA", 100))
    firm.records["marks"] = firm.records["marks"][:-9]
    with pytest.raises(StreamriskError, match="'marks' is corrupt"):
        firm.restart()
