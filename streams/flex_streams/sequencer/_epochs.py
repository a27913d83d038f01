"""Tells which numbering a frame belongs to, as the text feed does not say when its sequence restarts.

`streams` are a group's epochs, oldest first. A suspect is a frame with an old number that may show a restart.
"""

from flex_streams.sequencer._entry_writer import EntryWriter, is_a_health_check
from flex_streams.sequencer._ranges import index_of, take_out
from flex_streams.sequencer._stream import Arrival, Line, Stream
from flex_streams.sequencer._unnumbered import LONGEST_DELAY, is_about_an_issue

#: After a restart, how long another line may still be delivering the epoch before, in milliseconds.
_LONGEST_LAG = 60_000
#: A group that goes on with its numbers shows so within this time, by a health check if nothing else.
_NEXT_CHECK = 65_000
#: A health check that comes this long after the last is the next, though its bytes are those of an old one.
_CHECK_DUE = 59_000
#: A number further ahead than this, on a message already published, is a damaged number.
WILD_JUMP = 10


def is_new_epoch(writer: EntryWriter, streams: list[Stream]) -> bool:
    """Whether frames of the epoch before may still come."""
    return len(streams) > 1 and writer.out.now - streams[-1].began <= LONGEST_DELAY


def may_be_an_echo(writer: EntryWriter, streams: list[Stream], arrival: Arrival) -> bool:
    """Whether an issue's message in its turn is, byte for byte, one of the epoch before."""
    old = streams[-2].digests.get(arrival.sequence) if is_new_epoch(writer, streams) else None
    return old == arrival.digest and is_about_an_issue(arrival.frame or b"")


def is_misnumbered(writer: EntryWriter, stream: Stream, arrival: Arrival) -> bool:
    """Whether another line delivered the same message under the number that this line owed."""
    if is_a_health_check(arrival.frame or b"") and abs(arrival.at - writer.checked_at) > writer.wait:
        return False  # one check is much like another, so only their times can pair them
    return not arrival.confirmed and stream.digests.get(arrival.after + 1) == arrival.digest


def is_straggler(writer: EntryWriter, streams: list[Stream], arrival: Arrival) -> bool:
    """Whether a frame that is out of turn in the new numbering was delayed from the epoch before."""
    new, line, sequence = streams[-1], arrival.line, arrival.sequence
    if not is_new_epoch(writer, streams):
        return False
    old = streams[-2]
    if old.misses(sequence):
        return sequence > new.next + WILD_JUMP
    held = new.held.get(sequence)
    in_new = new.digests.get(sequence) == arrival.digest or (held and held.digest == arrival.digest)
    if in_new or old.digests.get(sequence) != arrival.digest:
        return False
    # The same bytes can come again under the same number, so one in its turn must be owed by its line.
    if sequence == line.highest + 1:
        return len(writer.lines) > 1 and take_out(line.owed, sequence)
    is_due = writer.out.now - writer.checked_at >= _CHECK_DUE
    return not (is_due and sequence > line.highest and is_a_health_check(arrival.frame or b""))


def went_back(writer: EntryWriter, stream: Stream, arrival: Arrival) -> bool:
    """Whether a frame may be the first that a line delivers after a restart of the sequence."""
    sequence = arrival.sequence
    if sequence >= stream.next:
        return False
    if sequence > arrival.line.highest:  # its line missed the old numbers, so only another can show it
        runs = [other.suspects for other in writer.lines if other.suspects]
        joins = any([run[0].sequence <= sequence <= run[-1].sequence + 1 for run in runs])  # noqa: C419
        return joins and not (stream.misses(sequence) or stream.agrees(sequence, arrival.digest))
    settled = writer.out.now - stream.began > writer.wait
    if stream.misses(sequence):
        return sequence < stream.joined_at and settled
    if arrival.line.disputed.get(sequence) == arrival.digest:
        return False
    if not stream.agrees(sequence, arrival.digest):
        # A number that the line has just skipped is a late copy, which differs, and not a new message.
        skipped = arrival.line.skipped[-1:]
        owed = writer.out.now - arrival.line.skipped_at <= LONGEST_DELAY and index_of(skipped, sequence) == 0
        return not (owed and sequence >= stream.joined_at and len(writer.lines) > 1)
    # A communication start has the same bytes every time, and so may the health checks after it.
    for other in writer.lines:
        if other.suspects and other.suspects[-1].sequence in (sequence - 1, sequence):
            return True
    return sequence == 1 and arrival.line.highest > 1 and settled


def has_caught_up(writer: EntryWriter, new: Stream, arrival: Arrival) -> bool:
    """Whether a frame from a line still in an earlier epoch belongs to the current one."""
    line, sequence = arrival.line, arrival.sequence
    old = line.stream
    in_old = old.digests.get(sequence) == arrival.digest
    if in_old and sequence > line.highest and line.frames > 1:
        return False
    if new.digests.get(sequence) == arrival.digest or writer.out.now - new.began > _LONGEST_LAG:
        return True
    if sequence <= line.highest:
        return not (in_old or old.misses(sequence))
    if new.next < sequence == line.highest + 1 < old.next:
        return False  # it is the line's next, however it differs from the first copy
    return abs(sequence - new.next) < abs(sequence - max(line.highest, old.next))


def _is_unanimous(writer: EntryWriter) -> bool:
    return all([line.suspects or not line.up for line in writer.lines])  # noqa: C419 - a loop in C


def weigh_suspects(writer: EntryWriter, stream: Stream, arrival: Arrival) -> tuple[bool, int]:
    """With a line's newest suspect: whether a restart is certain, and how long to wait if it is not."""
    line = arrival.line
    several, unanimous = len(line.suspects) > 1, _is_unanimous(writer)
    if stream.agrees(arrival.sequence, arrival.digest):
        telling = not stream.agrees(line.suspects[0].sequence, line.suspects[0].digest)
        certain = unanimous and max([len(other.suspects) for other in writer.lines]) > 1
    else:
        telling = several or arrival.sequence == 1 or len(writer.lines) == 1
        certain = unanimous and (len(writer.lines) > 1 or arrival.sequence == 1)
    wait = writer.wait if telling else _NEXT_CHECK
    left = writer.checked_at + _NEXT_CHECK - writer.out.now
    if several and left > 0:  # one of them may be the health check that is due
        wait = min(wait, max(left, writer.wait))
    return certain, wait


def has_restarted(writer: EntryWriter, stream: Stream, line: Line) -> bool:
    """What a line's suspects mean once the wait is over."""
    first, several = line.suspects[0], len(line.suspects) > 1
    went_on = stream.next > first.after + 1 or bool(stream.held)
    if all([stream.agrees(one.sequence, one.digest) for one in line.suspects]):  # noqa: C419
        return not went_on and (several or _is_unanimous(writer))
    stray = is_misnumbered(writer, stream, first) or (went_on and first.sequence > 1)
    return several or not stray
