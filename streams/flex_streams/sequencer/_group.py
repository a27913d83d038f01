"""Merges a group's lines into one stream in sequence order."""

from flex_schemas.records import Malformed
from flex_schemas.records.journal import GapEntry, GroupReport, JoinEntry, LineReport, ResetEntry
from flex_streams.sequencer._copies import Copies
from flex_streams.sequencer._entry_writer import EntryWriter, is_a_health_check
from flex_streams.sequencer._outbox import NEVER
from flex_streams.sequencer._ranges import index_of, take_out
from flex_streams.sequencer._stream import Arrival, Line, Stream, digest_of
from flex_streams.sequencer._unnumbered import LONGEST_DELAY, Unnumbered, is_about_an_issue

_MOST_HELD = 200_000
_MOST_FAULTS_HELD = 1000
_EPOCHS_KEPT = 8
#: After a restart, how long another line may still be delivering the epoch before, in milliseconds.
_LONGEST_LAG = 60_000
#: A group that goes on with its numbers shows so within this time, by a health check if nothing else.
_NEXT_CHECK = 65_000
#: A health check that comes this long after the last is the next, though its bytes are those of an old one.
_CHECK_DUE = 59_000
#: A number further ahead than this, on a message already published, is a damaged number.
_WILD_JUMP = 10


class Group:
    """`late_join`: a first frame within this many milliseconds of listening means that we came in late."""

    def __init__(self, writer: EntryWriter, copies: Copies, late_join: int) -> None:
        self.writer = writer
        self.out = writer.out
        self.current = Stream(0, self.out.now)
        self._streams = [self.current]
        self._copies = copies
        self._unnumbered = Unnumbered(writer, copies)
        self._late_join = late_join
        self._resumed_after = 0
        self._by_reboots: dict[int, Stream] = {}
        self._has_unnumbered = False
        # Damaged frames with no number wait, to see whether every line has one.
        self._faults: list[Arrival] = []
        self._fault_lines: set[str] = set()

    def add_line(self, name: str) -> Line:
        line = Line(name, self._streams[0])
        line.highest = self._resumed_after
        self.writer.lines.append(line)
        return line

    def resume(self, epoch: int, next_sequence: int) -> None:
        """Carry on from where another writer stopped."""
        self.current.epoch = epoch
        self.current.next = next_sequence
        self._resumed_after = next_sequence - 1

    @property
    def streams(self) -> list[Stream]:
        """The epochs that are kept, oldest first."""
        return self._streams

    def place_in(self, stream: Stream, arrival: Arrival) -> None:
        """Take a frame whose epoch is known."""
        self._merge(stream, arrival)

    def offer(
        self, line: Line, sequence: int, frame: bytes | None, tags: tuple[str, ...], received_ns: int
    ) -> None:
        """Take a sound numbered frame. `frame` is None for one that is skipped."""
        stream = self.current
        self.writer.hear(line)
        line.latest = sequence
        if sequence > line.highest + 1:
            line.skip_to(sequence)
            line.skipped_at = self.out.now
        if line.stream is stream and not line.suspects and not (stream.epoch and self._is_new_epoch()):
            if sequence == stream.next and not stream.held:
                line.highest = sequence
                stream.next = sequence + 1
                self.writer.credit(line)
                self.writer.release(stream, line, sequence, frame, tags, received_ns, False)
                return
            is_a_copy = line.highest < sequence < stream.next and not (
                stream.gaps and stream.misses(sequence)
            )
            if is_a_copy and stream.agrees(sequence, digest_of(frame)):
                line.highest = sequence
                self.writer.copy(stream, line, sequence, frame, True)
                return
        self._place(Arrival(line, sequence, frame, tags, received_ns, self.out.now))

    def offer_unnumbered(
        self, line: Line, frame: bytes | None, tags: tuple[str, ...], received_ns: int
    ) -> None:
        self.writer.hear(line)
        if frame is None:
            self.out.skipped += 1
            self.out.count_tags(tags)
            return
        self._has_unnumbered = True
        self._unnumbered.offer(
            Arrival(line, 0, frame, tags, received_ns, self.out.now), frame, self.current.epoch
        )

    def offer_fault(self, line: Line, sequence: int, fault: Malformed, received_ns: int) -> None:
        """Take a damaged frame. `sequence` is what it seems to say, or 0."""
        behind = line.stream is not self.current and not self.writer.binary
        if behind and 0 < sequence <= self.current.next and not line.highest < sequence < line.stream.next:
            line.join(self.current)  # the number fits the new epoch, and is none that it owes of the old
        stream = line.stream
        self.writer.hear(line)
        believable = sequence <= max(line.highest + 1, stream.next)
        arrival = Arrival(line, sequence if believable else 0, None, (), received_ns, self.out.now)
        arrival.fault = fault
        arrival.token = self._copies.token(fault.raw, line.name, self.out.now)
        line.highest = max(line.highest, arrival.sequence)
        unnumbered = not sequence and self._has_unnumbered and len(self._faults) < _MOST_FAULTS_HELD
        if unnumbered and (arrival.token or self._faults):
            self._fault_lines.add(line.name)
        if not arrival.token:
            self.out.duplicates += 1
        elif unnumbered:
            self._faults.append(arrival)
            self.out.wake_at(arrival.at + self.writer.wait)
        elif arrival.sequence >= stream.next and arrival.sequence not in stream.held:
            self._hold(stream, arrival)  # it keeps the place until another line gives a sound copy
        else:
            self.writer.malformed(stream.epoch, arrival, False)

    def follow_reboots(self, line: Line, reboots: int) -> None:
        """Put a line in the epoch that the order feed's own count of restarts names."""
        stream = self._by_reboots.get(reboots)
        if stream is None or stream not in self._streams:
            if self._by_reboots:
                self._restart()
            stream = self._by_reboots[reboots] = self.current
        line.reboots = reboots
        if line.stream is not stream:
            line.stream, line.highest = stream, 0

    def repair(self, sequence: int, frame: bytes | None, heard_ns: int) -> None:
        """Take another host's frame, if it fills a gap in the epoch that was running when it was heard."""
        stream = self._running_at(heard_ns)
        if stream.misses(sequence):
            stream.fill(sequence)
            self.writer.release(stream, Line("repair", stream), sequence, frame, (), heard_ns, True)
        else:
            self.out.duplicates += 1

    def extend(self, sequence: int, heard_ns: int) -> None:
        """Another host has heard this number, so stop waiting for it and for all before it."""
        out, stream = self.out, self._running_at(heard_ns)
        out.duplicates += 1
        if stream is not self.current or heard_ns // 1_000_000 > out.now + self.writer.wait:
            return
        while stream.held and sequence >= stream.next:
            self._give_up(stream)
        if sequence >= stream.next:
            label, mode = self.writer.label, self.writer.mode
            out.add(GapEntry(out.position, out.now, label, stream.epoch, stream.next, sequence, mode))
            stream.give_up(sequence)

    def _running_at(self, time_ns: int) -> Stream:
        stream = self._streams[0]
        for later in self._streams[1:]:
            if later.began - self.writer.wait <= time_ns // 1_000_000:
                stream = later
        return stream

    def deadline(self) -> int:
        since = self._faults[0].at if self._faults else NEVER
        since = min(since, self._unnumbered.waiting_since())
        for stream in self._streams:
            since = min(since, stream.waiting_since())
        due = NEVER if since == NEVER else since + self.writer.wait
        for line in self.writer.lines:
            due = min(due, line.suspects_due, line.down_at)
        return due

    def expire(self, limit: int) -> None:
        """Stop waiting for whatever is due by `limit`."""
        for line in self.writer.lines:
            if line.suspects and line.suspects_due <= limit:
                self._judge_suspects(line)
        for stream in self._streams:
            while stream.held and stream.waiting_since() + self.writer.wait <= limit:
                self._give_up(stream)
        self._unnumbered.expire(limit, self.current.epoch)
        if self._faults and self._faults[0].at + self.writer.wait <= limit:
            lost = len(self._fault_lines) >= len([line for line in self.writer.lines if line.up])
            for arrival in self._faults:
                self.writer.malformed(self.current.epoch, arrival, lost)
            self._faults, self._fault_lines = [], set()
        for line in self.writer.lines:
            if line.down_at <= min(limit, self.out.now):
                self.writer.line_down(line)

    def waiting(self) -> int:
        held = len(self._unnumbered.waiting) + sum([len(stream.held) for stream in self._streams])
        return held + len(self._faults) + sum([len(line.suspects) for line in self.writer.lines])

    def report(self) -> GroupReport:
        lines = [
            LineReport(
                line.name, line.up, line.frames, line.first_copies, line.last_heard if line.frames else None
            )
            for line in self.writer.lines
        ]
        return GroupReport(self.writer.label, self.current.epoch, self.current.next, tuple(lines))

    def _place(self, arrival: Arrival) -> None:
        line = arrival.line
        if line.suspects:
            if arrival.sequence <= line.highest or arrival.sequence == line.suspects[-1].sequence + 1:
                self._suspect(arrival)
                return
            self._clear_suspects(line)  # the line goes on with its old numbers
        if not self.writer.binary:
            if line.stream is not self.current and self._has_caught_up(arrival):
                line.join(self.current)
            if self._take_straggler(arrival):
                return
            if line.stream is self.current and self._went_back(arrival):
                self._suspect(arrival)
                return
        self._merge(line.stream, arrival)

    def _take_straggler(self, arrival: Arrival) -> bool:
        line, highest = arrival.line, arrival.line.highest
        if line.stream is not self.current or not self._is_straggler(arrival):
            return False
        self._merge(self._streams[-2], arrival)
        line.highest = highest
        return True

    def _merge(self, stream: Stream, arrival: Arrival) -> None:
        line, sequence = arrival.line, arrival.sequence
        line.highest = max(line.highest, sequence)
        if sequence < stream.next:
            if stream.misses(sequence):
                stream.fill(sequence)
                self.writer.credit(line)
                self.writer.release_arrival(stream, arrival, True)
            else:
                self.writer.copy(
                    stream, line, sequence, arrival.frame, stream.agrees(sequence, arrival.digest)
                )
            return
        first = stream.held.get(sequence)
        if first is not None and first.fault is None:
            first.confirmed = True
            self.writer.copy(stream, line, sequence, arrival.frame, first.digest == arrival.digest)
            return
        if first is not None:
            arrival.at = first.at
            self.writer.malformed(stream.epoch, first, False)
        self.writer.credit(line)
        self._hold(stream, arrival)

    def _hold(self, stream: Stream, arrival: Arrival) -> None:
        stream.hold(arrival)
        self._drain(stream)
        if len(stream.held) > _MOST_HELD:
            self._give_up(stream)
        if stream.held:
            self.out.wake_at(stream.waiting_since() + self.writer.wait)

    def _drain(self, stream: Stream) -> None:
        while stream.next in stream.held and stream.held[stream.next].fault is None:
            stream.next += 1
            arrival = stream.pop_lowest()
            if stream is self.current and self._may_be_an_echo(arrival):
                self._unnumbered.say_it_may_be_old(arrival.line)
            self.writer.release_arrival(stream, arrival, stream is not self.current)

    def _is_new_epoch(self) -> bool:
        """Whether frames of the epoch before may still come."""
        return len(self._streams) > 1 and self.out.now - self.current.began <= LONGEST_DELAY

    def _may_be_an_echo(self, arrival: Arrival) -> bool:
        """Whether an issue's message in its turn is, byte for byte, one of the epoch before."""
        old = self._streams[-2].digests.get(arrival.sequence) if self._is_new_epoch() else None
        return old == arrival.digest and is_about_an_issue(arrival.frame or b"")

    def _give_up(self, stream: Stream) -> None:
        """Declare the first hole, and send on what waited behind it."""
        out, label, first = self.out, self.writer.label, stream.lowest_held()
        if first.fault is not None and self._has_a_suspect_twin(first):
            self.writer.malformed(stream.epoch, stream.pop_lowest(), False)
        elif first.sequence == stream.next:
            self.writer.malformed(stream.epoch, stream.pop_lowest(), True)
            stream.give_up(first.sequence)
        elif first.sequence - first.after > _WILD_JUMP and self._is_misnumbered(stream, first):
            first.line.highest = first.after
            self.writer.copy(stream, first.line, first.after + 1, stream.pop_lowest().frame, False)
        else:
            if stream.next == 1 and not stream.epoch and first.at - out.listening_since < self._late_join:
                stream.joined_at = first.sequence
                out.add(JoinEntry(out.position, out.now, label, stream.epoch, first.sequence))
            else:
                last = first.sequence - 1
                out.add(
                    GapEntry(out.position, out.now, label, stream.epoch, stream.next, last, self.writer.mode)
                )
            stream.give_up(first.sequence - 1)
        self._drain(stream)

    def _has_a_suspect_twin(self, damaged: Arrival) -> bool:
        """Whether a sound copy waits on another line for a restart to be confirmed."""
        for line in self.writer.lines:
            for one in line.suspects:
                if one.sequence == damaged.sequence and abs(one.at - damaged.at) <= self.writer.wait:
                    return True
        return False

    def _is_misnumbered(self, stream: Stream, arrival: Arrival) -> bool:
        """Whether another line delivered the same message under the number that this line owed."""
        if (
            is_a_health_check(arrival.frame or b"")
            and abs(arrival.at - self.writer.checked_at) > self.writer.wait
        ):
            return False  # one check is much like another, so only their times can pair them
        return not arrival.confirmed and stream.digests.get(arrival.after + 1) == arrival.digest

    def _is_straggler(self, arrival: Arrival) -> bool:
        """Whether a frame that is out of turn in the new numbering was delayed from the epoch before."""
        new, line, sequence = self.current, arrival.line, arrival.sequence
        if not self._is_new_epoch():
            return False
        old = self._streams[-2]
        if old.misses(sequence):
            return sequence > new.next + _WILD_JUMP
        held = new.held.get(sequence)
        in_new = new.digests.get(sequence) == arrival.digest or (held and held.digest == arrival.digest)
        if in_new or old.digests.get(sequence) != arrival.digest:
            return False
        # The same bytes can come again under the same number, so one in its turn must be owed by its line.
        if sequence == line.highest + 1:
            return len(self.writer.lines) > 1 and take_out(line.owed, sequence)
        is_due = self.out.now - self.writer.checked_at >= _CHECK_DUE
        return not (is_due and sequence > line.highest and is_a_health_check(arrival.frame or b""))

    def _went_back(self, arrival: Arrival) -> bool:
        """Whether a frame may be the first that a line delivers after a restart of the sequence."""
        stream, sequence = self.current, arrival.sequence
        if sequence >= stream.next:
            return False
        if sequence > arrival.line.highest:  # its line missed the old numbers, so only another can show it
            runs = [other.suspects for other in self.writer.lines if other.suspects]
            joins = any([run[0].sequence <= sequence <= run[-1].sequence + 1 for run in runs])  # noqa: C419
            return joins and not (stream.misses(sequence) or stream.agrees(sequence, arrival.digest))
        settled = self.out.now - stream.began > self.writer.wait
        if stream.misses(sequence):
            return sequence < stream.joined_at and settled
        if arrival.line.disputed.get(sequence) == arrival.digest:
            return False
        if not stream.agrees(sequence, arrival.digest):
            # A number that the line has just skipped is a late copy, which differs, and not a new message.
            skipped = arrival.line.skipped[-1:]
            owed = (
                self.out.now - arrival.line.skipped_at <= LONGEST_DELAY and index_of(skipped, sequence) == 0
            )
            return not (owed and sequence >= stream.joined_at and len(self.writer.lines) > 1)
        # A communication start has the same bytes every time, and so may the health checks after it.
        for other in self.writer.lines:
            if other.suspects and other.suspects[-1].sequence in (sequence - 1, sequence):
                return True
        return sequence == 1 and arrival.line.highest > 1 and settled

    def _has_caught_up(self, arrival: Arrival) -> bool:
        """Whether a frame from a line still in an earlier epoch belongs to the current one."""
        line, sequence = arrival.line, arrival.sequence
        old, new = line.stream, self.current
        in_old = old.digests.get(sequence) == arrival.digest
        if in_old and sequence > line.highest and line.frames > 1:
            return False
        if new.digests.get(sequence) == arrival.digest or self.out.now - new.began > _LONGEST_LAG:
            return True
        if sequence <= line.highest:
            return not (in_old or old.misses(sequence))
        if new.next < sequence == line.highest + 1 < old.next:
            return False  # it is the line's next, however it differs from the first copy
        return abs(sequence - new.next) < abs(sequence - max(line.highest, old.next))

    def _suspect(self, arrival: Arrival) -> None:
        """New frames with old numbers are a restart. Repeats, or one stray, wait for what follows."""
        line = arrival.line
        line.suspects.append(arrival)
        several, unanimous = len(line.suspects) > 1, self._is_unanimous()
        if self.current.agrees(arrival.sequence, arrival.digest):
            telling = not self.current.agrees(line.suspects[0].sequence, line.suspects[0].digest)
            certain = unanimous and max([len(other.suspects) for other in self.writer.lines]) > 1
        else:
            telling = several or arrival.sequence == 1 or len(self.writer.lines) == 1
            certain = unanimous and (len(self.writer.lines) > 1 or arrival.sequence == 1)
        wait = self.writer.wait if telling else _NEXT_CHECK
        left = self.writer.checked_at + _NEXT_CHECK - self.out.now
        if several and left > 0:  # one of them may be the health check that is due
            wait = min(wait, max(left, self.writer.wait))
        line.suspects_due = self.out.wake_at(min(line.suspects_due, self.out.now + wait))
        if certain or len(line.suspects) > _MOST_HELD:
            self._restart()

    def _is_unanimous(self) -> bool:
        return all([line.suspects or not line.up for line in self.writer.lines])  # noqa: C419 - a loop in C

    def _judge_suspects(self, line: Line) -> None:
        first, several = line.suspects[0], len(line.suspects) > 1
        went_on = self.current.next > first.after + 1 or bool(self.current.held)
        if all([self.current.agrees(one.sequence, one.digest) for one in line.suspects]):  # noqa: C419
            restarted = not went_on and (several or self._is_unanimous())
        else:
            stray = self._is_misnumbered(self.current, first) or (went_on and first.sequence > 1)
            restarted = several or not stray
        if restarted:
            self._restart()
        else:
            self._clear_suspects(line)

    def _clear_suspects(self, line: Line) -> None:
        suspects, line.suspects, line.suspects_due = line.suspects, [], NEVER
        for arrival in suspects:
            arrival.at = self.out.now
            if arrival is suspects[0] or not self._take_straggler(arrival):
                self._merge(line.stream, arrival)

    def _restart(self) -> None:
        out, old = self.out, self.current
        for stream in self._streams:
            while stream.held:
                self._give_up(stream)
        began = min([line.suspects[0].at if line.suspects else out.now for line in self.writer.lines])
        self.current = Stream(old.epoch + 1, began)
        self._streams = [*self._streams[1 - _EPOCHS_KEPT :], self.current]
        out.add(ResetEntry(out.position, out.now, self.writer.label, self.current.epoch, old.next - 1))
        for line in self.writer.lines:
            if line.suspects or line.stream not in self._streams:
                line.join(self.current)
                self._clear_suspects(line)
