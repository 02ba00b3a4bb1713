"""The two ends of a delivery: the queue that an alert waits in, and the receiver that it goes to."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from streamrisk.errors import StreamriskError
from streamrisk.messages import Message

Item = TypeVar("Item", bound=Message)
"""An alert, or another message that must not be lost: a close, a backtest record, a rejection."""


class Queued(NamedTuple, Generic[Item]):
    """An alert with its place in the queue. Places rise in the order of commit and may have gaps."""

    sequence: int
    item: Item


class Outbox(Protocol[Item]):
    """One durable queue for each receiver's name, filled by the commit that raises the alerts."""

    async def pending(self, receiver: str, limit: int) -> Sequence[Queued[Item]]:
        """The oldest committed alerts, at most `limit`, that the receiver has not taken."""

    async def mark_delivered(self, receiver: str, sequence: int) -> None:
        """The receiver has taken everything up to and including `sequence`.

        A mark that is lost in a crash only makes those alerts go out again.
        """


class DeliveryError(StreamriskError):
    """A receiver did not take the alerts. The message is logged, so it holds no URL and no secret."""

    def __init__(self, message: str, retry_after_seconds: float = 0.0) -> None:
        super().__init__(message)
        self.retry_after_seconds = retry_after_seconds


class Receiver(ABC, Generic[Item]):
    """Somewhere that alerts go. One task calls it, and cancels a call that outlasts `timeout_seconds`."""

    name: str
    """Names its queue, its metrics and its log lines."""
    batch_size: int = 500
    timeout_seconds: float = 10.0
    refresh_seconds: float | None = None
    """How often `refresh` is called while the queue is empty; never, if None."""

    @abstractmethod
    async def send(self, alerts: Sequence[Item], /) -> None:
        """Return once the other side has all of them; raise otherwise, and they are all offered again.

        Of an exception that is not a DeliveryError only the type is logged.
        """

    async def refresh(self) -> None:
        """Do what is due without a new alert. Also called each time that the queue has been emptied."""

    async def close(self) -> None:
        """Release its connections."""
