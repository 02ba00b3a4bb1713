"""Keeping a spreadsheet from running a name as a formula, in a way that can be undone."""

import re

_FORMULA = re.compile(r"'*\s*[=+\-@]")


def guard_formula(cell: str) -> str:
    """The cell, with an apostrophe in front if it starts like a formula or like a guarded one."""
    return f"'{cell}" if _FORMULA.match(cell) else cell


def unguard_formula(cell: str) -> str:
    """The inverse of `guard_formula`."""
    return cell[1:] if cell.startswith("'") and _FORMULA.match(cell) else cell
