"""The table of opening positions."""

import math

from streamrisk.events import Position, normalize_book
from streamrisk.inputs.tables.cells import Row, Shape, parse_name, tidy
from streamrisk.inputs.tables.headers import BOOK, QUANTITY, SYMBOL, Vocabulary, header_key, names_total
from streamrisk.inputs.tables.numbers import parse_numbers
from streamrisk.inputs.tables.table import FileReport, Table
from streamrisk.settings.files import TableOptions

DEFAULT_BOOK = "portfolio"
MAX_QUANTITY = 1e18

_SYNONYMS = {
    "book": BOOK,
    "symbol": (*SYMBOL, "stock", "name"),
    "quantity": QUANTITY,
    "side": ("side", "longshort", "ls", "direction", "buysell"),
}
_SIGNS = {"": 0, "long": 1, "l": 1, "buy": 1, "b": 1, "short": -1, "s": -1, "sell": -1}


def read_positions(options: TableOptions, report: FileReport) -> list[Position]:
    """One position for each book and symbol: rows that share both are added up."""
    vocabulary = Vocabulary(_SYNONYMS, options.columns)
    shape = Shape("positions", vocabulary.find_header, "start with the row book,symbol,quantity")
    table = Table(report, options, shape)
    columns = table.find_columns(vocabulary, ("symbol", "quantity"), "[files.positions]")
    table.drop_rows((row for row in range(len(table.body)) if _is_total(table, columns, row)), "totals")
    if len(table.body) > 1 and _holds_units(table.body.row(0), columns):
        table.drop_rows([0], "units")
    if "book" in columns:
        books = table.parsed(columns["book"], lambda cell: normalize_book(parse_name(cell)))
    else:
        books = [DEFAULT_BOOK] * len(table.body)
        report.notes.append(f'there is no book column, so all is in the book "{DEFAULT_BOOK}"')
    symbols = table.parsed(columns["symbol"], parse_name)
    lots: dict[tuple[str, str], list[float]] = {}
    for book, symbol, quantity in zip(books, symbols, _quantities(table, columns), strict=True):
        if book is not None and symbol is not None and abs(quantity) <= MAX_QUANTITY:
            lots.setdefault((book, symbol), []).append(quantity)
    report.notes.insert(0, f"positions: {len(lots):,}, in books: {len({book for book, _ in lots}):,}")
    if repeated := [f"{symbol} in {book}" for (book, symbol), parts in lots.items() if len(parts) > 1]:
        more = f" and {len(repeated) - 1:,} more" if len(repeated) > 1 else ""
        report.warnings.append(f"several rows hold {repeated[0]}{more}; they are added up")
    if not len(table.body):
        report.warnings.append("there is a header but no row, so every book starts empty")
    return [Position(book, symbol, math.fsum(parts)) for (book, symbol), parts in lots.items()]


def _holds_units(cells: Row, columns: dict[str, int]) -> bool:
    return not tidy(cells[columns["symbol"]]) and not any(map(str.isdigit, cells[columns["quantity"]]))


def _is_total(table: Table, columns: dict[str, int], row: int) -> bool:
    """TOTAL and MAX are also tickers.

    So a total has no symbol, or has `Total` for one and no book. In a table without books it must then be
    the last row, with no quantity or the sum of the others.
    """
    cells = table.body.row(row)
    symbol = tidy(cells[columns["symbol"]])
    if not symbol:
        return any(map(names_total, cells))
    if "book" in columns:
        return not tidy(cells[columns["book"]]) and "total" in symbol.lower() and names_total(symbol)
    if row < len(table.body) - 1 or header_key(symbol) not in ("total", "grandtotal"):
        return False
    quantities = table.body.column(columns["quantity"])
    values, _ = parse_numbers(quantities, table.decimal_mark([columns["quantity"]]))
    return not tidy(quantities[-1]) or math.isclose(values[-1], sum(values[:-1].tolist()))


def _quantities(table: Table, columns: dict[str, int]) -> list[float]:
    column = columns["quantity"]
    table.require(column, "write the quantity held, or 0 for none")
    quantities: list[float] = table.numbers([column])[:, 0].tolist()
    signs = table.parsed(columns["side"], _sign) if "side" in columns else [0] * len(quantities)
    for row, (quantity, sign) in enumerate(zip(quantities, signs, strict=True)):
        if abs(quantity) > MAX_QUANTITY:
            table.complain(row, column, f"write a quantity of at most {MAX_QUANTITY:g}")
        elif sign == 1 and quantity < 0:
            table.complain(row, column, "the side says long, so mend the sign or the side")
        elif sign == -1:
            quantities[row] = -abs(quantity)
    return quantities


def _sign(cell: str) -> int:
    if (key := header_key(cell)) not in _SIGNS or (not key and tidy(cell)):
        raise ValueError('write "long" or "short"')
    return _SIGNS[key]
