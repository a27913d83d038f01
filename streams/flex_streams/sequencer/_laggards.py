"""Tells when an issue's message with no sequence number may be older than some that have already come."""

from collections import Counter, OrderedDict

#: No line is taken to be further behind another than this, in milliseconds.
LONGEST_DELAY = 600_000
_MOST_REMEMBERED = 100_000


class Laggards:
    def __init__(self) -> None:
        #: For each frame of late: when it last came, and how often on each line. Oldest first.
        self._carried: OrderedDict[int, tuple[int, Counter[str]]] = OrderedDict()
        self._latest: dict[str, int] = {}

    def note(self, frame: bytes, line: str, now: int) -> bool:
        """Whether the frame may be a stale copy, or its line has yet to bring the latest of another."""
        carried, digest = self._carried, hash(frame)
        while carried and (
            len(carried) > _MOST_REMEMBERED or next(iter(carried.values()))[0] < now - LONGEST_DELAY
        ):
            carried.popitem(last=False)
        theirs = ((other, carried[latest][1]) for other, latest in self._latest.items() if latest in carried)
        doubtful = digest in carried or any(counts[other] > counts[line] for other, counts in theirs)
        _, counts = carried.pop(digest, (now, Counter()))
        counts[line] += 1
        carried[digest], self._latest[line] = (now, counts), digest
        return doubtful
