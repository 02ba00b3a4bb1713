from datetime import date

import numpy as np
import pytest

from streamrisk.times import MINUTE, SECOND
from tests.support.firm import Firm, at, history, tick
from tests.support.plain import ewma_covariance, normal_var_and_es


def var_after(past, *returns, value=100_000):
    variance = ewma_covariance(past.closes[1:, :1] / past.closes[:-1, :1] - 1, 0.94)
    for each in returns:
        variance = 0.94 * variance + 0.06 * each**2
    return normal_var_and_es(np.array([value]), variance, 0.99)[0]


def test_a_move_that_comes_in_after_its_close_is_the_next_days_return():
    firm = Firm().close(AAA=100).send(tick(at("15:59:59"), "AAA", 80)).close(5, BBB=50)
    assert firm.closes()[1].measures["var99"] == pytest.approx(var_after(firm.past, 0, -0.2, value=80_000))


def test_an_event_stamped_at_the_close_belongs_to_that_day():
    firm = Firm().send(tick(at("16:00"), "AAA", 101), tick(at("16:00") + 1, "AAA", 105))
    assert [each.pnl for each in firm.closes()] == [1000]
    assert firm.book().pnl == 4000


@pytest.mark.parametrize(("last", "closes"), [("15:59:59.5", 0), ("16:00", 1)])
def test_at_the_end_the_day_closes_only_if_event_time_has_reached_the_close(last, closes):
    firm = Firm(options={"snapshot_every_ns": MINUTE}).send(tick(at(last), "AAA", 101))
    firm.engine.finish()
    assert len(firm.commit().closes()) == closes
    assert [each.pnl for each in firm.output.snapshots] == [1000, 1000]


def test_snapshots_come_only_where_something_has_changed():
    firm = Firm(options={"snapshot_every_ns": MINUTE})
    firm.send(
        tick(at("10:00:10"), "AAA", 101), tick(at("10:00:20"), "AAA", 102), tick(at("10:07"), "AAA", 103)
    )
    firm.advance(at("11:00"))
    assert [(each.ts[11:16], each.pnl) for each in firm.output.snapshots[::2]] == [
        ("15:01", 2000),
        ("15:07", 3000),
    ]


def test_a_breach_in_the_middle_of_one_batch_is_found():
    firm = Firm(limit=[{"name": "loss", "measure": "loss", "max": 1000}])
    firm.send(
        tick(at("10:00:00.2"), "AAA", 95), tick(at("10:00:01.2"), "AAA", 100), tick(at("11:00"), "AAA", 100)
    )
    assert [(each.ts[11:], each.state) for each in firm.alerts("limit")] == [
        ("15:00:01Z", "breach"),
        ("15:05:02Z", "ok"),
    ]


def test_ticks_up_to_the_last_close_of_the_history_are_ignored():
    firm = Firm().send(tick(at("16:00", day=1), "AAA", 1))
    assert firm.book().value == 100_000
    assert firm.engine.discarded_ticks == {"in_history": 1}


def test_a_weekday_without_ticks_closes_but_adds_no_return_and_no_backtest():
    firm = Firm().close(AAA=101).close(6, AAA=102.01)
    assert [each.ts[:10] for each in firm.closes()] == ["2024-03-04", "2024-03-05", "2024-03-06"]
    assert {record.date.day for record in firm.output.backtests} == {4, 6}
    assert firm.closes()[-1].measures["var99"] == pytest.approx(
        var_after(firm.past, 0.01, 0.01, value=102_010)
    )
    assert firm.alerts("data") == []


def test_a_silent_day_on_an_open_exchange_is_a_fault_and_an_exception():
    firm = Firm(calendar={"exchange": "XNYS"}).close(AAA=100).close(6, AAA=102)
    assert [each.fault for each in firm.alerts("data")] == ["no_ticks", "missed_days"]
    silent = [each for each in firm.output.backtests if each.date.day == 5]
    assert {(each.hypothetical_pnl, each.hypothetical_exception) for each in silent} == {(None, True)}
    assert firm.closes()[-1].measures["var99"] == pytest.approx(
        var_after(firm.past, 0, 0.02 / 2**0.5, value=102_000)
    )


def test_after_an_old_history_the_first_return_is_scaled_and_the_day_is_not_backtested():
    firm = Firm(past=history(last_day=date(2024, 2, 9))).send(tick(at("10:00"), "AAA", 80)).close(AAA=80)
    assert len(firm.closes()) == 1
    assert firm.closes()[0].measures["var99"] == pytest.approx(var_after(firm.past, -0.2 / 4, value=80_000))
    assert firm.output.backtests == []
    assert [(each.kind, each.fault) for each in firm.alerts()] == [("data", "missed_days")]
    assert firm.close(5, AAA=80).output.backtests != []


def test_on_the_wall_clock_a_history_that_ends_in_the_future_is_a_fault():
    firm = Firm(clock="wall").advance(at("12:00", day=1))
    assert "still to come" in firm.book().problems[0]
    assert firm.advance(at("16:00", day=1) + SECOND).book().complete


def test_a_blind_monitor_shows_every_book_incomplete_until_it_sees_again():
    firm = Firm().send(tick(at("10:00"), "AAA", 100))
    for _ in range(2):
        firm.engine.raise_fault("blind", "kafka", "Kafka does not answer.", at("10:01"))
    assert firm.restart().book("desk").problems == ["Kafka does not answer."]
    firm.engine.clear_fault("blind", "kafka", at("10:02"))
    assert firm.book("desk").complete
    assert [each.state for each in firm.alerts("data")] == ["raised", "cleared"]


def test_a_slow_measure_in_the_background_says_how_old_it_is_and_is_exact_at_the_close():
    measures = [{"name": "mc", "method": "monte_carlo", "scenarios": 2000}]
    firm, inline = Firm(measure=measures, options={"background": True}), Firm(measure=measures)
    for each in (firm, inline):
        each.send(tick(at("10:00"), "AAA", 110))
    assert firm.book().details["mc"].as_of == "2024-03-01T21:00:00Z"
    firm.engine.accept(firm.engine.background_job()())
    assert firm.book().measures == inline.book().measures
    assert firm.book().details["mc"].as_of == "2024-03-04T15:00:00Z"
    assert firm.engine.background_job() is None
    assert firm.close(AAA=90).closes()[0].measures == inline.close(AAA=90).closes()[0].measures
