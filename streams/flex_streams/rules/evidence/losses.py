"""Makes holes of all that can keep a message from us, and of all that can make one false."""

from flex_schemas import jst, wire
from flex_schemas.records import Control, DoubtReason, GroupState, Mode, Subject
from flex_schemas.records import journal as entries
from flex_schemas.wire.layouts import DC1
from flex_streams.rules._tags import BY_BODY, key_of
from flex_streams.rules._time import DAY, NEVER
from flex_streams.rules.evidence.facts import Mark
from flex_streams.rules.evidence.holes import TAINTS, Cause, Hole
from flex_streams.rules.evidence.places import BEYOND, Place
from flex_streams.rules.evidence.record import Evidence

HEALTH, UNREADABLE = "Health", "Unreadable"
#: Checks come a minute apart, so a loss found sooner than this after one cannot have held the next.
_EARLIEST_CHECK = 55_000
_CHECK_INTERVAL = 60_000
_LONGEST_FRAME = 200


class Losses:
    """Each `on_` method takes a journal entry, and returns the source of the doubts that it can cause."""

    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._clock, self._holes = evidence.clock, evidence.holes

    def on_gap(self, entry: entries.GapEntry) -> str:
        return self._lose(Cause.GAP, entry.group, entry.epoch, entry.first, entry.last).id

    def note_other_traffic(self, label: str) -> None:
        """Numbers have passed with neither a message nor a gap."""
        evidence, carrier = self._evidence, self._evidence.carrier(label)
        if carrier.other_traffic or not evidence.stream(label).last_numbered_at:
            return
        if not any(hole.cause is Cause.JOURNAL for hole in self._holes.on(label)):
            carrier.other_traffic = evidence.changed = True

    def on_join(self, entry: entries.JoinEntry) -> str:
        return self._lose(Cause.JOIN, entry.group, entry.epoch, 1, entry.sequence - 1).id

    def join_unnumbered(self, label: str, at: int) -> None:
        midnight, first = self._evidence.terms.midnight, Place(self._evidence.terms.day_number)
        self._add(Hole(Cause.JOIN, label, midnight, at, first, first, certain=True))
        self.open_anyway(label)

    def on_fill(self, entry: entries.FillEntry) -> str:
        place = Place(self._evidence.terms.day_number, entry.epoch, entry.sequence)
        if hole := self._holes.holding(entry.group, place):
            self._holes.fill(hole, place)
            self._evidence.changed = True
        return ""

    def on_malformed(self, entry: entries.MalformedEntry) -> str:
        label, at = entry.group, entry.received_ns // 1_000_000
        if label is None:
            return ""
        if entry.sequence:
            if entry.lost:
                return self._lose(Cause.UNREADABLE, label, entry.epoch, entry.sequence, entry.sequence).id
            hole = self._holes.holding(
                label, Place(self._evidence.terms.day_number, entry.epoch, entry.sequence)
            )
            return hole.id if hole else ""
        if entry.lost:
            return self.span(Cause.UNREADABLE, label, self._clock.now, certain=True).id
        stream, terms = self._evidence.stream(label), self._evidence.terms
        beside = at - (stream.last_message_at or 0) <= terms.reorder and stream.last_line != entry.line
        raw = entry.fault.raw[:_LONGEST_FRAME]
        if (
            raw.startswith(DC1)
            and stream.closed_at is None
            and not (beside and self._may_be_last(label, raw))
        ):
            stream.unreadable = (raw, at)
            self._clock.set_once(UNREADABLE, label, at + terms.gap_wait)  # another line may yet bring it
        return ""

    def on_sound(self, label: str) -> None:
        """A sound frame has come soon after one that could not be read."""
        stream = self._evidence.stream(label)
        if stream.unreadable and self._may_be_last(label, stream.unreadable[0]):
            stream.unreadable = None

    def unreadable_due(self, label: str) -> None:
        stream = self._evidence.stream(label)
        if stream.unreadable:
            self.span(Cause.UNREADABLE, label, stream.unreadable[1])
            stream.unreadable = None

    def _may_be_last(self, label: str, raw: bytes) -> bool:
        """Whether damaged bytes may be the latest message. A number or a batch's count would show if not."""
        evidence = self._evidence
        if not evidence.carrier(label).unnumbered_on or evidence.batches.running_on(label):
            return True
        return sum(a != b for a, b in zip(raw, evidence.stream(label).last_frame, strict=False)) <= 1

    def on_reset(self, entry: entries.ResetEntry) -> str:
        stream, first = (
            self._evidence.stream(entry.group),
            Place(self._evidence.terms.day_number, entry.epoch),
        )
        for hole in self._holes.on(entry.group):
            if hole.lasts and hole.cause is Cause.SILENCE:
                self._holes.confirm(hole)
        hole = Hole(
            Cause.RESTART, entry.group, self._since(entry.group), entry.at, stream.place, first, False, True
        )
        stream.restart(first)
        self._evidence.batches.restart(entry.group)
        return self._add(hole).id

    def on_rejoin(self, entry: entries.RejoinEntry) -> str:
        self.deaf(Cause.AWAY, entry.at, entry.since)
        return ""

    def on_overflow(self, entry: entries.OverflowEntry) -> str:
        self.deaf(Cause.OVERFLOW, entry.at, entry.at)
        return ""

    def deaf(self, cause: Cause, until: int, since: int) -> None:
        """This host heard nothing for a while, of any group that may have been sending."""
        evidence, terms = self._evidence, self._evidence.terms
        begun = until >= jst.ms_at(terms.current_day, terms.profile.timetable.start)
        for label in evidence.labels():
            stream = evidence.groups.streams.get(label)
            if stream and stream.closed_at is not None and until < terms.midnight + DAY:
                stream.away_since = stream.away_since or max(since, stream.closed_at)
            elif (stream and stream.last_message_at) or (begun and evidence.is_expected(label)):
                self.span(cause, label, until)

    def lose_journal(self) -> list[str]:
        """Part of our own journal is lost, and with it messages of any group up to the next entry."""
        lasting = {hole.group: hole for hole in self._holes if hole.cause is Cause.JOURNAL and hole.lasts}
        labels = self._evidence.labels()
        return [(lasting.get(one) or self.span(Cause.JOURNAL, one, NEVER, certain=True)).id for one in labels]

    def on_first_message(self, label: str) -> None:
        """A group's first message today is not its start."""
        resumed = self._evidence.stored.journal_resumed_at
        if resumed >= self._evidence.terms.midnight and not self._holes.on(label):
            first = Place(self._evidence.terms.day_number)
            self._add(
                Hole(Cause.JOURNAL, label, self._evidence.terms.midnight, resumed, first, first, certain=True)
            )

    def resume_journal(self, at: int) -> None:
        self._evidence.stored.journal_resumed_at = at
        for label in self._evidence.labels():
            self.end(label, (Cause.JOURNAL,), at)

    def on_mismatch(self, entry: entries.MismatchEntry) -> str:
        """We cannot tell which copy is right, so what either says is in doubt."""
        evidence, label = self._evidence, entry.group
        place = Place(evidence.terms.day_number, entry.epoch, entry.sequence)
        source = evidence.groups.spell(
            f"dispute/{evidence.terms.today}/{label}", entry.at, evidence.terms.episode
        )
        try:
            body = wire.decode(entry.frame, evidence.terms.profile.layout).body
        except wire.MalformedFrame:
            body = None
        if isinstance(body, Subject):
            tag = BY_BODY[type(body)].id
            mark = Mark(tag, DoubtReason.DISPUTED, source, label, place, entry.at, entry.frame)
            day = evidence.days.get(body.business_day)
            issue = day.issues.get(key_of(body)) if day else None
            taken = issue.facts.get(tag) if issue else None
            self.mark(body, mark)
            if taken and (taken.group, taken.place) == (label, place):
                return source
        flag = isinstance(body, Control) and Mode.TEST in {body.mode} ^ {evidence.stream(label).mode}
        until, last = (NEVER, BEYOND) if flag and evidence.terms.profile.production else (entry.at, place)
        self._add(Hole(Cause.DISPUTE, label, entry.at, until, place, last, id=source))
        return source

    def mark(self, body: Subject, mark: Mark) -> None:
        """Doubt one fact. A message for a wrong day may have been meant for the day that is due."""
        evidence, terms = self._evidence, self._evidence.terms
        right = body.business_day in (terms.today, terms.next_day)
        when = body.business_day if right else max(terms.day_due(mark.at), terms.current_day)
        mark.frame = mark.frame if right else b""
        day = evidence.day(when, timely=True)
        if day and (issue := day.mark(key_of(body), mark)):
            evidence.marked.append((day, issue))

    def flag(self, label: str, mode: Mode, place: Place, at: int, *, late: bool) -> None:
        """On a production feed, what comes under a test flag is not data. The flag may have been lost."""
        stream = self._evidence.stream(label)
        if not late:
            self.end(label, (Cause.DISPUTE,) if mode is Mode.TEST else TAINTS, at, place)
        if mode is Mode.TEST and (late or stream.mode is not Mode.TEST):
            since = stream.last_control_at or 0
            hidden = [hole.first for hole in self._holes.on(label) if hole.until >= since and not late]
            first = min([place, *hidden]) if since else Place(place.day)
            self._add(Hole(Cause.TEST, label, at, NEVER, max(first, Place(place.day)), BEYOND))

    def distrust_tests(self) -> None:
        """The feed has become a production one. What it took as a test is mixed with the rest."""
        evidence, now = self._evidence, self._clock.now
        modes = {issue.mode for day in evidence.days.live() for issue in day.issues.values()}
        modes |= {mode for one in evidence.groups.streams.values() for mode in (one.first_mode, one.mode)}
        for label in evidence.labels() if Mode.TEST in modes else ():
            stream = evidence.stream(label)
            until, last = (NEVER, BEYOND) if stream.mode is Mode.TEST else (now, stream.place)
            self._add(Hole(Cause.TEST, label, now, until, Place(), last))

    def health_overdue(self, label: str) -> None:
        stream, now = self._evidence.stream(label), self._clock.now
        interval = self._evidence.terms.health_check
        lost = [hole for hole in self._holes.on(label) if hole.certain and hole.cause is not Cause.SILENCE]
        self._evidence.changed = True
        if lost and stream.state is GroupState.OPEN and lost[-1].until >= now - interval + _EARLIEST_CHECK:
            self._holes.note_check(lost[-1])
            self._clock.set(HEALTH, label, min(lost[-1].until, now) + interval)
        else:
            stream.state = GroupState.SILENT
            self.span(Cause.SILENCE, label, NEVER)

    def end(self, label: str, causes: tuple[Cause, ...], at: int, place: Place | None = None) -> None:
        """A silence that is over lacks its health checks, unless a number shows that they were never sent."""
        terms = self._evidence.terms
        for hole in self._holes.end(label, causes, at, place or Place()):
            self._evidence.changed = True
            last_check = jst.ms_at(terms.today, terms.profile.timetable.end) - _CHECK_INTERVAL
            if hole.cause is Cause.SILENCE and hole.since < last_check - terms.reorder:
                self._holes.confirm(hole)

    def prove(self, label: str, place: Place, at: int) -> None:
        """A number has come, so whatever numbered message the holes before it held is a gap by now."""
        unread = [one for one in self._holes.on(label) if one.cause is Cause.UNREADABLE and not one.certain]
        if sound := [hole for hole in unread if abs(hole.until - at) <= self._evidence.terms.gap_wait]:
            self._holes.forget(sound)  # this is its sound copy, which waited for a restart to be confirmed
            self._evidence.changed = True
        awaiting = self._holes.awaiting_proof(label, place)
        blank = self._evidence.carrier(label).unnumbered_on
        for hole in awaiting:
            lost = blank and hole.certain and hole.cause is Cause.UNREADABLE  # it may have had no number
            if not (hole.lasts or lost):
                self._holes.prove(hole)
                self._evidence.changed = True
        still = any(hole.lasts for hole in awaiting) or any(hole.until > at for hole in unread)
        self._evidence.stream(label).unproved = still

    def span(self, cause: Cause, label: str, until: int, *, certain: bool = False) -> Hole:
        """Anything may be missing between the group's latest message and a time."""
        stream = self._evidence.stream(label)
        stream.unproved = True
        return self._add(Hole(cause, label, self._since(label), until, stream.place, stream.place, certain))

    def open_anyway(self, label: str) -> None:
        """The communication start was among what is lost."""
        stream = self._evidence.stream(label)
        if stream.state is GroupState.WAITING:
            stream.state = GroupState.OPEN
            self._clock.set(HEALTH, label, self._clock.now + self._evidence.terms.health_check)

    def last_numbered(self, label: str, epoch: int) -> int:
        """A numbered message that we lack was sent after this."""
        stream = self._evidence.stream(label)
        times = {0: stream.last_numbered_at, 1: stream.numbered_before_restart}
        return times.get(stream.place.epoch - epoch) or self._evidence.terms.midnight

    def _lose(self, cause: Cause, label: str, epoch: int, first: int, last: int) -> Hole:
        evidence = self._evidence
        start, end = (Place(evidence.terms.day_number, epoch, number) for number in (first, last))
        since, size = self.last_numbered(label, epoch), last - first + 1
        hole = Hole(cause, label, since, self._clock.now, start, end, True, True, size, [(start, end)])
        batch = min((batch.first for batch in evidence.batches.running_on(label)), default=None)
        evidence.stream(label).skip_to(end)
        self.open_anyway(label)
        hole = self._holes.add(hole, within=batch)
        # To judge every issue again for each of thousands of gaps would take minutes.
        evidence.changed |= not hole.growing
        if batch:
            self._holes.note_growth(hole)
        return hole

    def _add(self, hole: Hole) -> Hole:
        self._evidence.changed = True
        return self._holes.add(hole)

    def _since(self, label: str) -> int:
        return self._evidence.stream(label).last_message_at or self._evidence.terms.midnight
