"""The audit trail as CSV that a spreadsheet opens as text."""

import csv
import io
from collections.abc import Iterable

from streamrisk.messages import AuditEntry

_FORMULA_STARTS = ("=", "+", "-", "@")


def audit_csv(entries: Iterable[AuditEntry]) -> bytes:
    """One row an entry, in UTF-8 with the byte-order mark by which Excel knows it."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(AuditEntry.model_fields)
    writer.writerows([_as_text(cell or "") for _, cell in entry] for entry in entries)
    return text.getvalue().encode("utf-8-sig")


def _as_text(cell: str) -> str:
    return f"'{cell}" if cell.lstrip().startswith(_FORMULA_STARTS) else cell
