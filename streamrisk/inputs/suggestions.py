"""Wording shared by the messages about users' input."""

import difflib
import json
from collections.abc import Iterable

_LONGEST_VALUE = 80
_MOST_LISTED = 12


def quoted(text: str) -> str:
    """The text in quotes, cut short, with control characters escaped."""
    short = text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + "…"
    return json.dumps(short, ensure_ascii=not short.isprintable())


def printable(text: str) -> str:
    """The text with whatever could steer a terminal escaped."""
    return "".join(character if character.isprintable() else ascii(character)[1:-1] for character in text)


def listed(names: Iterable[str]) -> str:
    """The first few names, quoted, and how many more there are."""
    names = list(names)
    shown = ", ".join(quoted(name) for name in names[:_MOST_LISTED])
    return shown + (f" and {len(names) - _MOST_LISTED:,} more" if len(names) > _MOST_LISTED else "")


def nearest(name: str, known: Iterable[str], closeness: float = 0.6) -> str | None:
    """The known name that this one is most likely a slip for."""
    by_lower = {candidate.lower(): candidate for candidate in known}
    matches = difflib.get_close_matches(name.lower()[:_LONGEST_VALUE], by_lower, n=1, cutoff=closeness)
    return by_lower[matches[0]] if matches else None


def suggestion(name: str, known: Iterable[str]) -> str:
    """A remedy for an unknown name: the nearest known one, or else the choices."""
    known = list(known)
    match = nearest(name, known)
    return f"did you mean {quoted(match)}?" if match else f"use one of {listed(known)}"
