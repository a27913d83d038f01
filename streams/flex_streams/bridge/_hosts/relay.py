"""A host's publishing half: `flex.heard` to the sequencer, and on to Kafka while this host leads."""

import json
import logging
import time
import zlib
from collections.abc import Callable, Sequence
from contextlib import ExitStack, suppress

import msgspec
from confluent_kafka import Message

from flex_schemas import jst
from flex_schemas.capture import Block, Datagram
from flex_schemas.records import Source
from flex_schemas.records.journal import Entry, day_of_position
from flex_streams.bridge._disk.recording import Extent
from flex_streams.bridge._disk.state import State
from flex_streams.bridge._errors import BridgeError, Displaced
from flex_streams.bridge._hosts.admission import Admission
from flex_streams.bridge._hosts.batch import Sender, decode_batch, shared, terms_of
from flex_streams.bridge._hosts.election import Election
from flex_streams.bridge._hosts.forwarder import Forwarder
from flex_streams.bridge._hosts.home import Home
from flex_streams.bridge._hosts.merged import MergedRecording
from flex_streams.bridge._hosts.merger import Merger
from flex_streams.bridge._hosts.replica import Replica
from flex_streams.bridge._publishing.claim import claim_after, claim_in, claim_key
from flex_streams.bridge._publishing.relaying import BUSY_SECONDS, IDLE_SECONDS, BaseRelay
from flex_streams.bridge._publishing.tail import Tail, read_tail
from flex_streams.bridge._publishing.takeover import Anchor
from flex_streams.bridge._publishing.writer import FeedWriter
from flex_streams.bridge._receiving.backlog import Backlog
from flex_streams.bridge._receiving.intake import Intake
from flex_streams.kafka import RawReader, Received, Topic, TopicReader, ensure_topics
from flex_streams.kafka._clients import sharing_connections
from flex_streams.settings import Settings

_log = logging.getLogger(__name__)

#: Long enough for a running host to send two batches.
_PROBATION_SECONDS = 3
#: A feed whose journal is empty gets no more of an old recording than this.
_MOST_DAYS_UNASKED = 7


class HostRelay(BaseRelay):
    """`recorded` is what earlier processes left. `check` raises once it is time to give up."""

    def __init__(
        self,
        settings: Settings,
        state: State,
        home: Home,
        recorded: Sequence[Extent],
        intake: Intake,
        backlog: Backlog,
        merged: MergedRecording,
        observe: Callable[[Sequence[Entry]], None],
        check: Callable[[], None],
    ) -> None:
        super().__init__(shared(settings), state, check)
        self._host, self._home = settings.bridge.host or "", home.name
        sender = Sender(self._host, zlib.crc32(self._home.encode()), time.time_ns(), terms_of(settings))
        self.forwarder = Forwarder(settings, state.feed, sender, intake, backlog, check)
        self._feed, self._anchor_key = state.feed, f"anchor/{state.feed}"
        self._recorded, self._sound_from_ns = recorded[-_MOST_DAYS_UNASKED:], home.sound_from_ns
        self._intake, self._merged, self._observe = intake, merged, observe
        self._admission = Admission(state.feed, sender, settings.rules.clock_skew_seconds)
        self._merger = Merger(settings)
        self._replica = Replica(self._settings, state.feed, None)
        self._readers = ExitStack()
        self._source = Source.UNKNOWN
        self._batches = self._since_ns = 0
        self._probation_ends: float | None = None

    @property
    def position(self) -> int | None:
        known = self._replica.journalled
        return max(super().position or 0, known.position if known else 0) or None

    @property
    def waiting_since(self) -> float | None:
        return min(filter(None, [super().waiting_since, self.forwarder.waiting_since]), default=None)

    @property
    def progress(self) -> object:
        """Not the journal's, which other hosts keep moving, until our own datagrams are in the log."""
        if self.forwarder.finished.is_set():
            return super().position
        return self.forwarder.sent, self._batches * (not self._admission.admitted)

    def run(self, first_run: int) -> None:
        """Until Kafka has all that this host heard, and if it leads, all that follows from that."""
        with self._readers:
            try:
                self._retrying(self._connect)
                self._patient, self.hindrance = True, "catching up"
                self._state = State(self._feed, self._state.clock, first_run, 1)
                self._save_state()
                while not self.forwarder.finished.is_set():
                    self._retrying(self._turn)
                if self.writer:
                    self._retrying(lambda: self._catch_up(None))
                    self._if_leading(FeedWriter.flush)
            finally:
                self._step_down()

    @sharing_connections()
    def _connect(self) -> None:
        kafka, feed, keep = self._settings.kafka, self._feed, self._readers.enter_context
        self._readers.close()
        self._prepare_topics()
        ensure_topics(kafka, [Topic.HEARD], every_one=True)
        self._journal = keep(TopicReader(kafka, Topic.JOURNAL, key=feed, from_start=False))
        self._marks = keep(RawReader(kafka, Topic.MARKS))
        self._heard = keep(RawReader(kafka, Topic.HEARD, key=feed))
        self._election = Election(self._host, self._home, None, time.monotonic())
        self._take_marks(list({message.key(): message for message in self._marks.to_end()}.values()))
        self._election.has_seen_a_leader = False
        if tail := read_tail(kafka, feed, flags=False):
            self._judge_tail(feed, tail)
            self._replica.confirm(tail.entry)
            self._source, self._since_ns = tail.source, jst.ns_at(day_of_position(tail.entry.position))
            if self._wall:
                self._heard.seek_time(jst.to_datetime(self._since_ns - self._merger.memory_ns))
        self._live_since_ns = time.time_ns()
        ((_, self._live_from),) = self._heard.end_offsets().items()

    def _judge_tail(self, feed: str, tail: Tail) -> None:
        super()._judge_tail(feed, tail)
        refusal = f"the host {self._host} cannot join the feed {feed}: "
        if json.loads(tail.profile).get("production") and not self._settings.production:
            raise BridgeError(refusal + "it is a production feed, and these settings are not production's")
        if tail.source is Source.LIVE and not (self._wall or self._settings.bridge.allow_replay):
            raise BridgeError(refusal + "it holds live data, and --clock feed is for replays and simulations")

    def _turn(self) -> None:
        self._check()
        if is_held_up := self._replica.is_full and not self.writer:
            time.sleep(IDLE_SECONDS)
        else:
            is_busy = self.writer and self.writer.pending
            self._take_batches(self._heard.poll(BUSY_SECONDS if is_busy else IDLE_SECONDS))
        self._if_leading(FeedWriter.poll)
        self._watch_leader(self._journal.poll(0), self._marks.poll(0))
        has_read_all = min(self._heard.positions.values()) >= self._live_from
        if has_read_all and not self._admission.admitted:
            self._seek_admission()
        if (has_read_all or is_held_up) and not self.writer and self._is_due(is_held_up):
            with suppress(Displaced):  # another host was as quick
                self._take_the_lead()
        if self.forwarder.has_caught_up and (self.writer or self._election.has_seen_a_leader):
            self.hindrance = None
        tracker = self._replica.tracker
        self._tell_gaps(tracker, delivered=(self.position or 0) >= tracker.changed_at)

    def _seek_admission(self) -> None:
        now = time.monotonic()
        if self._probation_ends is None:
            self._probation_ends = now + _PROBATION_SECONDS * self._admission.has_doubts(time.time_ns())
        if now >= self._probation_ends:
            self._admission.admitted = True
            first = max(self._since_ns, self._sound_from_ns), 0
            self.forwarder.begin(self._recorded, *max(self._merger.sent_by(self._host), first))
            _log.info("joined the feed %s as the host %s", self._feed, self._host)

    def _take_batches(self, messages: Sequence[Message]) -> None:
        datagrams: list[Datagram] = []
        passed = self._merger.passed
        for message in messages:
            if (batch := decode_batch(message.value() or b"")) is None:
                _log.warning("passed %s offset %s: no host wrote it", self._heard.name, message.offset())
                continue
            after_ns = self._live_since_ns if (message.offset() or 0) >= self._live_from else None
            self._admission.see(batch, time.time_ns(), written_after_ns=after_ns)
            if self._admission.is_kin(batch):
                datagrams += self._merger.take(batch)
            if len(datagrams) > 2000:
                self._sequence(datagrams)
                datagrams = []
        self._batches += len(messages)
        self._sequence(datagrams)
        if passed := (self._merger.passed - passed) * self._admission.admitted:
            _log.warning("passed %s datagrams that came after their JST day had ended", f"{passed:,}")

    def _sequence(self, datagrams: list[Datagram]) -> None:
        if self._wall and datagrams and datagrams[0].time_ns < self._since_ns:
            datagrams = [one for one in datagrams if one.time_ns >= self._since_ns]
        if datagrams:
            self._merged.write(datagrams)
            entries = self._replica.feed(Block.of(datagrams))
            self._observe(entries)
            self._intake.deadline_ms = self._replica.sequencer.next_deadline_ms
            self._publish(entries)

    def _publish(self, entries: list[Entry]) -> None:
        source = self._replica.sequencer.source or self._source
        self._if_leading(lambda writer: self._write(writer, entries, source))

    def _if_leading(self, step: Callable[[FeedWriter], None]) -> None:
        try:
            if self.writer:
                step(self.writer)
        except Displaced as error:
            _log.warning("%s; this host now follows", error)
            self._step_down()

    def _watch_leader(self, records: Sequence[Received], marks: Sequence[Message]) -> None:
        self._take_marks(marks)  # first, as an anchor needs the blocks that the records let go
        for received in records:
            self._election.see_writing(time.monotonic())
            if received.record and received.record.entries:
                self._replica.confirm(received.record.entries[-1])

    def _take_marks(self, messages: Sequence[Message]) -> None:
        for message in messages:
            key, value = message.key(), message.value()
            if key == claim_key(self._feed).encode():
                if (claim := claim_in(message)) is None or claim.holds:
                    self._election.see_claim(claim, time.monotonic())
            elif key == self._anchor_key.encode() and not self.writer:
                with suppress(msgspec.DecodeError):  # we set our own when we come to lead
                    if (anchor := msgspec.json.decode(value or b"", type=Anchor)) != self._replica.anchor:
                        self._replica.adopt(anchor)

    def _is_due(self, is_held_up: bool) -> bool:
        """A host that cannot reach the log's end until someone leads has sent nothing yet."""
        since = 0.0 if is_held_up and not self._admission.admitted else self.forwarder.connected_since
        return self._election.is_due(time.monotonic(), since, self._merger.connected())

    @sharing_connections()
    def _take_the_lead(self) -> None:
        # Reading to the end shows that the silence is the leader's and not a broker's.
        self._watch_leader(list(self._journal.to_end()), list(self._marks.to_end()))
        if not self._is_due(self._replica.is_full):
            return
        claim = claim_after(self._election.claim, self._home, self._host)
        with ExitStack() as failing:
            writer = FeedWriter(self._settings, self._feed, claim, self._check, live=True)
            failing.callback(writer.close)
            tail = read_tail(self._settings.kafka, self._feed)
            self._take_marks(list(self._marks.to_end()))
            if tail:
                self._judge_tail(self._feed, tail)
                self._catch_up(tail.entry)
            failing.pop_all()
        anchor, entries = self._replica.anchor, self._replica.go_on_from(tail)
        if self._replica.anchor is not anchor:
            _log.warning("the journal of %s did not come from these hosts; going on from its end", self._feed)
            writer.mark(self._anchor_key, msgspec.json.encode(self._replica.anchor))
        self.writer, self.forwarder.leads_since_ns = writer, time.time_ns()
        _log.info("this host leads the feed %s", self._feed)
        self._publish(entries)

    def _catch_up(self, entry: Entry | None) -> None:
        """Read the log until it is past an entry, or to its end."""
        if entry and self._replica.has_passed(entry):
            return
        for message in self._heard.to_end():
            self._check()
            self._take_batches([message])
            if entry and self._replica.has_passed(entry):
                return

    def _step_down(self) -> None:
        writer, self.writer, self.forwarder.leads_since_ns = self.writer, None, 0
        if writer:
            writer.close()
