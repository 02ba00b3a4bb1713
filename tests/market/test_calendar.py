from datetime import date

import numpy as np
import pytest

from streamrisk.errors import InputError
from streamrisk.market.calendar import Calendar
from streamrisk.settings.market import CalendarSettings
from streamrisk.times import HOUR, MINUTE, format_time
from tests.support.firm import at

EVERY_DAY = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"]


def calendar(**settings):
    return Calendar(CalendarSettings(**settings))


def test_the_close_stays_at_the_local_time_when_the_clocks_change():
    closes = [format_time(calendar().close_ns(date(2024, 3, day))) for day in (8, 11)]
    assert closes == ["2024-03-08T21:00:00Z", "2024-03-11T20:00:00Z"]


def test_a_moment_after_fridays_close_belongs_to_monday():
    assert calendar().day_of(at("16:00", 8)) == date(2024, 3, 8)
    assert calendar().day_of(at("16:00", 8) + 1) == date(2024, 3, 11)


def test_an_exchange_has_holidays_and_half_days():
    nyse = calendar(exchange="XNYS")
    assert nyse.next_day(date(2024, 7, 3)) == date(2024, 7, 5)
    assert nyse.close_ns(date(2024, 7, 3)) == at("13:00", 3, month=7)
    assert nyse.days_between(date(2001, 9, 10), date(2001, 9, 17)) == 1


def test_a_midday_break_is_not_trading_time():
    tokyo = calendar(exchange="XTKS")
    session = tokyo.session(date(2024, 3, 4))
    assert (str(tokyo.timezone), session.length_ns) == ("Asia/Tokyo", 5 * HOUR)
    assert session.time_after(3 * HOUR) == session.open_ns + 4 * HOUR
    assert session.traded_ns(session.open_ns + 3 * HOUR) == 150 * MINUTE


@pytest.mark.parametrize(("time", "close"), [("17:00", at("17:00", 10)), ("00:00", at("00:00", 11))])
def test_a_market_that_trades_round_the_clock_has_no_gap_between_days(time, close):
    always = calendar(open=time, close=time, days=EVERY_DAY)
    session = always.session(date(2024, 3, 10))
    assert (session.close_ns, session.length_ns) == (close, 23 * HOUR)
    assert always.open_ns(date(2024, 3, 11)) == close
    assert always.day_of(close) == date(2024, 3, 10)


def test_the_trading_clock_stands_still_over_the_weekend():
    clock = calendar().trading_clock(date(2024, 3, 4), HOUR)
    times = np.array([at("15:50", 1), at("12:00", 2), at("09:40", 4)])
    assert clock.read(times).tolist() == [-10 * MINUTE, 0, 10 * MINUTE]


def test_an_unknown_exchange_suggests_a_code():
    with pytest.raises(InputError, match='such as "XLON"'):
        calendar(exchange="xlonn")
