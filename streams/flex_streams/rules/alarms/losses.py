"""Alarms about messages that we lack. Each stays open for as long as its holes could hold anything needed."""

from datetime import date
from typing import Any

from flex_schemas.records import Anomaly, AnomalyKind, Severity
from flex_schemas.records import journal as entries
from flex_streams.rules import _words as words
from flex_streams.rules._tags import TAGS
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.holes import Cause, Hole
from flex_streams.rules.evidence.places import Place
from flex_streams.rules.trust import owed

RESENT = "A later batch came whole, so nothing that was lost is still needed."
_NO_GROUP = "none"


class LossAlarm(Alarm):
    def review(self) -> None:
        for anomaly in self.unresolved():
            sources = self.ledger.sources_of(anomaly.id)
            holes = self.holes_of(anomaly)
            if not holes and any(source.startswith("hole/") for source in sources):
                self.ledger.resolve(anomaly.id, "Every missing message came late.")
            elif holes and self.is_harmless(holes):
                self.ledger.resolve(anomaly.id, RESENT)
            elif any(hole.held_a_check for hole in holes):
                self.ledger.attach(anomaly.id, "A health check seems to have been among what was lost.")

    def holes_of(self, anomaly: Anomaly) -> list[Hole]:
        return [hole for hole in self.evidence.holes if hole.id in self.ledger.sources_of(anomaly.id)]

    def is_harmless(self, holes: list[Hole]) -> bool:
        """Whether they touch nothing, and all that they could have held has come again."""
        in_doubt = self.trust.days_in_doubt()
        if any(hole.id in in_doubt or hole.lasts for hole in holes):
            return False
        return any(map(self._is_resent, holes)) and all(map(self._is_resent, filter(self._matters, holes)))

    def _matters(self, hole: Hole) -> bool:
        return any(self.evidence.may_carry(hole.group, tag) for tag in TAGS)

    def _is_resent(self, hole: Hole) -> bool:
        if hole.id in self.trust.narrowed:
            return True
        survey = self.trust.surveys.get(max(self.terms.day_due(hole.since), self.terms.current_day))
        if survey is None:
            return False
        tags = [tag for tag in TAGS if tag.batches and self.evidence.may_carry(hole.group, tag)]
        if tags and self.evidence.is_undeclared(hole.group):  # a batch that has not come may be its own
            tags += [
                tag for tag in TAGS if tag.needed and tag.batches and not owed.tracks_with(survey.tracks, tag)
            ]
        # MG is sent only in the morning, and no order depends on it.
        tags = [tag for tag in tags if tag.needed] or tags
        return bool(tags) and all(survey.is_outranked(hole, tag) for tag in tags)

    def hole(self, source: str) -> Hole:
        return next(hole for hole in self.evidence.holes if hole.id == source)

    def severity_on(self, label: str) -> Severity:
        has_no_issue_data = self.terms.carries.get(label) == () or not label.isdigit()
        return Severity.WARNING if has_no_issue_data else Severity.CRITICAL

    def batch_on(self, label: str) -> Batch | None:
        return next((batch for batch in self.evidence.batches.running_on(label) if batch.opened), None)


class LateJoin(LossAlarm):
    kind, severity = AnomalyKind.LATE_JOIN, Severity.INFO

    def review(self) -> None:
        for hole in self.evidence.holes:
            if hole.cause is Cause.JOIN and hole.id not in self.ledger.reports:
                label, first = hole.group, hole.last.sequence + 1 if hole.numbered else None
                message = (
                    f"Listening to group {label} began at {words.clock(self.clock.listening_since)}, after "
                    f"its start{f', at sequence {first}' if first else ''}. What it sent before then is not "
                    "known."
                )
                self.open(
                    label,
                    self.terms.today,
                    message,
                    hole.id,
                    group=label,
                    at=hole.until,
                    first_sequence=first,
                )
                self.ledger.note_day(self.ledger.reports[hole.id], self.terms.day_due(hole.since))
        super().review()


class MalformedMessage(LossAlarm):
    """Its notes count the frames with no readable number, which a gap may yet account for."""

    kind, severity = AnomalyKind.MALFORMED_MESSAGE, Severity.WARNING
    watches = (entries.MalformedEntry, entries.GapEntry)

    def on_entry(self, entry: entries.MalformedEntry | entries.GapEntry, source: str) -> None:
        if isinstance(entry, entries.GapEntry):
            return self._account_for(entry, source)
        subject = entry.group or _NO_GROUP
        if not entry.lost and (reported := self.ledger.reporting(source)):
            return self.ledger.attach(reported.id, self._message(entry))
        # An idle line that spoils every frame does so only once a minute. A first loss is news, though.
        spell = max(self.terms.episode, self.terms.health_check)
        earlier = self.ledger.reporting(source) or self.ledger.episode(self.kind, subject, spell)
        if earlier and entry.lost and not self.holes_of(earlier):
            earlier = self.ledger.episode(self.kind, subject, self.terms.episode)
        if earlier:
            anomaly = earlier.id
            self.ledger.recur(anomaly, count=earlier.count + 1)
        else:
            fields: dict[str, Any] = {
                "group": entry.group,
                "line": entry.line,
                "first_sequence": entry.sequence,
            }
            fields["severity"] = self.severity_on(subject) if entry.lost else None
            anomaly = self.open(subject, f"{self.terms.today}/{entry.token}", self._message(entry), **fields)
        if entry.lost:
            return self._report_loss(anomaly, subject, source)
        if entry.sequence is None:
            _, count, before = self.notes.get(subject, (0, 0, ""))
            self.notes[subject] = (self.clock.now, count * (before == anomaly) + 1, anomaly)
        if not self.ledger.flood(self.kind, subject):
            self.wait(anomaly, self.clock.now + spell)

    def on_deadline(self, subject: str) -> None:
        for key in [key for key, note in self.notes.items() if note[2] == subject]:
            del self.notes[key]
        anomaly = self.ledger.get(subject)
        holes = self.holes_of(anomaly) if anomaly else []
        if all(hole.proved and not self.evidence.carrier(hole.group).unnumbered_on for hole in holes):
            self.ledger.resolve(subject, "No message was lost with it.")

    def on_end(self) -> None:
        """No later number will show whether a damaged last frame was a message."""
        for anomaly in self.unresolved():
            for hole in self.holes_of(anomaly):
                if not hole.proved:
                    self.ledger.amend(anomaly.id, severity=self.severity_on(hole.group))

    def review(self) -> None:
        for hole in self.evidence.holes:
            subject = {Cause.UNREADABLE: hole.group, Cause.JOURNAL: "journal"}.get(hole.cause)
            if subject and hole.id not in self.ledger.reports and (anomaly := self.current(subject)):
                self.ledger.link(anomaly.id, hole.id)
        super().review()

    def report_journal(self, where: str, reason: str, sources: list[str]) -> None:
        if earlier := self.ledger.episode(self.kind, "journal", self.terms.episode):
            anomaly = earlier.id
            self.ledger.recur(anomaly, count=earlier.count + 1)
        else:
            message = f"The journal record at {where} could not be read and was passed: {reason[:300]}"
            anomaly = self.open("journal", where, message, severity=Severity.CRITICAL)
        for source in sources:
            self.ledger.link(anomaly, source)

    def _account_for(self, gap: entries.GapEntry, source: str) -> None:
        """A gap is the unreadable frames just before it, if there were enough of them."""
        size, since = gap.last - gap.first + 1, self.evidence.stream(gap.group).last_message_at or 0
        for subject in (gap.group, _NO_GROUP):
            at, count, anomaly = self.notes.get(subject, (0, 0, ""))
            if count >= size and at >= since - self.terms.reorder and not self.ledger.reporting(source):
                self.notes[subject] = (at, count - size, anomaly)
                self._report_loss(anomaly, gap.group, source)
        if (reported := self.ledger.reporting(source)) and reported.kind is self.kind:
            lost = words.ranges([(gap.first, gap.last)])
            self.ledger.attach(reported.id, f"Group {gap.group} lost sequence {lost}.")

    def _report_loss(self, anomaly: str, label: str, source: str) -> None:
        self.ledger.link(anomaly, source)
        self.ledger.amend(anomaly, severity=self.severity_on(label))

    def _message(self, entry: entries.MalformedEntry) -> str:
        where = f"group {entry.group}, line {entry.line}" if entry.group else entry.line
        text = f"{f'Message {entry.sequence}' if entry.sequence else 'A frame'} on {where} could not be read"
        if entry.lost:
            batch = self.batch_on(entry.group or "")
            place = f" from the {words.BATCH_NAMES[batch.kind]} batch" if batch else ""
            text += f", and no line gave a sound copy, so it is lost{place}"
        return f"{text}. Its {entry.fault.field}, at offset {entry.fault.offset}, {entry.fault.reason}."


class SequenceGap(LossAlarm):
    kind, severity = AnomalyKind.SEQUENCE_GAP, Severity.CRITICAL
    watches = (entries.GapEntry,)

    def on_entry(self, entry: entries.GapEntry, source: str) -> None:
        label, hole, size = entry.group, self.hole(source), entry.last - entry.first + 1
        earlier = self.ledger.reporting(source) or self.ledger.episode(self.kind, label, self.terms.episode)
        if earlier and earlier.kind is not self.kind:
            return
        if earlier:
            self.ledger.link(earlier.id, source)
            holes = self.holes_of(earlier)
            count = sum(one.missing for one in holes)
            return self.ledger.recur(
                earlier.id, message=self._message(holes), count=count, last_sequence=entry.last
            )
        anomaly = self.open(
            label,
            Place(self.terms.day_number, entry.epoch, entry.first),
            self._message([hole]),
            source,
            group=label,
            severity=self.severity_on(label),
            count=size,
            first_sequence=entry.first,
            last_sequence=entry.last,
            business_day=self._day_of(hole),
        )
        if silence := self.ledger.current(AnomalyKind.HEALTH_CHECK_MISSING, label):
            self.ledger.attach(
                silence.id, f"It hid {words.counted(size, 'message')}, which {anomaly} follows up."
            )

    def review(self) -> None:
        for anomaly in self.unresolved():
            for hole in self.holes_of(anomaly)[:1]:
                if anomaly.business_day != (day := self._day_of(hole)) and day >= self.terms.today:
                    self.ledger.amend(anomaly.id, business_day=day)
        super().review()

    def _day_of(self, hole: Hole) -> date:
        if narrowed := self.trust.narrowed.get(hole.id):
            return narrowed.batch.business_day
        inside = (one for one in self.evidence.batches if one.group == hole.group and one.timely)
        days = (
            one.business_day
            for one in inside
            if one.started_at <= hole.since <= one.last_at and one.last > hole.first
        )
        return next(days, self.terms.day_due(hole.since))

    def _message(self, holes: list[Hole]) -> str:
        label, since = holes[0].group, holes[0].since
        if batch := self.batch_on(label):
            place = f"inside the {words.BATCH_NAMES[batch.kind]} batch for {batch.business_day}"
            place += f" or before it, after {words.clock(since)}" * (since < batch.started_at)
        elif self.evidence.stream(label).last_message_at is None:
            place = "at the start of its day"
        else:
            place = f"some time after {words.clock(since)}"
        lost = words.counted(sum(hole.missing for hole in holes), "message")
        spans = words.ranges(
            [(first.sequence, last.sequence) for hole in holes for first, last in hole.ranges]
        )
        return f"Group {label} lost {lost} on every line (sequence {spans}), {place}."


class SequenceReset(LossAlarm):
    kind, severity = AnomalyKind.SEQUENCE_RESET, Severity.WARNING
    watches = (entries.ResetEntry,)

    def on_entry(self, entry: entries.ResetEntry, source: str) -> None:
        if earlier := self.ledger.flood(self.kind, entry.group):
            anomaly = earlier.id
            self.ledger.recur(anomaly, count=earlier.count + 1)
        else:
            message = (
                f"Group {entry.group} began its numbering again after sequence {entry.after}, as it does "
                f"when a server of the exchange restarts. What follows is published as epoch {entry.epoch}."
            )
            first = Place(self.terms.day_number, entry.epoch)
            anomaly = self.open(entry.group, first, message, group=entry.group, last_sequence=entry.after)
        self.ledger.link(anomaly, source)
        before = (self.terms.day_number, entry.epoch - 1)
        for hole in self.evidence.holes.on(entry.group):
            if hole.cause in (Cause.SILENCE, Cause.AWAY) and hole.first[:2] == before and not hole.proved:
                what = "during the silence" if hole.cause is Cause.SILENCE else "while the bridge was away"
                self.ledger.link(anomaly, hole.id)
                self.ledger.attach(anomaly, f"No number can show what the group sent {what} before it.")

    def is_harmless(self, holes: list[Hole]) -> bool:
        """A restart that hid nothing has nothing to resolve it."""
        return any(hole.cause is not Cause.RESTART for hole in holes) and super().is_harmless(holes)
