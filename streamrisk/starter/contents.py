"""The text of each file of the starter project."""

import csv
import io
import json
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from importlib.resources import files

import jinja2
import msgspec
import numpy as np

from streamrisk.demo.firm import Firm, build_firm
from streamrisk.demo.market import SimulatedMarket
from streamrisk.events import Batch, Instrument, Trade
from streamrisk.inputs.config import settings_from_dict
from streamrisk.inputs.events.encoder import EventEncoder
from streamrisk.market.calendar import Calendar
from streamrisk.settings.root import Settings
from streamrisk.times import MINUTE, format_time

_SEED = 1
_MISTAKE_MINUTE, _CORRECTION_MINUTE = 90, 135
"""After the open: a trade is booked ten times too large, and later amended."""
_MISTAKEN_BOOK = "equities/tech"


def starter_files(today: date) -> dict[str, str]:
    """By file name. The events fill the last weekday that is over everywhere; the history ends before."""
    event_day, last_day = np.busday_offset(np.datetime64(today) - 2, [0, -1], roll="backward").tolist()
    firm = build_firm(last_day)
    settings = settings_from_dict(firm.config)
    history = firm.reference.history
    batches = list(_trading_day(settings, firm, event_day))
    ticks = (
        (format_time(time_ns), batch.ticks.names[symbol], price)
        for batch in batches
        for time_ns, symbol, price in zip(
            batch.ticks.time_ns.tolist(), batch.ticks.symbol.tolist(), batch.ticks.price.tolist(), strict=True
        )
    )
    trades = EventEncoder(settings).messages(
        Batch(others=[pair for batch in batches for pair in batch.others])
    )
    closes = zip(history.dates.tolist(), history.closes.tolist(), strict=True)
    return {
        "risk.toml": _config(firm),
        "history.csv": _csv(("date", *history.symbols), ((day, *row) for day, row in closes)),
        "positions.csv": _csv(
            ("book", "symbol", "quantity"), map(msgspec.structs.astuple, firm.reference.positions or ())
        ),
        "instruments.csv": _csv(
            Instrument.__struct_fields__, map(msgspec.structs.astuple, firm.reference.instruments)
        ),
        "ticks.csv": _csv(("ts", "symbol", "price"), ticks),
        "trades.jsonl": "".join(message.value.decode() + "\n" for message in trades),
    }


def _trading_day(settings: Settings, firm: Firm, day: date) -> Iterator[Batch]:
    """A tick a minute for every factor, routine trades, and one mistake that breaches a limit."""
    market = SimulatedMarket(settings, firm.reference, _SEED, trade_every_ns=10 * MINUTE)
    held = next(position for position in market.usual_positions if position.book == _MISTAKEN_BOOK)
    session = Calendar(settings.calendar).session(day)
    mistake: Trade | None = None
    for minute, now_ns in enumerate(range(session.open_ns, session.close_ns + 1, MINUTE)):
        yield market.step(now_ns)
        if minute == _MISTAKE_MINUTE and (
            mistake := market.trade(held.book, held.symbol, 2.5 * held.quantity, now_ns)
        ):
            yield Batch(others=[(now_ns, mistake)])
        if minute == _CORRECTION_MINUTE and mistake:
            amended = msgspec.structs.replace(
                mistake, time_ns=now_ns, version=1, quantity=mistake.quantity / 10
            )
            yield Batch(others=[(now_ns, amended)])


def _csv(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(header)
    writer.writerows([f"{cell:.15g}" if isinstance(cell, float) else cell for cell in row] for row in rows)
    return text.getvalue()


def _config(firm: Firm) -> str:
    environment = jinja2.Environment(
        trim_blocks=True, keep_trailing_newline=True, undefined=jinja2.StrictUndefined
    )
    environment.filters["pairs"] = lambda section: "\n".join(_pairs(section))
    template = files("streamrisk.starter").joinpath("risk.toml.jinja").read_text("utf-8")
    return environment.from_string(template).render(firm=firm.config)


def _pairs(section: Mapping[str, object]) -> Iterator[str]:
    """TOML, for keys that need no quotes."""
    for key, value in section.items():
        if isinstance(value, Mapping):
            yield f"{key} = {{ {', '.join(_pairs(value))} }}"
        elif isinstance(value, str | bool):
            yield f"{key} = {json.dumps(value)}"
        else:
            yield f"{key} = {value:_}" if isinstance(value, int) else f"{key} = {value}"
