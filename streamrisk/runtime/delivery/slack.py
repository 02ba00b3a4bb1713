"""An alert as the body of a Slack incoming webhook.

Names of books, symbols and trades come from the feed, so none of them may become a mention, a link or markup.
"""

import html
import json

from streamrisk.messages import Alert
from streamrisk.runtime.delivery.wording import evidence, headline

_LONGEST_HEADER = 150
_LONGEST_TEXT = 3000
"""Slack refuses a longer block, which would stop the queue for good."""


def slack_body(alert: Alert) -> bytes:
    """Blocks of plain text, and an escaped `text` for notifications and for tools that ignore blocks."""
    title = headline(alert)
    paragraphs = [text for text in (alert.message, *evidence(alert)) if text.strip()]
    blocks = [
        {"type": "header", "text": _plain(title, _LONGEST_HEADER)},
        *({"type": "section", "text": _plain(text, _LONGEST_TEXT)} for text in paragraphs),
        {"type": "context", "elements": [_plain(f"{alert.ts} · {alert.id}", _LONGEST_TEXT)]},
    ]
    return json.dumps(
        {
            "text": _escape(f"{title}\n{alert.message}", _LONGEST_TEXT),
            "blocks": blocks,
            "mrkdwn": False,
            "parse": "none",
            "unfurl_links": False,
            "unfurl_media": False,
        }
    ).encode()


def _plain(text: str, longest: int) -> dict[str, object]:
    return {"type": "plain_text", "text": _escape(text, longest), "emoji": False}


def _escape(text: str, longest: int) -> str:
    """Slack's three control characters as entities, cut to length but never inside an entity."""
    escaped = html.escape(text, quote=False)
    if len(escaped) <= longest:
        return escaped
    kept = escaped[: longest - 1]
    if kept.rfind("&") > kept.rfind(";"):
        kept = kept[: kept.rfind("&")]
    return kept + "…"
