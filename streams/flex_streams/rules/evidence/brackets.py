"""Decides which batch a bracket or a scheduled message belongs to, and when a batch has ended."""

from datetime import date

from flex_schemas.records import BatchKind, IssueInformation, Phase, Subject
from flex_streams.rules._tags import BY_BATCH, II, Tag, is_scheduled
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.record import Evidence, Message

BATCH, SETTLE = "Batch", "Settle"
#: A batch that lacks more known issues than this keeps no list of them, so its losses are not narrowed.
_MOST_LACKING = 10_000


class Brackets:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence
        self._clock, self._batches = evidence.clock, evidence.batches

    def on_bracket(self, message: Message, kind: BatchKind, phase: Phase, sent: int) -> None:
        evidence, now, label = self._evidence, self._clock.now, message.entry.group
        batch, unnumbered = self._batches.running(label, kind), message.stream.unnumbered
        evidence.changed = True
        if message.entry.late:
            batch = self._for_late(message, kind, phase, sent)
        elif phase is Phase.START:
            if batch and not self._is_start_of(batch, unnumbered):
                self.end(batch)
            batch = batch if batch and not batch.ended else self._begin(message, kind, sent)
        elif batch is None:
            track = self._batches.track(label, kind, message.place.day)
            if track and track[-1].closed and now - track[-1].last_at <= evidence.terms.reorder:
                return  # said twice
            batch = self._without_start(message, kind, sent)
        batch.bracket(message.place, phase)
        if batch.closed and not batch.ended and unnumbered:  # another line may still bring some of it
            batch.last_at = now
            self._clock.set(BATCH, batch.id, now + evidence.terms.reorder)
        elif batch.closed or batch.ended:
            batch.last_at = batch.last_at if message.entry.late else now
            self.end(batch)

    def on_scheduled(self, message: Message, body: Subject, tag: Tag, key: str, sent: int) -> None:
        kind, label = tag.batch_for(key), message.entry.group
        if kind is None:
            return
        if message.entry.late:
            batch = self._for_late(message, kind, None, sent)
            if batch.lacks is not None:
                # With serials, a stranger is no surprise.
                self._evidence.changed |= key not in batch.lacks and not batch.serials
                batch.lacks.discard(key)
        else:
            batch = self._batches.running(label, kind) or self._other_or_new(message, tag, kind, sent)
            if not batch.closed:
                batch.last_at = self._clock.now
        serial = body.serial if type(body) is IssueInformation else None
        batch.add(message.place, body.business_day, not message.misdated, serial)

    def due(self, batch_id: str) -> None:
        for batch in [batch for batch in self._batches if batch.id == batch_id]:
            idle_until = batch.last_at + self._evidence.terms.batch_timeout
            if batch.closed or idle_until <= self._clock.now:
                self.end(batch)
            else:
                self._clock.set(BATCH, batch.id, idle_until)

    def settled(self, day: str) -> None:
        self._batches.unsettled.discard(date.fromisoformat(day))
        self._evidence.changed = True

    def end(self, batch: Batch) -> None:
        """A late message can bring a batch here again."""
        self.survey(batch)
        self._evidence.holes.stop_growing(batch.group)
        self._clock.cancel(BATCH, batch.id)
        self._batches.unsettled.add(batch.business_day)
        self._clock.set(SETTLE, str(batch.business_day), self._clock.now + self._evidence.terms.settle)
        self._evidence.changed = True

    def survey(self, batch: Batch) -> None:
        """Note what a batch did not carry."""
        evidence, tag = self._evidence, BY_BATCH[batch.kind]
        day = evidence.days.get(batch.business_day)
        left_out, lacks, interrupted, batched = [0, 0], set(), False, 0
        for key, issue in day.issues.items() if day else ():
            fact = issue.facts.get(tag.id)
            ours = fact is not None and fact.group == batch.group
            if fact and ours and fact.place >= batch.first:
                # An update inside the batch hides whether the batch brought its issue too.
                interrupted = interrupted or (fact.place < batch.last and not is_scheduled(fact.frame))
                batched += batch.ended and tag.batch_for(key) is batch.kind and is_scheduled(fact.frame)
                continue
            if tag.batch_for(key) is not batch.kind:
                continue
            if fact and ours:
                left_out[fact.place.day < batch.first.day] += 1
            if issue.facts:
                lacks.add(key)
        left_out[0] += max(batched - batch.count, 0)  # later batches brought these before it was filled
        for earlier in evidence.days.earlier(batch.business_day)[:1] if tag is II else ():
            listed = (key for key, one in earlier.issues.items() if one.facts and not one.published.delisted)
            lacks.update(key for key in listed if not (day and key in day.issues and day.issues[key].facts))
        lost = any(hole.missing and hole.until >= batch.started_at for hole in evidence.holes.on(batch.group))
        kept = lacks if lost and not interrupted and len(lacks) <= _MOST_LACKING else None
        batch.end(evidence.stream(batch.group).unnumbered, (left_out[0], left_out[1]), kept)

    def _is_start_of(self, batch: Batch, unnumbered: bool) -> bool:
        """Whether a start is said twice, or with no number was overtaken on another line."""
        if batch.opened and (batch.closed or not batch.count):
            return not batch.closed
        return unnumbered and self._clock.now - batch.started_at <= self._evidence.terms.reorder

    def _begin(self, message: Message, kind: BatchKind, sent: int, *, awaited: bool = True) -> Batch:
        label, place, terms = message.entry.group, message.place, self._evidence.terms
        batch = self._batches.begin(Batch(label, kind, terms.day_due(sent), place, place, sent, sent))
        self._evidence.changed = True
        if awaited:
            self._clock.set(BATCH, batch.id, self._clock.now + terms.batch_timeout)
        else:
            batch.end(False, (0, 0), None)
        return batch

    def _other_or_new(self, message: Message, tag: Tag, kind: BatchKind, sent: int) -> Batch:
        """Any of a tag's brackets may hold any issue: we may not tell bonds as the exchange does."""
        holes = self._evidence.holes.on(message.entry.group)
        for batch in self._batches.running_on(message.entry.group):
            unbroken = not any(hole.missing and hole.last > batch.last for hole in holes)
            if batch.kind in tag.batches and batch.opened and not batch.closed and unbroken:
                return batch
        return self._without_start(message, kind, sent)

    def _without_start(self, message: Message, kind: BatchKind, sent: int) -> Batch:
        """For a message that no running batch claims: one that timed out and goes on, or a new one."""
        terms = self._evidence.terms
        for batch in self._batches.track(message.entry.group, kind, message.place.day)[-1:]:
            if batch.opened and not batch.closed and terms.day_due(batch.started_at) == terms.day_due(sent):
                batch.ended = False
                self._clock.set(BATCH, batch.id, self._clock.now + terms.batch_timeout)
                return batch
        return self._begin(message, kind, sent)

    def _for_late(self, message: Message, kind: BatchKind, phase: Phase | None, sent: int) -> Batch:
        """With no hole, it is the end of the numbering before a restart, from a line that lags."""
        label, hole = message.entry.group, message.hole
        by = (hole.until if hole else self._clock.now) + self._evidence.terms.batch_timeout
        awaited = hole is None and self._batches.running(label, kind) is None
        around = self._batches.around(label, kind, message.place, phase, by)
        return around or self._begin(message, kind, sent, awaited=awaited)
