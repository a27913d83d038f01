"""Publishes each frame with no sequence number once, and says when it may be older than others."""

from collections import Counter, OrderedDict, deque

from flex_schemas.records.journal import LineEntry
from flex_streams.sequencer._copies import Copies
from flex_streams.sequencer._entry_writer import EntryWriter
from flex_streams.sequencer._outbox import NEVER
from flex_streams.sequencer._stream import Arrival, Line

#: No line is taken to be further behind another than this, in milliseconds.
LONGEST_DELAY = 600_000
_MOST_REMEMBERED = 100_000
_TYPE_AT, _ISSUE_TYPE = 18, b"4"


def is_about_an_issue(frame: bytes) -> bool:
    return frame.startswith(_ISSUE_TYPE, _TYPE_AT)


class Unnumbered:
    def __init__(self, writer: EntryWriter, copies: Copies) -> None:
        self._writer, self._copies = writer, copies
        #: Frames that may be old wait, to see whether a line that is up to date brings them too.
        self.waiting: deque[Arrival] = deque()
        #: For each recent frame about an issue, oldest first: when it last came on each line, and how often.
        self._carried: OrderedDict[int, tuple[dict[str, int], Counter[str]]] = OrderedDict()
        self._latest: dict[str, int] = {}

    def offer(self, arrival: Arrival, frame: bytes, epoch: int) -> None:
        if is_about_an_issue(frame) and (self._may_be_old(frame, arrival) or self._is_behind(arrival.line)):
            self.waiting.append(arrival)
            self._writer.out.wake_at(arrival.at + self._writer.wait)
            if len(self.waiting) > _MOST_REMEMBERED:
                self._release(self.waiting.popleft(), epoch, doubtful=True)
        else:
            self._release(arrival, epoch, doubtful=False)

    def waiting_since(self) -> int:
        return self.waiting[0].at if self.waiting else NEVER

    def expire(self, limit: int, epoch: int) -> None:
        while self.waiting and self.waiting[0].at + self._writer.wait <= limit:
            self._release(self.waiting.popleft(), epoch, doubtful=True)

    def say_it_may_be_old(self, line: Line) -> None:
        """Of the message that is released next."""
        out = self._writer.out
        out.add(
            LineEntry(out.position, out.now, self._writer.label, line.name, True, out.now - LONGEST_DELAY)
        )

    def _release(self, arrival: Arrival, epoch: int, *, doubtful: bool) -> None:
        assert arrival.frame is not None
        writer, out, line = self._writer, self._writer.out, arrival.line
        token = self._copies.token(arrival.frame, line.name, arrival.at)
        if not token:
            out.duplicates += 1
            return
        if doubtful:
            self.say_it_may_be_old(line)
        writer.credit(line)
        out.count_tags(arrival.tags)
        writer.message(epoch, None, token, False, line.name, arrival.received_ns, arrival.frame)

    def _may_be_old(self, frame: bytes, arrival: Arrival) -> bool:
        """Whether a frame may be a stale copy, or its line has yet to bring the latest of another."""
        carried, digest, line, now = self._carried, hash(frame), arrival.line.name, arrival.at
        while carried and (
            len(carried) > _MOST_REMEMBERED
            or max(next(iter(carried.values()))[0].values()) < now - LONGEST_DELAY
        ):
            carried.popitem(last=False)
        came, counts = carried.pop(digest, ({}, Counter()))
        came[line], counts[line] = now, counts[line] + 1
        carried[digest], self._latest[line] = (came, counts), digest
        theirs = ((other, carried[latest][1]) for other, latest in self._latest.items() if latest in carried)
        most = max(
            (counts[other.name] for other in self._writer.lines if other is not arrival.line), default=None
        )
        if most is None:
            return False
        last = max((at for other, at in came.items() if other != line), default=now)
        stale = counts[line] > 1 if counts[line] > most else now - last > self._copies.window
        return stale or any(times[other] > times[line] for other, times in theirs)

    def _is_behind(self, line: Line) -> bool:
        """Whether it is delivering old numbers, or another line has brought one that it has not reached."""
        if 1 < line.latest < line.highest:
            return True
        reached = (line.stream.epoch, line.highest)
        return any((other.stream.epoch, other.highest) > reached for other in self._writer.lines)
