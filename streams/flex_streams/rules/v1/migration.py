"""Turns format 1's head and pages into today's."""

from collections.abc import Callable
from datetime import date
from typing import TypeVar

from msgspec import Struct

from flex_schemas.records import AnomalyKind, Doubt, DoubtReason, GroupState, Mode
from flex_streams.rules._store import Head, unpack
from flex_streams.rules._tags import BP, BY_BATCH, II
from flex_streams.rules._time import NEVER, Clock
from flex_streams.rules.alarms.ledger import UPDATES
from flex_streams.rules.alarms.watch import LASTING
from flex_streams.rules.evidence import brackets, intake, losses
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.facts import Fact, IssueState, Mark, Page, Published
from flex_streams.rules.evidence.groups import Carrier, Stream
from flex_streams.rules.evidence.holes import Cause, Hole
from flex_streams.rules.evidence.places import BEYOND, Place
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.output.status import Progress
from flex_streams.rules.trust.doubts import HALF, IDENTIFIER, PRICE, own_source
from flex_streams.rules.v1 import state as v1
from flex_streams.settings.profile import FeedProfile

_S = TypeVar("_S", bound=Struct)
_K = AnomalyKind
_SLOTS = {"information": II.id, "price": BP.id, "routing": "MG"}
_OWN = {_K.PRICE_INCONSISTENT: PRICE, _K.INVALID_IDENTIFIER: IDENTIFIER, _K.ISSUE_INCOMPLETE: HALF}
_CAUSES = {
    f"{_K.MALFORMED_MESSAGE}/journal/": Cause.JOURNAL,
    _K.MALFORMED_MESSAGE: Cause.UNREADABLE,
    _K.LATE_JOIN: Cause.JOIN,
    _K.SEQUENCE_GAP: Cause.GAP,
}
_DEADLINES = {
    "early": intake.EARLY,
    "harmless": _K.MALFORMED_MESSAGE,
    "health": losses.HEALTH,
    "schedule": intake.DUTY,
    "settle": brackets.SETTLE,
    "updates": UPDATES,
}
#: A worker that was killed may have published revisions beyond its last checkpoint. Ours must be higher.
_REVISIONS_SKIPPED = 1000
#: It differs from any doubt, so the issue's values are checked and its record is sent again.
_UNTOLD = (Doubt(DoubtReason.UNKNOWN, None, ""),)


def migrate(stored: bytes, read_page: Callable[[str], bytes]) -> tuple[Head, dict[str, Page]]:
    migration = _Migration(unpack(stored, v1.Head, v1.VERSION), read_page)
    return migration.head, migration.pages


def _carried_over(old: Struct, kind: type[_S], **changes: object) -> _S:
    shared = {name: getattr(old, name) for name in kind.__struct_fields__ if hasattr(old, name)}
    return kind(**shared | changes)


class _Migration:
    def __init__(self, old: v1.Head, read_page: Callable[[str], bytes]) -> None:
        self.head = head = Head(_carried_over(old, Progress))
        head.evidence.clock, head.evidence.days = _carried_over(old, Clock), old.books
        self._old, self._clock, self._groups = old, head.evidence.clock, head.evidence.groups
        self._ledger()
        self._streams()
        self.pages = {}
        for day in old.books:
            for name in (f"{day.business_day}/{number}" for number in range(day.pages)):
                page = unpack(read_page(name), v1.Page, v1.VERSION)
                self.pages[name] = Page(
                    [self._issue(one, day.business_day) for one in page.issues], page.keys
                )
        self._evidence = Evidence(
            head.evidence, FeedProfile.model_validate_json(old.profile), self.pages.__getitem__
        )
        self._holes()
        self._batches()
        for duty in self._evidence.duties():
            for item in old.overdue:
                if (item.group, item.what, item.business_day) == (duty.group, duty.what, duty.business_day):
                    head.evidence.fallen_due.append(duty)
                    self._link(item.anomaly, duty.id)

    def _link(self, anomaly: str, source: str) -> None:
        if anomaly:
            self.head.ledger.sources.setdefault(anomaly, set()).add(source)

    def _ledger(self) -> None:
        old, ledger = self._old, self.head.ledger
        ledger.cases, ledger.spent, ledger.latest = old.cases, old.spent, old.latest
        ledger.notes[_K.CLOCK_SKEW] = dict.fromkeys(old.skewed, (old.now, 1, ""))
        for case in old.cases.values():
            case.until = date.max if case.anomaly.kind in LASTING else case.until
        for key, at in old.timers.items():
            name, _, subject = key.partition("|")
            if name in _DEADLINES:
                self._clock.set(_DEADLINES[name], subject, at)
            if name == "settle":
                self.head.evidence.batches.unsettled.add(date.fromisoformat(subject))

    def _streams(self) -> None:
        old, groups = self._old, self._groups
        groups.mode = old.mode
        for label, group in old.groups.items():
            changes = {"place": group.order, "last_control_at": group.last_health_check, "unproved": True}
            groups.streams[label] = _carried_over(group, Stream, **changes)
            self._carrier(label)
        for tag, labels in ((II, old.information_groups), (BP, old.price_groups)):
            for label in labels:
                self._carrier(label).tags.add(tag.id)

    def _carrier(self, label: str) -> Carrier:
        return self._groups.carriers.setdefault(label, Carrier())

    def _issue(self, old: v1.Issue, day: date) -> IssueState:
        published = _carried_over(old, Published, doubts=_UNTOLD, delisted=old.gone or old.withdrawn)
        published.revision += _REVISIONS_SKIPPED
        issue = IssueState(old.key, old.page, mode=old.mode, published=published)
        for slot, tag in _SLOTS.items():
            if part := getattr(old, slot):
                place, carrier = part.order, self._carrier(part.group)
                carrier.tags.add(tag)
                carrier.unnumbered_on = max(carrier.unnumbered_on, place.day * bool(place.nth))
                # The id of an event with no number was not kept.
                origin = f"{date.fromordinal(place.day)}/{part.group}/{place.epoch}/{place.sequence}"
                origin *= not place.nth
                issue.facts[tag] = Fact(part.frame, part.group, place, part.at, part.at, part.line, origin)
        for kind, fault in (old.faults or {}).items():
            self._fault(issue, day, kind, fault)
        return issue

    def _fault(self, issue: IssueState, day: date, kind: AnomalyKind, fault: v1.Fault) -> None:
        if kind in _OWN and fault.anomaly:
            self._link(fault.anomaly, own_source(_OWN[kind], day, issue.key))
        elif kind in _OWN:
            self.head.ledger.notes.setdefault(kind, {})[f"{day}/{issue.key}"] = (fault.at, 1, fault.text)
            self._clock.set(kind, "", self._old.timers.get("findings|", self._old.now))
        else:
            disputed = kind is _K.LINE_MISMATCH
            reason = DoubtReason.DISPUTED if disputed else DoubtReason.WRONG_DAY
            for tag in (
                [_SLOTS[fault.text]] if disputed else [one for one in (II.id, BP.id) if one in issue.facts]
            ):
                group = issue.facts[tag].group if tag in issue.facts else ""
                issue.marks += (Mark(tag, reason, fault.anomaly, group, fault.order, fault.at),)
            self._link(fault.anomaly, fault.anomaly)

    def _holes(self) -> None:
        old, holes = self._old, self._evidence.holes
        spans = losses.Losses(self._evidence)
        for loss in old.losses:
            cause = next(
                (one for start, one in _CAUSES.items() if loss.anomaly.startswith(start)), Cause.SILENCE
            )
            hole = Hole(cause, loss.group, loss.since, loss.at, loss.first, loss.last, certain=True)
            if loss.first.sequence and not (loss.first.nth or loss.last.nth):
                hole.numbered, hole.missing, hole.ranges = True, loss.missing, [(loss.first, loss.last)]
            if cause is Cause.JOURNAL and old.unreadable:
                hole.until = NEVER
            self._link(loss.anomaly, holes.add(hole).id)
        for label in old.unheard:
            spans.span(Cause.AWAY, label, old.now)
        for label, group in old.groups.items():
            if group.state is GroupState.SILENT:
                spans.span(Cause.SILENCE, label, NEVER)
            if group.mode is Mode.TEST and self._evidence.terms.profile.production:
                holes.add(Hole(Cause.TEST, label, old.now, NEVER, group.order._replace(nth=1), BEYOND))
            disputes = [(group.order._replace(sequence=n, nth=0), one) for n, one in group.disputed.items()]
            for place, anomaly in disputes:
                self._link(anomaly, holes.add(Hole(Cause.DISPUTE, label, old.now, old.now, place, place)).id)
            if group.mode_disputed:
                after = Place(*group.order[:3], group.order.nth + 1)
                hole = holes.add(Hole(Cause.DISPUTE, label, old.now, NEVER, after, BEYOND))
                self._link(group.mode_disputed, hole.id)

    def _batches(self) -> None:
        for old in self._old.batches:
            batch = self._evidence.batches.begin(_carried_over(old, Batch))
            self._carrier(old.group).batches.add(old.kind)
            self._carrier(old.group).tags.add(BY_BATCH[old.kind].id)
            if (anomaly := old.fault or old.outside).startswith((_K.BATCH_INCOMPLETE, _K.OUTSIDE_BATCH)):
                self._link(anomaly, batch.id)
            if old.judged:
                brackets.Brackets(self._evidence).survey(batch)
            else:
                self._clock.set(brackets.BATCH, batch.id, self._old.timers[f"batch|{old.group}/{old.kind}"])
