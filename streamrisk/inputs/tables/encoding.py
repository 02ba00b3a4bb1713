"""Telling a text file's encoding from its bytes."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_ZERO_BYTES: dict[tuple[bool, ...], str] = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}

WESTERN = "cp1252"
_UNLIKE_WESTERN = re.compile(
    r"[^\x00-\x7f\xa0€£¥–—]{3}|[^\x00-\x7f\xa0À-ÿŠšŽžŒœ€£¥–—’‘“”°§·®©™]|[ÂÃ][^\x00-\x7fÀ-ÿ]"
)
"""Western European text has few accented letters in a row and few signs. The last case is misread UTF-8."""

UNDECODED = re.compile("[\udc80-\udcff\ufffd]")
"""What stands in decoded text for bytes that were not in its encoding."""


def detect_encoding(head: bytes) -> str | None:
    """The Unicode encoding that the start of a file marks or shows by its zero bytes, or None.

    A byte-order mark decodes to U+FEFF, which the caller drops.
    """
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    sample = head[:1024]
    zeros = tuple(sample[offset::4].count(0) * 8 > len(sample) for offset in range(4))
    return _ZERO_BYTES.get(zeros)


def as_western(line: str) -> str:
    """A line decoded as UTF-8 with escapes, in the Western code page if it reads well so; else unchanged."""
    western = line.encode("utf-8", "surrogateescape").decode(WESTERN, "replace")
    return line if _UNLIKE_WESTERN.search(western) else western
