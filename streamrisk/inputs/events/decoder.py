"""JSON messages into columns.

Each message is first decoded as a plain tick, by msgspec, into a type made from the user's field names. What
that type refuses (a trade, a split, a fault) costs one exception and is read in full by `RecordReader`, which
alone words the rejections. Its neighbours stay on the fast path.
"""

import math
import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from operator import attrgetter
from typing import Annotated, Any

import msgspec
import numpy as np

from streamrisk.arrays import Floats, Ints
from streamrisk.events import Event, Malformed
from streamrisk.inputs.events.assemble import assemble
from streamrisk.inputs.events.chunk import Chunk, Rows
from streamrisk.inputs.events.record import RecordReader, StreamKind, Tick
from streamrisk.inputs.events.timestamps import TimeReader
from streamrisk.inputs.events.values import LARGEST_NUMBER, PAYLOAD_LENGTH, SymbolTable, bound_payload
from streamrisk.settings.event_fields import FieldNames, overlap
from streamrisk.settings.root import Settings

MAX_MESSAGE_BYTES = 2**20
MAX_NESTING = 256

_BYTE_ORDER_MARK = b"\xef\xbb\xbf"
_STRING = re.compile(rb'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_UNREADABLE = (ValueError, TypeError, RecursionError)
_Number = Annotated[float, msgspec.Meta(ge=-LARGEST_NUMBER, le=LARGEST_NUMBER)] | None
_Leaf = tuple[str, Any, Any]
"""Our name for a field, its type and its default."""


def _struct(leaves: Mapping[tuple[str, ...], _Leaf], attributes: dict[str, str], prefix: str = "") -> Any:
    """A Struct type that holds these paths. `attributes` is given the dotted attribute of each leaf."""
    fields: list[_Leaf] = []
    keys = {f"field{index}": key for index, key in enumerate(dict.fromkeys(path[0] for path in leaves))}
    for attribute, key in keys.items():
        if (key,) in leaves:
            name, annotation, default = leaves[key,]
            attributes[name] = prefix + attribute
            fields.append((attribute, annotation, default))
        else:
            below = {path[1:]: leaf for path, leaf in leaves.items() if path[0] == key}
            inner = _struct(below, attributes, f"{prefix}{attribute}.")
            fields.append((attribute, inner, inner()))
    return msgspec.defstruct("PlainTick", fields, rename=keys, frozen=True, gc=False)


class _PlainTicks:
    """Decodes the messages that can only be ticks. A field that may make one something else must be null."""

    def __init__(self, fields: FieldNames) -> None:
        ticks, trades = fields.ticks, fields.trades
        leaves: dict[tuple[str, ...], _Leaf] = {
            ticks.ts: ("ts", str | int | float, ""),
            ticks.symbol: ("symbol", str | int, ""),
            ticks.price: ("price", _Number, math.nan),
            ticks.bid: ("bid", _Number, None),
            ticks.ask: ("ask", _Number, None),
            ticks.split: ("split", None, None),
            ticks.dividend: ("dividend", None, None),
            ticks.instrument: ("instrument", str | int | None, None),
        }
        for path, leaf in ((trades.book, ("book", None, None)), (trades.id, ("id", Any, None))):
            if not any(overlap(path, other) for other in leaves):
                leaves[path] = leaf
        for name in ("quantity", "cancelled"):
            if not any(overlap(getattr(trades, name), other) for other in leaves):
                leaves[getattr(trades, name)] = (name, Any, None)
        attributes: dict[str, str] = {}
        row_type = _struct(leaves, attributes)
        self.decode: Callable[[Any], Any] = msgspec.json.Decoder(row_type, strict=False).decode
        self.blank = row_type()
        self._getters = {name: attrgetter(attribute) for name, attribute in attributes.items()}

    def decode_all(self, values: Iterable[bytes | None]) -> list[Any]:
        """One row for each message: `blank` for a message that is not a plain tick."""
        rows: list[Any] = []
        decoded = map(self.decode, values)
        while True:
            try:
                rows.extend(decoded)  # What was decoded before an exception stays in the list.
            except _UNREADABLE:
                rows.append(self.blank)
            else:
                return rows

    def column(self, name: str, rows: list[Any]) -> Iterable[Any]:
        return map(self._getters[name], rows)

    def quotes(self, rows: list[Any]) -> Floats | None:
        sides = [list(self.column(name, rows)) for name in ("bid", "ask")]
        if all(side.count(None) == len(rows) for side in sides):
            return None
        return np.column_stack([np.fromiter(side, np.float64, len(rows)) for side in sides])

    def possible_trades(self, rows: list[Any]) -> list[int]:
        """The rows with an id and a quantity or a cancel: trades, perhaps, that lack their book."""
        if "id" not in self._getters or list(self.column("id", rows)).count(None) == len(rows):
            return []
        marks = [self.column(name, rows) for name in ("quantity", "cancelled") if name in self._getters]
        return [row for mark in marks for row, value in enumerate(mark) if value is not None]


class EventDecoder:
    """Decodes the messages of all the streams of one source, so that they share one list of `names`."""

    def __init__(self, settings: Settings) -> None:
        self.symbols = SymbolTable()
        self.names = self.symbols.names
        self._times = TimeReader(settings.calendar.timezone)
        self._records = RecordReader(settings.fields, self._times, self.symbols)
        self._plain = _PlainTicks(settings.fields)
        self._book_key = f'"{settings.fields.trades.book[-1]}"'.encode()

    def decode(
        self, values: Sequence[bytes | None], offsets: Sequence[int] | Ints, source: str, kind: StreamKind
    ) -> Chunk:
        """One event for each message but tombstones and blank ones. A fault is a Malformed, never raised."""
        offset = np.array(offsets, np.int64)
        rows = Rows.blank(offset) if kind == "trades" else self._read_ticks(values, offset, kind)
        return assemble(rows, lambda row, position: self._read_message(values[row], kind, source, position))

    def _read_ticks(self, values: Sequence[bytes | None], offset: Ints, kind: StreamKind) -> Rows:
        plain = self._plain
        if max(map(len, filter(None, values)), default=0) > 2 * MAX_NESTING:
            values = [None if value and _beyond_limits(value) else value for value in values]
        rows = plain.decode_all(values)
        symbol = np.fromiter(map(self.symbols.__getitem__, plain.column("symbol", rows)), np.int64, len(rows))
        if kind == "mixed":
            symbol[plain.possible_trades(rows)] = -1
        stamps = list(plain.column("ts", rows))
        if len(stamps):
            # Rows that will be read in full borrow a tick's time, which keeps the column all of one shape.
            borrowed = stamps[int(np.argmax(symbol >= 0))]
            for row in np.flatnonzero(symbol < 0).tolist():
                stamps[row] = borrowed
        price = np.fromiter(plain.column("price", rows), np.float64, len(rows))
        return Rows(offset, self._times.read_column(stamps), symbol, price, plain.quotes(rows))

    def _read_message(
        self, value: bytes | None, kind: StreamKind, source: str, position: int
    ) -> Tick | Event | None:
        if value is None or not value.removeprefix(_BYTE_ORDER_MARK).strip():
            return None
        try:
            event = self._records.read(_parse(value), kind, source, position)
        except ValueError as error:
            is_trade = kind == "trades" or (kind == "mixed" and self._book_key in value)
            event = Malformed(source, position, str(error), "", is_trade)
        if isinstance(event, Malformed):
            payload = bound_payload(value[: 4 * PAYLOAD_LENGTH + 4].decode(errors="replace").rstrip("\r\n"))
            return msgspec.structs.replace(event, payload=payload)
        return event


def _beyond_limits(value: bytes) -> str | None:
    if len(value) <= 2 * MAX_NESTING:
        return None
    if len(value) > MAX_MESSAGE_BYTES:
        return f"it is longer than {MAX_MESSAGE_BYTES:,} bytes; send one event in each message or line"
    if value.count(b"[") + value.count(b"{") > MAX_NESTING:
        marks = np.frombuffer(_STRING.sub(b"", value), np.uint8)
        steps = np.isin(marks, list(b"[{")).astype(np.int32) - np.isin(marks, list(b"]}"))
        if steps.cumsum().max(initial=0) > MAX_NESTING:
            return f"it is nested more than {MAX_NESTING} levels deep; send a flatter object"
    return None


_decode_any = msgspec.json.Decoder(float_hook=float).decode


def _parse(value: bytes) -> dict[str, Any]:
    if reason := _beyond_limits(value):
        raise ValueError(reason)
    try:
        record = _decode_any(value.removeprefix(_BYTE_ORDER_MARK))
    except UnicodeError:
        raise ValueError("it is not UTF-8; send JSON in that encoding") from None
    except _UNREADABLE as error:
        if re.search(rb":\s*-?(NaN|Infinity)\b", value):
            raise ValueError(
                "it holds NaN or Infinity; write a finite number, or leave the field out"
            ) from None
        raise ValueError(f"{error}; send one JSON object in each message or line") from None
    if not isinstance(record, dict):
        raise ValueError("it is not a JSON object; send one object in each message or line")
    return record
