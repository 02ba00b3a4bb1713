"""Lines the shards' shares up, so that the firm is only ever evaluated on shares that are at the same marks.

That is so at a cut that every shard has passed, and whenever all have evaluated the very same input. Adding at
other moments would show a hedge between two desks as a loss.
"""

from collections import deque
from collections.abc import Sequence

from streamrisk.group.share import Bulletin, Figures, Progress, Share
from streamrisk.times import NEVER

Place = tuple[int, int]
"""The offset of a bulletin in its shard's partition, and the number of a share in it."""
NOWHERE: Place = (-1, 0)


class Inbox:
    """`places` are those of the shares in force, from which the bulletins are read again after a restart."""

    def __init__(self, places: Sequence[Place]) -> None:
        self.places = list(places)
        self.in_force: dict[int, Share] = {}
        self.slow: dict[int, Figures] = {}
        self.progress: dict[int, Progress] = {}
        self.received_offsets = [-1] * len(places)
        self._waiting: list[deque[tuple[Place, Share]]] = [deque() for _ in places]

    def receive(self, shard: int, offset: int, bulletin: Bulletin) -> None:
        for number, share in enumerate(bulletin.shares):
            if (offset, number) <= self.places[shard]:
                self._put_in_force(shard, share)
            else:
                self._waiting[shard].append(((offset, number), share))
        self.progress[shard], self.received_offsets[shard] = bulletin.progress, offset

    def waiting(self, shard: int) -> int:
        return len(self._waiting[shard])

    @property
    def complete_ns(self) -> int:
        """The time that every shard has passed."""
        if len(self.progress) < len(self.places):
            return -NEVER
        return min(each.complete_ns for each in self.progress.values())

    @property
    def next_cut_ns(self) -> int:
        return min((waiting[0][1].cut_ns for waiting in self._waiting if waiting), default=NEVER)

    @property
    def is_level(self) -> bool:
        """Whether every shard's latest share is of the same input."""
        reached = {(each.settled, each.offsets) for each in self.progress.values()}
        evaluated = sum(each.is_evaluated for each in self.progress.values())
        return len(reached) == 1 and evaluated == len(self.places)

    def take(self, cut_ns: int) -> list[Share]:
        """Put the shares up to a cut in force, and return them."""
        taken = []
        for shard, waiting in enumerate(self._waiting):
            while waiting and waiting[0][1].cut_ns <= cut_ns:
                self.places[shard], share = waiting.popleft()
                self._put_in_force(shard, share)
                taken.append(share)
        return taken

    def _put_in_force(self, shard: int, share: Share) -> None:
        self.in_force[shard] = share
        if share.slow is not None:
            self.slow[shard] = share.slow
