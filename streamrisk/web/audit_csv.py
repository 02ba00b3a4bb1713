"""The audit trail as CSV that a spreadsheet opens as text."""

import csv
import io
from collections.abc import Iterable

from streamrisk.inputs.formulas import guard_formula
from streamrisk.messages import AuditEntry


def audit_csv(entries: Iterable[AuditEntry]) -> bytes:
    """One row an entry, in UTF-8 with the byte-order mark by which Excel knows it."""
    text = io.StringIO()
    writer = csv.writer(text, quoting=csv.QUOTE_ALL)
    writer.writerow(AuditEntry.model_fields)
    writer.writerows([guard_formula(cell or "") for _, cell in entry] for entry in entries)
    return text.getvalue().encode("utf-8-sig")
