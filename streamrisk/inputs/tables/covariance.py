"""A covariance matrix that the user supplies: symbols along the top, and usually down the side."""

from collections import Counter
from collections.abc import Sequence

import numpy as np

from streamrisk.events import SuppliedCovariance
from streamrisk.inputs.tables.cells import Row, Shape, parse_name, trimmed
from streamrisk.inputs.tables.numbers import is_missing, looks_numeric
from streamrisk.inputs.tables.table import FileReport, Table
from streamrisk.settings.files import FileFormat
from streamrisk.wording import listed, suggestion

_SYMMETRY = 1e-3
"""How far the two halves may differ, as a share of the product of the volatilities: enough for rounding."""


def read_covariance(file_format: FileFormat, report: FileReport) -> SuppliedCovariance:
    """Rows may come in any order, and one triangle may be empty."""
    remedy = "put the symbols along the top and down the side of a square table"
    table = Table(report, file_format, Shape("covariance", _find_header, remedy))
    has_labels = len(table.body) != len(table.header) or not looks_numeric(table.body.cells[0])
    has_labels |= not table.header[0]
    try:
        symbols = [parse_name(cell) for cell in table.header[has_labels:]]
    except ValueError as error:
        raise table.header_error(f"a header cannot be a symbol; {error}") from None
    if repeated := [symbol for symbol, count in Counter(symbols).items() if count > 1]:
        raise table.header_error(f"there are several columns for {listed(repeated)}; keep one")
    rows = _rows_by_label(table, symbols) if has_labels else list(range(len(symbols)))
    matrix = table.numbers(range(has_labels, len(table.header)))[rows]
    matrix = np.where(np.isnan(matrix), matrix.T, matrix)
    with np.errstate(invalid="ignore", over="ignore"):
        volatilities = np.sqrt(np.diag(matrix))
        uneven = np.abs(matrix - matrix.T) > _SYMMETRY * np.outer(volatilities, volatilities)
    for wrong, remedy in (
        (np.isnan(matrix) & (not report.problems), "write the covariance, or 0 for none"),
        (np.diag(np.diag(matrix) < 0), "write a variance of 0 or more"),
        (uneven, "make it equal to its mirror image across the diagonal"),
    ):
        for row, column in np.argwhere(np.tril(wrong)):
            table.complain(rows[row], column + has_labels, remedy)
    if len(symbols) > 1 and (volatilities == 1).all():
        raise table.header_error("these are correlations; multiply each by the two daily volatilities")
    report.notes.insert(0, f"daily covariances of {listed(symbols)}")
    return SuppliedCovariance(tuple(symbols), matrix / 2 + matrix.T / 2)


def _find_header(rows: Sequence[Row]) -> int | None:
    """The first row that is as wide as any and has numbers below it."""
    widths = [len(trimmed(row)) for row in rows]
    for index, below in enumerate(rows[1:]):
        values = [cell for cell in below[1:] if not is_missing(cell)]
        if (
            widths[index] >= max(widths[index:])
            and len(below) > 1
            and any(map(looks_numeric, values or below))
        ):
            return index
    return None


def _rows_by_label(table: Table, symbols: Sequence[str]) -> list[int]:
    rows: dict[str, int] = {}
    known = set(symbols)
    for row, label in enumerate(table.parsed(0, parse_name)):
        if label in rows:
            table.complain(row, 0, "keep one row for each symbol")
        elif label in known:
            rows[label] = row
        elif label is not None:
            table.complain(row, 0, f"no column has that name; {suggestion(label, symbols)}")
    if absent := [symbol for symbol in symbols if symbol not in rows]:
        raise table.header_error(f"there is a column but no row for {listed(absent)}; make the table square")
    return [rows[symbol] for symbol in symbols]
