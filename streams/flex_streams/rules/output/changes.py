"""Listings, delistings and changed fields."""

from collections.abc import Iterable
from decimal import Decimal
from typing import cast

from flex_schemas import jst
from flex_schemas.records import (
    BasePrice,
    ChangeKind,
    Exchange,
    FieldChange,
    IssueChange,
    IssueInformation,
    Subject,
    price_text,
)
from flex_schemas.wire import layouts
from flex_streams.rules._tags import BP, II, read, same_content
from flex_streams.rules.alarms.ledger import Ledger
from flex_streams.rules.evidence.facts import Day, Fact, IssueState, Loaded
from flex_streams.rules.evidence.record import Evidence, Message
from flex_streams.rules.trust import listings
from flex_streams.rules.trust.doubts import DayTrust
from flex_streams.rules.trust.loads import price_of, price_with

_UNREPORTED = {"serial", "business_day", "layout", "unknown_values", "name_damaged"}
_INFORMATION_FIELDS = [name for name in IssueInformation.__struct_fields__ if name not in _UNREPORTED]
_TABLE = next(field for field in layouts.BP.fields if field.name == "tick_table")
_TABLE_BYTES = slice(layouts.HEADER_SIZE + _TABLE.offset, layouts.HEADER_SIZE + _TABLE.offset + _TABLE.width)


class Changes:
    def __init__(self, feed: str, evidence: Evidence, ledger: Ledger) -> None:
        self.unsent: list[IssueChange] = []
        self._feed, self._evidence, self._ledger = feed, evidence, ledger

    def on_message(self, message: Message, day: Day, issue: IssueState) -> None:
        """Call before the issue's new revision."""
        body = message.body
        if type(body) is IssueInformation:
            if message.news or issue.published.delisted:
                self._on_information(day, issue, message.replaced, body)
        elif type(body) is BasePrice and message.news:
            if issue.loaded:
                self.on_repriced(day, issue, issue.loaded_over(message.replaced), message.replaced)
            else:
                self._on_price(day, issue, message.replaced, body)

    def on_repriced(self, day: Day, issue: IssueState, loaded: Loaded | None, sent: Fact | None) -> None:
        """Given the operator's and the exchange's prices as they were. Call before the new revision."""
        layout = self._evidence.terms.profile.layout
        if issue.facts and (old := price_with(loaded, sent, issue, day.date, layout)):
            new = price_of(issue, day.date, layout) or BasePrice(old.code, old.exchange, day.date)
            self._announce_fields(day, issue, old, new, BP.fields)

    def settle(self, day_trust: DayTrust) -> None:
        """Announce the issues that a day's list, once it is final, no longer has."""
        day, earlier = day_trust.day, self._evidence.days.earlier(day_trust.day.date)
        latest = day_trust.survey.round
        if latest is None or day.head.announced == (ids := [batch.id for batch in latest.batches]):
            return
        if not listings.is_final(self._evidence, day_trust.survey, latest):
            return
        labels = sorted({batch.group for batch in latest.batches if batch.kind in II.batches})
        reference = next((old.head for old in earlier if old.head.listed is not None), None)
        if reference and len(labels) < len(reference.listing_groups):
            return  # a whole group's list may be lost
        for old in (day, *earlier):
            for key, issue in old.issues.items():
                now = day.issues.get(key)
                if latest.has(now, II) or latest.has(now, BP) or II.id not in issue.facts:
                    continue
                if not issue.published.delisted and (old is day or self._last_listed(day, key, day) is issue):
                    issue.published.delisted = True
                    old.unsaved.add(issue.page)
                    revision = issue.published.revision if old is day else 0
                    self._announce(day, issue, ChangeKind.DELISTED, revision)
        day.head.announced, day.head.listing_groups = ids, labels
        day.head.listed = sum(
            II.id in one.facts and not one.published.delisted for one in day.issues.values()
        )

    def _last_listed(self, day: Day, key: str, *also: Day) -> IssueState | None:
        """The issue on the latest earlier day that had its II, unless it was delisted since."""
        for earlier in (*also, *self._evidence.days.earlier(day.date)):
            issue = earlier.issues.get(key)
            if issue and II.id in issue.facts:
                return None if issue.published.delisted else issue
        return None

    def _on_information(self, day: Day, issue: IssueState, old: Fact | None, body: IssueInformation) -> None:
        if old is None and (before := self._last_listed(day, issue.key)):
            old = before.facts[II.id]
        if old is None or issue.published.delisted:
            issue.published.delisted = False
            lists = [
                one for one in (day, *self._evidence.days.earlier(day.date)) if one.head.listed is not None
            ]
            if body.newly_listed or lists:
                self._announce(day, issue, ChangeKind.LISTED, issue.published.revision)
        elif not same_content(old.frame, issue.facts[II.id].frame):
            previous = cast(IssueInformation, self._read(old))
            names: Iterable[str] = _INFORMATION_FIELDS
            if previous.layout != body.layout:  # a flag that one layout lacks has not changed
                names = [name for name in names if None not in (getattr(previous, name), getattr(body, name))]
            self._announce_fields(day, issue, previous, body, names)

    def _on_price(self, day: Day, issue: IssueState, old: Fact | None, body: BasePrice) -> None:
        if old:
            return self._announce_fields(day, issue, self._read(old), body, BP.fields)
        before = self._last_listed(day, issue.key)
        old = before.facts.get(BP.id) if before else None
        if old and old.frame[_TABLE_BYTES] != issue.facts[BP.id].frame[_TABLE_BYTES]:
            self._announce_fields(day, issue, self._read(old), body, ("tick_table",))

    def _announce_fields(
        self, day: Day, issue: IssueState, old: object, new: object, names: Iterable[str]
    ) -> None:
        pairs = ((name, getattr(old, name), getattr(new, name)) for name in names)
        if fields := tuple(
            FieldChange(name, _text(was), _text(now)) for name, was, now in pairs if was != now
        ):
            self._announce(day, issue, ChangeKind.CHANGED, issue.published.revision, fields)

    def _announce(
        self,
        day: Day,
        issue: IssueState,
        change: ChangeKind,
        revision: int,
        fields: tuple[FieldChange, ...] = (),
    ) -> None:
        exchange, _, code = issue.key.partition("/")
        information = issue.facts.get(II.id)
        self.unsent.append(
            IssueChange(
                # The time tells it from a change of the same revision before the feed began again.
                f"{issue.key}/{day.date}/{change}/{revision}/{self._feed}/{self._evidence.clock.now}",
                self._feed,
                self._ledger.source,
                self._evidence.groups.mode,
                change,
                Exchange(exchange),
                code,
                cast(IssueInformation, self._read(information)).name if information else None,
                day.date,
                jst.from_ms(self._evidence.clock.now),
                fields,
            )
        )

    def _read(self, fact: Fact) -> Subject:
        return read(fact.frame, self._evidence.terms.profile.layout)


def _text(value: object) -> str | None:
    match value:
        case None:
            return None
        case bool():
            return str(value).lower()
        case tuple():
            return ",".join(value)
        case Decimal():
            return price_text(value)
    return str(value)
