"""Takes the frames of a host that delivers long after it heard them, as when it was cut off from Kafka."""

from itertools import pairwise

from flex_schemas.records.journal import REPAIR_LINE, GapEntry
from flex_streams.sequencer._copies import Copies
from flex_streams.sequencer._group import Group
from flex_streams.sequencer._stream import Arrival, Line, Stream

_MS = 1_000_000
#: Up to this far behind the others, in milliseconds, a host's line is a lagging line like any other.
_LONGEST_LAG = 15_000


class Belated:
    """A frame that others have overtaken fills a hole of the epoch that it was heard in, and does no more."""

    def __init__(self, group: Group, copies: Copies) -> None:
        self._group, self._writer, self._copies = group, group.writer, copies
        #: Where a sequencer took the day over: the time, the epoch, and the number that was due.
        self.resumed = (0, 0, 0)
        #: Lines whose numbers have meant other messages than ours, with the epoch.
        self._estranged: set[tuple[str, int]] = set()

    def offer(
        self, line: Line, sequence: int | None, frame: bytes | None, tags: tuple[str, ...], heard_ns: int
    ) -> None:
        group, out, heard = self._group, self._writer.out, heard_ns // _MS
        resumed_at, epoch, due = self.resumed
        others = [other.last_heard for other in self._writer.lines if other is not line]
        overtaken = heard + _LONGEST_LAG < max(others, default=0)
        if heard < resumed_at and (epoch or (sequence or 0) < due):
            self._writer.hear(line)
            out.duplicates += 1
        elif sequence is not None and overtaken:
            self._writer.hear(line)
            self._fill(Arrival(line, sequence, frame, tags, heard_ns, out.now))
        elif sequence is not None:
            group.offer(line, sequence, frame, tags, heard_ns)
        elif frame is None or out.now - heard <= self._copies.window // 2:
            group.offer_unnumbered(line, frame, tags, heard_ns)
        else:
            self._writer.hear(line)
            self._take_unnumbered(line, frame, heard_ns, late=overtaken)
        line.last_heard = heard

    def _take_unnumbered(self, line: Line, frame: bytes, heard_ns: int, *, late: bool) -> None:
        if token := self._copies.belated_token(frame, line.name, heard_ns // _MS):
            name = _repairing(line) if late else line.name
            self._writer.message(self._group.current.epoch, None, token, late, name, heard_ns, frame)
        else:
            self._writer.out.duplicates += 1

    def _fill(self, arrival: Arrival) -> None:
        writer, line, sequence, stream = self._writer, arrival.line, arrival.sequence, self._epoch_of(arrival)
        if line.stream is not stream:
            line.join(stream)
        highest, line.highest = line.highest, max(line.highest, sequence)
        if (line.name, stream.epoch) in self._estranged:
            writer.out.duplicates += 1
        elif stream.misses(sequence):
            stream.fill(sequence)
            repair = Line(_repairing(line), stream)
            writer.release(stream, repair, sequence, arrival.frame, arrival.tags, arrival.received_ns, True)
        elif sequence >= stream.next or stream.agrees(sequence, arrival.digest):
            self._group.place_in(stream, arrival)
        else:
            # It may have heard a restart that the others missed. Then what it has filled is not all.
            self._estranged.add((line.name, stream.epoch))
            writer.copy(stream, line, sequence, arrival.frame, False)
            if sequence <= highest:
                out = writer.out
                out.add(
                    GapEntry(
                        out.position, out.now, writer.label, stream.epoch, sequence, highest, writer.mode
                    )
                )

    def _epoch_of(self, arrival: Arrival) -> Stream:
        for stream, later in pairwise(self._group.streams):
            if stream.epoch >= arrival.line.stream.epoch and not self._is_after(arrival, stream, later):
                return stream
        return self._group.current

    def _is_after(self, arrival: Arrival, stream: Stream, later: Stream) -> bool:
        """Whether a frame came after a restart, which the others may have noticed only some time after."""
        sequence, since = arrival.sequence, arrival.received_ns // _MS - later.began
        if since > self._writer.wait:
            return True
        fits_old, fits_new = (one.agrees(sequence, arrival.digest) for one in (stream, later))
        if arrival.line.stream is stream and sequence <= arrival.line.highest and not stream.misses(sequence):
            return (sequence == 1 or not fits_old) and (fits_new or later.misses(sequence))
        return since >= -self._writer.wait and fits_new and not fits_old


def _repairing(line: Line) -> str:
    return f"{line.name.rpartition('/')[0]}/{REPAIR_LINE}"
