"""Merges a group's lines into one stream in sequence order."""

from flex_schemas.records import Malformed
from flex_schemas.records.journal import GapEntry, GroupReport, JoinEntry, LineReport, ResetEntry
from flex_streams.sequencer._copies import Copies
from flex_streams.sequencer._entry_writer import EntryWriter
from flex_streams.sequencer._epochs import (
    WILD_JUMP,
    has_caught_up,
    has_restarted,
    is_misnumbered,
    is_new_epoch,
    is_straggler,
    may_be_an_echo,
    weigh_suspects,
    went_back,
)
from flex_streams.sequencer._outbox import NEVER
from flex_streams.sequencer._stream import Arrival, Line, Stream, digest_of
from flex_streams.sequencer._unnumbered import Unnumbered

_MOST_HELD = 200_000
_MOST_FAULTS_HELD = 1000
_EPOCHS_KEPT = 8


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
        if (
            line.stream is stream
            and not line.suspects
            and not (stream.epoch and is_new_epoch(self.writer, self._streams))
        ):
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
            if line.stream is not self.current and has_caught_up(self.writer, self.current, arrival):
                line.join(self.current)
            if self._take_straggler(arrival):
                return
            if line.stream is self.current and went_back(self.writer, self.current, arrival):
                self._suspect(arrival)
                return
        self._merge(line.stream, arrival)

    def _take_straggler(self, arrival: Arrival) -> bool:
        line, highest = arrival.line, arrival.line.highest
        if line.stream is not self.current or not is_straggler(self.writer, self._streams, arrival):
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
            if stream is self.current and may_be_an_echo(self.writer, self._streams, arrival):
                self._unnumbered.say_it_may_be_old(arrival.line)
            self.writer.release_arrival(stream, arrival, stream is not self.current)

    def _give_up(self, stream: Stream) -> None:
        """Declare the first hole, and send on what waited behind it."""
        out, label, first = self.out, self.writer.label, stream.lowest_held()
        if first.fault is not None and self._has_a_suspect_twin(first):
            self.writer.malformed(stream.epoch, stream.pop_lowest(), False)
        elif first.sequence == stream.next:
            self.writer.malformed(stream.epoch, stream.pop_lowest(), True)
            stream.give_up(first.sequence)
        elif first.sequence - first.after > WILD_JUMP and is_misnumbered(self.writer, stream, first):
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

    def _suspect(self, arrival: Arrival) -> None:
        """New frames with old numbers are a restart. Repeats, or one stray, wait for what follows."""
        line = arrival.line
        line.suspects.append(arrival)
        certain, wait = weigh_suspects(self.writer, self.current, arrival)
        line.suspects_due = self.out.wake_at(min(line.suspects_due, self.out.now + wait))
        if certain or len(line.suspects) > _MOST_HELD:
            self._restart()

    def _judge_suspects(self, line: Line) -> None:
        if has_restarted(self.writer, self.current, line):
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
