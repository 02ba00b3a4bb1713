"""One POST for each alert, signed as Standard Webhooks describes."""

import base64
import hmac
import time
from collections.abc import Callable, Sequence
from urllib.parse import quote

from streamrisk.messages import Alert
from streamrisk.runtime.delivery.endpoint import HttpReceiver
from streamrisk.settings.delivery import ReceiverSettings, signing_key


def plain_body(alert: Alert) -> bytes:
    """The same JSON as on the alerts topic."""
    return alert.model_dump_json().encode()


class WebhookReceiver(HttpReceiver):
    """The signature is HMAC-SHA256 of `id.timestamp.body`, with the wall clock of this attempt."""

    batch_size = 1

    def __init__(self, settings: ReceiverSettings, body_of: Callable[[Alert], bytes]) -> None:
        super().__init__(settings)
        self._body_of = body_of
        self._key = None if settings.secret is None else signing_key(settings.secret)

    async def send(self, alerts: Sequence[Alert]) -> None:
        for alert in alerts:
            body = self._body_of(alert)
            # A header holds only ASCII, whatever an id is made of.
            identifier, timestamp = quote(alert.id, safe=":/"), str(int(time.time()))
            headers = {"webhook-id": identifier, "webhook-timestamp": timestamp}
            if self._key is not None:
                digest = hmac.digest(self._key, f"{identifier}.{timestamp}.".encode() + body, "sha256")
                headers["webhook-signature"] = f"v1,{base64.b64encode(digest).decode()}"
            await self._post(body, headers)
