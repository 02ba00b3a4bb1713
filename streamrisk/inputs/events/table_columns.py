"""Which columns of a table of events hold what."""

from collections.abc import Sequence

from streamrisk.errors import InputError
from streamrisk.inputs.tables.cells import Row, Shape
from streamrisk.inputs.tables.headers import BOOK, QUANTITY, SYMBOL, Vocabulary
from streamrisk.settings.event_fields import FieldNames, TickFields, TradeFields
from streamrisk.wording import listed

_SHARED = {
    "ts": (
        "ts",
        "timestamp",
        "datetime",
        "eventtime",
        "tradetime",
        "executiontime",
        "time",
        "zeit",
        "uhrzeit",
    ),
    "date": ("date", "tradedate", "datum"),
    "symbol": SYMBOL,
    "price": ("price", "tradeprice", "px", "last", "lastprice", "lastpx", "close", "preis", "kurs", "prix"),
}
_TICKS = _SHARED | {
    "bid": ("bid", "bidprice", "bidpx", "bestbid"),
    "ask": ("ask", "askprice", "askpx", "bestask", "offer"),
    "split": ("split",),
    "dividend": ("dividend",),
}
_TRADES = _SHARED | {
    "id": ("id", "tradeid", "dealid", "execid", "executionid", "fillid"),
    "book": BOOK,
    "quantity": QUANTITY,
    "side": ("side", "buysell", "bs", "direction"),
    "version": ("version",),
    "cancelled": ("cancelled", "canceled"),
}


def _vocabulary(synonyms: dict[str, tuple[str, ...]], fields: TickFields | TradeFields) -> Vocabulary:
    return Vocabulary(synonyms, {name: ".".join(path) for name, path in fields if path != (name,)})


def events_shape(fields: FieldNames) -> Shape:
    vocabularies = _vocabulary(_TICKS, fields.ticks), _vocabulary(_TRADES, fields.trades)

    def find_header(rows: Sequence[Row]) -> int | None:
        found = [(each, index) for each in vocabularies if (index := each.find_header(rows)) is not None]
        return max(found, key=lambda pair: len(pair[0].candidates(rows[pair[1]])))[1] if found else None

    remedy = "start with a row such as ts,symbol,price, or give your own names under [fields.ticks]"
    return Shape("events", find_header, remedy)


def _columns(vocabulary: Vocabulary, source: str, header: Sequence[str]) -> dict[str, int]:
    found = vocabulary.candidates(header)
    for name, indexes in found.items():
        if len(indexes) > 1:
            twins = listed(header[index] for index in indexes)
            raise InputError(f"{source}: the columns {twins} could each be the {name}; rename one")
    columns = {name: indexes[0] for name, indexes in found.items()}
    if "ts" not in columns and "date" in columns:
        columns["ts"] = columns.pop("date")
    return columns


def find_columns(
    fields: FieldNames, source: str, header: Sequence[str]
) -> tuple[dict[str, int], dict[str, int]]:
    """The columns of a tick, and those of a trade. `date` is there only beside a `ts` that may lack it."""
    ticks = _columns(_vocabulary(_TICKS, fields.ticks), source, header)
    trades = _columns(_vocabulary(_TRADES, fields.trades), source, header)
    needed: tuple[str, ...]
    if "book" in trades:
        needed = ("ts", "id") if "cancelled" in trades else ("ts", "id", "symbol", "quantity", "price")
        section, lacking = "trades", [name for name in needed if name not in trades]
    else:
        is_priced = ticks.keys() & {"bid", "ask", "split", "dividend"}
        needed = ("ts", "symbol") if is_priced else ("ts", "symbol", "price")
        section, lacking = "ticks", [name for name in needed if name not in ticks]
        if "side" not in trades and "id" in trades and header[trades["id"]].lower() != "id":
            del trades["id"]  # An exchange's own prints come with a trade id and a size.
    if lacking:
        raise InputError(
            *(
                f"{source}: there is no {name} column among {listed(header)}; "
                f'add one, or set {name} = "ITS HEADER" under [fields.{section}]'
                for name in lacking
            )
        )
    return ticks, trades
