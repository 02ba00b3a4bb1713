import msgspec
import pytest

from streamrisk.events import Malformed, Trade
from streamrisk.inputs.events.decoder import EventDecoder
from streamrisk.inputs.events.encoder import EventEncoder
from streamrisk.runtime.merge.merger import Merger
from streamrisk.settings.root import Settings
from streamrisk.times import DAY
from tests.support.streams import OPEN, decode, encode, tick, trade

EVENTS = [
    tick(),
    tick(OPEN + 1, "Société", bid=0.1 + 0.2),
    trade(OPEN + 2, book="equities/tech", side="sell"),
    tick(OPEN + 3, split=3),
    tick(OPEN + 3, price=60.5),
    trade(OPEN + 4, version=1, cancelled=True),
    tick(OPEN + 5, dividend=0.95),
    {"ts": OPEN + 6, "instrument": {"symbol": "B", "type": "bond", "maturity": "2020-01-15", "frequency": 2}},
]


def _messages(events, **config):
    decoder = EventDecoder(Settings())
    merger = Merger(decoder.names, "event", OPEN - DAY)
    merger.open("topic")
    merger.add("topic", decoder.decode(list(map(encode, events)), range(len(events)), "topic", "mixed"))
    merger.end("topic")
    return EventEncoder(Settings.model_validate(config)).messages(merger.take(OPEN))


@pytest.mark.parametrize(
    "fields", [{}, {"ticks": {"ts": "h.t", "symbol": "h.s"}, "trades": {"book": "a.b.c"}}]
)
def test_messages_read_back_as_the_same_events_in_the_same_order(fields):
    messages = _messages(EVENTS, fields=fields)
    assert decode([message.value for message in messages], fields=fields) == decode(EVENTS)


def test_trades_are_keyed_by_top_level_book_and_the_rest_by_symbol():
    assert [(message.trade, message.key.decode()) for message in _messages(EVENTS)[1:4]] == [
        (False, "Société"),
        (True, "equities"),
        (False, "IBM"),
    ]


def test_faults_stay_faults():
    _, unpriced, early = _messages([tick(), trade(price=None), trade("2099-01-01")])
    assert unpriced.trade
    assert [type(event) for event in decode([unpriced.value, early.value])] == [Malformed, Trade]
    assert msgspec.json.decode(early.value)["ts"] > "2099"
