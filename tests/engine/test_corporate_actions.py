import pytest

from streamrisk.events import Dividend, Split
from tests.support.firm import Firm, at, tick, trade

EARLY = at("08:00")


def test_a_split_delivered_twice_causes_no_pnl_no_return_and_no_jump_in_var():
    split, plain = Firm(quality={}), Firm(quality={})
    split.send(Split(EARLY, "AAA", 3), Split(EARLY + 1, "AAA", 3)).restart().send(Split(EARLY, "AAA", 3))
    split.close(AAA=101 / 3)
    plain.close(AAA=101)
    assert split.held() == {("desk", "AAA"): 3000}
    for name in ("value", "pnl", "hypothetical_pnl", "measures"):
        assert getattr(split.closes()[0], name) == pytest.approx(getattr(plain.closes()[0], name))
    assert split.restart().book().measures == pytest.approx(plain.book().measures)


def test_a_split_that_comes_after_the_new_price_mends_the_figures():
    firm = Firm().send(tick(at("09:31"), "AAA", 50.5), Split(EARLY, "AAA", 2))
    assert firm.book().pnl == pytest.approx(1000)
    assert len(firm.alerts(fault="late_corporate_action")) == 1


@pytest.mark.parametrize(("quantity", "price"), [(80, 100), (160, 50)], ids=["old shares", "new shares"])
def test_a_split_rescales_an_earlier_trade_that_is_amended_later(quantity, price):
    firm = Firm([]).send(trade(at("10:00"), "T", 100, 100)).close(AAA=100)
    firm.send(Split(at("08:00", 5), "AAA", 2)).restart()
    firm.send(trade(at("10:00", 5), "T", quantity, price, version=1))
    assert firm.held() == {("desk", "AAA"): 160}
    assert firm.book().pnl == pytest.approx(0)
    assert firm.alerts("data") == []
    assert firm.send(trade(at("11:00", 5), "T", version=2, cancelled=True)).held() == {}


def test_a_dividend_causes_no_pnl_and_no_return_and_is_paid_on_what_is_held_then():
    firm = Firm().send(trade(EARLY - 1, "T", 500, 100), Dividend(EARLY, "AAA", 2), Dividend(EARLY, "AAA", 2))
    firm.send(trade(at("10:00"), "U", 100, 98)).close(AAA=98)
    flat = Firm([("desk", "AAA", 1568)]).close(AAA=100)
    (closed,) = firm.closes()
    assert (closed.pnl, closed.hypothetical_pnl) == pytest.approx((0, 0))
    assert closed.measures == pytest.approx(flat.closes()[0].measures)


def test_one_from_before_the_history_ended_is_not_applied_again():
    assert Firm().send(Split(at("08:00", day=1), "AAA", 2)).held() == {("desk", "AAA"): 1000}


@pytest.mark.parametrize(
    ("actions", "words"),
    [
        ([Dividend(EARLY, "AAA", 250)], "per share"),
        ([Split(EARLY, "AAA", 2), Split(EARLY, "AAA", 3)], "already"),
    ],
)
def test_one_that_cannot_be_right_is_rejected(actions, words):
    firm = Firm().send(*actions)
    assert words in firm.output.rejections[0].reason
    assert firm.book().value == pytest.approx(100_000)
