"""Takes journal entries and the passing of time into the evidence."""

from collections.abc import Callable
from datetime import date
from typing import Any

from flex_schemas import jst
from flex_schemas.records import (
    BatchKind,
    Control,
    ControlKind,
    DoubtReason,
    GroupState,
    MessageBody,
    Mode,
    Phase,
    Subject,
    journal,
)
from flex_streams.rules._tags import BP, BY_BODY, is_scheduled, key_of, same_content
from flex_streams.rules._time import DAY, NEVER, Terms
from flex_streams.rules.evidence.brackets import BATCH, SETTLE, Brackets
from flex_streams.rules.evidence.facts import Fact, Mark
from flex_streams.rules.evidence.holes import Cause
from flex_streams.rules.evidence.losses import HEALTH, UNREADABLE, Losses
from flex_streams.rules.evidence.operators import Operators
from flex_streams.rules.evidence.places import Place
from flex_streams.rules.evidence.record import Evidence, Message
from flex_streams.sequencer._unnumbered import LONGEST_DELAY
from flex_streams.settings.profile import FeedProfile

EARLY, DUTY = "Early", "Timetable"
_NOT_OPEN = (GroupState.WAITING, GroupState.CLOSED)
#: So many in a row show that a group has another purpose. One may be ours, with a damaged type.
_FEWEST_SKIPPED = 2
_new = tuple.__new__  # half the cost of calling a named tuple


class Intake:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence, self._clock = evidence, evidence.clock
        self.losses = losses = Losses(evidence)
        self._brackets = brackets = Brackets(evidence)
        self._today = str(evidence.terms.today)
        #: For each kind of entry but messages. Each returns the source of the doubts that it can cause.
        self.entries: dict[type, Callable[[Any], str]] = {
            journal.FillEntry: losses.on_fill,
            journal.GapEntry: losses.on_gap,
            journal.JoinEntry: losses.on_join,
            journal.MalformedEntry: losses.on_malformed,
            journal.MismatchEntry: losses.on_mismatch,
            journal.ResetEntry: losses.on_reset,
            journal.OverflowEntry: losses.on_overflow,
            journal.RejoinEntry: losses.on_rejoin,
            journal.OperatorEntry: Operators(evidence).on_input,
            journal.LineEntry: self._on_line,
            journal.TickEntry: self._on_tick,
            journal.HostsEntry: lambda _: "",
        }
        #: Their names are capitalised, so that they fire before the alarms' of the same millisecond.
        self.deadlines: dict[str, Callable[[str], None]] = {
            BATCH: brackets.due,
            DUTY: self._duties_due,
            EARLY: self._start_overdue,
            HEALTH: losses.health_overdue,
            SETTLE: brackets.settled,
            UNREADABLE: losses.unreadable_due,
        }

    def on_message(self, entry: journal.MessageEntry, body: MessageBody) -> Message:
        evidence, label, late = self._evidence, entry.group, entry.late
        stream = evidence.groups.streams.get(label) or evidence.stream(label)
        at = sent = entry.received_ns // 1_000_000
        if entry.sequence is None:
            place = Place(*stream.place[:3], stream.place.nth + 1)
        else:
            place = _new(Place, (evidence.terms.day_number, entry.epoch, entry.sequence, 0))
        message = Message(entry, body, place, stream)
        if late:
            hole = message.hole = evidence.holes.holding(label, place)
            if not _is_repair(entry):  # whose time is that at which another host heard it
                sent = hole.since if hole else self.losses.last_numbered(label, entry.epoch)
                at = min(at, hole.until) if hole else at
        else:
            if stream.state in _NOT_OPEN:
                self._note_outside(message, at)
            if entry.sequence and entry.sequence > stream.place.sequence + _FEWEST_SKIPPED:
                self.losses.note_other_traffic(label)
            if stream.lagging_since:
                sent, stream.lagging_since = stream.lagging_since, None
            stream.hear(entry, place, at)
            if stream.unreadable:
                self.losses.on_sound(label)
        if isinstance(body, Control):
            self._on_control(message, body, sent, at)
        else:
            self._on_issue(message, body, Fact(entry.frame, label, place, sent, at, entry.line, ""))
        if message.hole:
            self._fill(message)
        if stream.unproved and entry.sequence and place >= stream.place:
            self.losses.prove(label, place, at)
        return message

    def configure(self, profile: FeedProfile, *, changed: bool) -> None:
        if profile.production and not self._evidence.terms.profile.production:
            self.losses.distrust_tests()
        self._evidence.terms = Terms(profile, self._clock.today)
        if changed and self._clock.first_heard is not None:
            self._arm()

    def end_day(self, next_entry_at: int) -> None:
        """Tomorrow's numbers begin again, so they can show nothing of today."""
        evidence, terms = self._evidence, self._evidence.terms
        for batch in [batch for batch in evidence.batches if not batch.ended]:
            self._brackets.end(batch)
        for label in evidence.labels():
            lasting = tuple(cause for cause in Cause if cause is not Cause.JOURNAL)
            self.losses.end(label, lasting, terms.midnight + DAY - 1, Place(terms.day_number + 1))
        if next_entry_at > terms.close_of(terms.next_day):  # a whole session went unheard
            self.losses.deaf(Cause.AWAY, terms.close_of(terms.next_day) - 1, self._clock.now)

    def begin_day(self, day: date, first_entry_at: int) -> list[str]:
        """Returns `key/day` of each issue record that has expired."""
        evidence, clock, stored = self._evidence, self._clock, self._evidence.stored
        self._forget_retired(day)
        terms = evidence.terms = Terms(evidence.terms.profile, day)
        for name in (HEALTH, EARLY, UNREADABLE):
            clock.take_all(name)
        clock.today, clock.now, clock.listening_since = day, max(clock.now, terms.midnight), first_entry_at
        if clock.first_heard is None:
            clock.first_heard = clock.now = first_entry_at
        self._today = str(day)
        evidence.groups.begin_day(terms.day_number - terms.profile.rules.keep_days)
        evidence.batches.begin_day(day)
        ahead = min((one.head.created_at for one in evidence.days.live() if one.date >= day), default=NEVER)
        over = [hole for hole in evidence.holes if hole.until < ahead]
        evidence.holes.forget([hole for hole in over if terms.day_due(hole.until) < day])
        stored.fallen_due = [duty for duty in stored.fallen_due if duty.business_day >= day]
        self._arm()
        return evidence.days.let_go(terms)

    def _forget_retired(self, day: date) -> None:
        """An undeclared group is gone after a business day with only others heard, or a long pause."""
        evidence, terms = self._evidence, self._evidence.terms
        heard = {label for label, stream in evidence.groups.streams.items() if stream.last_message_at}
        paused = (day - terms.today).days > terms.profile.rules.keep_days
        if paused or (heard and terms.today == terms.current_day):
            heard = set() if paused else heard
            for label in evidence.groups.carriers.keys() - heard - evidence.terms.carries.keys():
                del evidence.groups.carriers[label]
                evidence.holes.forget(evidence.holes.on(label))

    def _on_line(self, entry: journal.LineEntry) -> str:
        stream = self._evidence.stream(entry.group)
        if entry.up and entry.since < entry.at:
            stream.lagging_since = entry.since
        elif stream.state is GroupState.WAITING and stream.last_message_at is None:
            # Traffic that we skip owes health checks too.
            self._clock.set_once(HEALTH, entry.group, self._clock.now + self._evidence.terms.health_check)
        return ""

    def _on_tick(self, entry: journal.TickEntry) -> str:
        """The end of the input is not silence, so only what waits for more input is concluded."""
        if entry.final:
            for batch in [batch for batch in self._evidence.batches if batch.closed and not batch.ended]:
                self._brackets.end(batch)
            for name in (EARLY, UNREADABLE):
                for subject in self._clock.take_all(name):
                    self.deadlines[name](subject)
            if all(stream.closed_at is not None for stream in self._evidence.groups.streams.values()):
                for day in self._clock.take_all(SETTLE):
                    self._brackets.settled(day)
        return ""

    def _note_outside(self, message: Message, at: int) -> None:
        evidence, stream, label = self._evidence, message.stream, message.entry.group
        self.losses.end(label, (Cause.NO_START,), at)
        if stream.away_since is not None:  # its end was not its last word after all
            stream.away_since = None
            self.losses.span(Cause.AWAY, label, at)
        if message.is_start:
            return
        if stream.last_message_at is None:
            self.losses.on_first_message(label)
        unnumbered = stream.unnumbered or message.place.nth
        if stream.closed_at is not None:
            message.after_end = stream.closed_at
            message.outside = not (
                unnumbered and self._clock.now - stream.closed_at <= evidence.terms.reorder
            )
        elif any(
            hole.is_a_loss and hole.until >= evidence.terms.midnight for hole in evidence.holes.on(label)
        ):
            self.losses.open_anyway(label)
        else:
            message.outside = True
            if not stream.early_count:
                stream.early_at = self._clock.now
                self._clock.cancel(HEALTH, label)
                self._clock.set(EARLY, label, self._clock.now + evidence.terms.reorder * bool(unnumbered))
            stream.early_count += 1

    def _start_overdue(self, label: str) -> None:
        """With no numbers, only the time shows that we came in late."""
        stream, terms = self._evidence.stream(label), self._evidence.terms
        self._evidence.changed = True
        at, times = stream.early_at or 0, terms.profile.timetable
        if stream.state is not GroupState.WAITING:
            return
        if stream.unnumbered and at - self._clock.listening_since < terms.health_check:
            return self.losses.join_unnumbered(label, at)
        stream.unstarted = True
        start, end = (jst.ms_at(terms.today, one) for one in (times.start, times.end))
        if self._evidence.is_expected(label) and terms.today == terms.current_day and self._clock.now < end:
            # The start may have been lost, and a silence must not go unnoticed for that.
            self._clock.set(HEALTH, label, max(self._clock.now, start) + terms.health_check)

    def _on_control(self, message: Message, body: Control, sent: int, at: int) -> None:
        evidence, entry, stream = self._evidence, message.entry, message.stream
        label, terms = entry.group, evidence.terms
        if terms.profile.production:
            self.losses.flag(label, body.mode, message.place, at, late=entry.late)
        if not entry.late:
            stream.flag(body.mode, at)
            evidence.groups.mode = evidence.groups.mode if body.mode is Mode.UNKNOWN else body.mode
        if body.control is ControlKind.HEALTH_CHECK and entry.late:
            if due := self._clock.due(HEALTH, label):  # it ends no silence, but shows that none had begun
                self._clock.set(HEALTH, label, max(due, at + terms.health_check))
        elif body.control is ControlKind.HEALTH_CHECK:
            self._change_state(label, at, lambda: stream.check_health(self._clock.now, terms.health_check))
        elif body.phase is None or body.phase is Phase.UNKNOWN:
            return
        elif body.control is ControlKind.COMMUNICATION:
            # A late end counts if nothing has followed it, as when a repair brings the rest of the day.
            if not entry.late or (body.phase is Phase.END and message.place >= stream.place):
                phase = body.phase
                self._change_state(label, at, lambda: stream.communicate(phase, self._clock.now))
        elif not (terms.profile.production and entry.mode is Mode.TEST):
            evidence.carrier(label).batches.add(kind := BatchKind(body.control.value))
            self._brackets.on_bracket(message, kind, body.phase, sent)

    def _change_state(self, label: str, at: int, change: Callable[[], None]) -> None:
        stream = self._evidence.stream(label)
        before = stream.state
        change()
        if stream.state is not before:
            self._evidence.changed = True
            self.losses.end(label, (Cause.SILENCE, Cause.NO_START), at)
        next_check = self._clock.now + self._evidence.terms.health_check
        if stream.state is GroupState.OPEN:
            self._clock.set(HEALTH, label, next_check)
        elif stream.state is GroupState.CLOSED:
            self._clock.cancel(HEALTH, label)
        elif due := self._clock.due(HEALTH, label):
            self._clock.set(HEALTH, label, max(due, next_check))

    def _on_issue(self, message: Message, body: Subject, fact: Fact) -> None:
        evidence, entry, terms = self._evidence, message.entry, self._evidence.terms
        tag, key, when = BY_BODY[type(body)], key_of(body), body.business_day
        if terms.profile.production and entry.mode is Mode.TEST:
            source = evidence.groups.spell(f"test/{terms.today}", fact.at, terms.health_check)
            return self.losses.mark(body, _mark(tag.id, DoubtReason.SET_ASIDE, source, fact, fact.frame))
        carrier = evidence.groups.carriers[entry.group]
        if tag.id not in carrier.tags or (fact.place.nth and carrier.unnumbered_on != terms.day_number):
            carrier.tags.add(tag.id)
            carrier.unnumbered_on = terms.day_number if fact.place.nth else carrier.unnumbered_on
            evidence.changed = True
        if when != terms.today and when != terms.next_day:
            message.misdated = f"misdated/{terms.today}/{when}"
            self.losses.mark(body, _mark(tag.id, DoubtReason.WRONG_DAY, message.misdated, fact))
        if is_scheduled(entry.frame):
            self._brackets.on_scheduled(message, body, tag, key, fact.since if entry.late else fact.at)
        day = evidence.day(when, timely=not message.misdated)
        issue = day.issue(key) if day else None
        if day is None or issue is None:
            message.refused = day.date if day else None
            return
        old = issue.facts.get(tag.id)
        news = old is None or not same_content(old.frame, fact.frame)
        may_be_old = fact.since < fact.at and not entry.late
        if old and (old.group != fact.group or old.place.nth or fact.place.nth or may_be_old):
            newer = self._is_newer(message, body, old, fact, news)
        else:
            newer = old is None or fact.place > old.place
        if newer:
            sequence = entry.token or entry.sequence
            fact.origin = (
                old.origin if old and not news else f"{self._today}/{fact.group}/{entry.epoch}/{sequence}"
            )
            issue.facts[tag.id] = fact
            message.day, message.issue, message.replaced = day, issue, old
            message.news, issue.mode = news or issue.mode is not entry.mode, entry.mode
            if issue.loaded and tag is BP and issue.loaded_over(old) is not issue.in_force:
                message.news = True
            if message.misdated:
                day.mark(key, _mark(tag.id, DoubtReason.WRONG_DAY, message.misdated, fact))
        elif news and message.hole and not _is_repair(entry) and message.stream.closed_at is None:
            # It fills a gap, unless the numbers have begun again. Then it is the newest word of all.
            self.losses.span(Cause.OLD_NUMBER, entry.group, self._clock.now)

    def _is_newer(self, message: Message, body: Subject, old: Fact, new: Fact, differs: bool) -> bool:
        """Of two messages that no number orders, the later to come. If it may be older, that is a doubt."""
        evidence, terms, tag = self._evidence, self._evidence.terms, BY_BODY[type(body)].id
        if old.group != new.group and old.place.day == new.place.day:
            for label in (old.group, new.group):
                evidence.changed |= tag not in evidence.carrier(label).roams
                evidence.carrier(label).roams.add(tag)
        margin = 0 if (old.group, old.line) == (new.group, new.line) else terms.reorder
        if margin and old.group == new.group and not new.place.nth and not _is_repair(message.entry):
            margin = LONGEST_DELAY  # only before a message with no number are we told that its line lags
        if new.since < old.at + margin and old.since < new.at + margin:
            if differs:
                now = self._clock.now
                source = evidence.groups.spell(f"dispute/{terms.today}/{new.group}", now, terms.episode)
                message.unordered = source
                self.losses.mark(body, Mark(tag, DoubtReason.DISPUTED, source, new.group, Place(nth=1), now))
            else:
                new.since = max(new.since, old.since)
        return new.at >= old.at

    def _fill(self, message: Message) -> None:
        hole, evidence = message.hole, self._evidence
        assert hole is not None
        unscheduled = not is_scheduled(message.entry.frame)
        evidence.changed |= evidence.holes.fill(hole, message.place) or unscheduled
        if unscheduled or not hole.missing:
            for batch in [one for one in evidence.batches if one.ended and one.group == hole.group]:
                if batch.last >= hole.first and batch.started_at <= hole.until:
                    self._brackets.end(batch)

    def _arm(self) -> None:
        """Set today's deadlines, but for what fell due before we first listened."""
        clock, grace = self._clock, self._evidence.terms.grace
        clock.take_all(DUTY)
        self._evidence.changed = True
        for duty in self._evidence.duties():
            if duty.due >= (clock.first_heard or 0) and duty.due + grace > clock.now:
                clock.set(DUTY, str(duty.due), duty.due + grace)

    def _duties_due(self, due: str) -> None:
        evidence = self._evidence
        evidence.changed = True
        for duty in [duty for duty in evidence.duties() if duty.due == int(due)]:
            evidence.stored.fallen_due.append(duty)
            stream = evidence.stream(duty.group)
            if duty.what == "start" and stream.state is GroupState.WAITING and not stream.last_message_at:
                self.losses.span(Cause.NO_START, duty.group, NEVER)


def _is_repair(entry: journal.MessageEntry) -> bool:
    return entry.line.endswith(journal.REPAIR_LINE)


def _mark(tag: str, reason: DoubtReason, source: str, fact: Fact, frame: bytes = b"") -> Mark:
    return Mark(tag, reason, source, fact.group, fact.place, fact.at, frame)
