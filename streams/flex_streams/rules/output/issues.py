"""Issue records: when one is due, and what it says."""

from collections import Counter, defaultdict
from datetime import date
from functools import lru_cache
from typing import Any

from msgspec.structs import astuple, replace

from flex_schemas import jst, market
from flex_schemas.records import (
    Doubt,
    Issue,
    IssueInformation,
    OperatorMark,
    Quality,
    Source,
    Subject,
    TickStep,
)
from flex_streams.rules._tags import BP, BY_ID, II, read
from flex_streams.rules._time import Terms
from flex_streams.rules.alarms.ledger import Ledger
from flex_streams.rules.evidence.facts import IssueState, Load
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust import reach
from flex_streams.rules.trust.doubts import OWN, DayTrust, own_source
from flex_streams.rules.trust.validity import meaning_of_code

MOST_DOUBTS = 5
# An issue record starts with the fields of II, but for its serial, and those start with the subject's.
_FACTS = IssueInformation.__struct_fields__.index("serial")
_SUBJECT_FIELDS = len(Subject.__struct_fields__)


class Issues:
    def __init__(self, evidence: Evidence, ledger: Ledger) -> None:
        self._clock, self._ledger = evidence.clock, ledger
        #: The issues whose record is due, by business day and key.
        self.unsent: dict[date, dict[str, IssueState]] = defaultdict(dict)
        self.qualities: dict[date, Counter[Quality]] = defaultdict(Counter)
        for day in evidence.days.live():
            published = (issue.published for issue in day.issues.values())
            self.qualities[day.date].update(one.quality for one in published if one.revision)

    def publish(self, day_trust: DayTrust, issue: IssueState, news: bool = False) -> None:
        """Give an issue a new revision, if its doubts have changed or `news` says that its values have."""
        day, key, last = day_trust.day, issue.key, issue.published
        quality, found = day_trust.quality(key), day_trust.doubts.get(key)
        doubts = self._told(day.date, key, found) if found else ()
        if not (news or quality is not last.quality or doubts != last.doubts) or not issue.facts:
            return
        if quality is not last.quality or not last.revision:
            counts = self.qualities[day.date]
            counts[last.quality] -= bool(last.revision)
            counts[quality] += 1
        last.revision += 1
        last.updated_at, last.quality, last.doubts = self._clock.now, quality, doubts
        last.limit_kind = day_trust.limit_kinds.get(key, last.limit_kind)
        day.unsaved.add(issue.page)
        self.unsent[day.date][key] = issue

    def _told(self, day: date, key: str, doubts: tuple[reach.Doubt, ...]) -> tuple[Doubt, ...]:
        reports = self._ledger.reports
        if not reports:
            return _records(doubts, (None,) * len(doubts))
        sources = (own_source(one.source, day, key) if one.source in OWN else one.source for one in doubts)
        return _records(doubts, tuple(map(reports.get, sources)))


@lru_cache(maxsize=256)
def _records(doubts: tuple[reach.Doubt, ...], anomalies: tuple[str | None, ...]) -> tuple[Doubt, ...]:
    """The first few of each tag."""
    told = [
        Doubt(one.reason, one.tag, one.evidence, anomaly)
        for one, anomaly in zip(doubts, anomalies, strict=True)
    ]
    by_tag = ([doubt for doubt in told if doubt.tag == tag][:MOST_DOUBTS] for tag in BY_ID)
    return tuple(doubt for some in by_tag for doubt in some)


def build(feed: str, source: Source, issue: IssueState, terms: Terms, loads: list[Load]) -> Issue:
    values: dict[str, Any] = {}
    last, origins, layout = issue.published, {}, terms.profile.layout
    information = issue.facts.get(II.id)
    subject = read((information or next(iter(issue.facts.values()))).frame, layout)
    for tag, fact in issue.facts.items():
        if fact.origin:
            origins[tag] = f"{feed}/{fact.origin}"
        if fact is not information:
            body = read(fact.frame, layout)
            for name in BY_ID[tag].fields:
                values[name] = getattr(body, name)
            if body.unknown_values:
                subject = replace(subject, unknown_values=subject.unknown_values | body.unknown_values)
    if loads and (loaded := issue.in_force):
        load = next(one for one in loads if one.id == loaded.load)
        values |= {name: getattr(loaded, name) for name in BP.fields}
        values["operator"] = OperatorMark(load.id, load.by, load.reason, _moment(load.at))
        origins[BP.id] = f"{feed}/operator/{load.id}"
    meaning = meaning_of_code(subject.code)
    if not isinstance(meaning, str):
        values["share_class"], values["issuer_code"] = meaning.share_class, meaning.issuer_code
        values["bond_kind"], values["bond_series"] = meaning.bond_kind, meaning.bond_series
    if "tick_table" in values and not values.get("bond_kind"):  # we do not know what it means for a bond
        values["tick_ladder"] = _steps(terms.ladder(values["tick_table"], subject.business_day))
    return Issue(
        *astuple(subject)[: _FACTS if information else _SUBJECT_FIELDS],
        feed=feed,
        source=source,
        mode=issue.mode,
        revision=last.revision,
        updated_at=_moment(last.updated_at),
        quality=last.quality,
        anomalies=_anomalies(last.doubts) if last.doubts else (),
        limit_kind=last.limit_kind,
        origins=origins,
        doubts=last.doubts,
        **values,
    )


@lru_cache(maxsize=256)
def _anomalies(doubts: tuple[Doubt, ...]) -> tuple[str, ...]:
    named = (one.anomaly for one in doubts if one.anomaly and BY_ID[one.tag or II.id].needed)
    return tuple(dict.fromkeys(named))[:MOST_DOUBTS]


_moment = lru_cache(maxsize=64)(jst.from_ms)


@lru_cache(maxsize=64)
def _steps(ladder: market.TickLadder | None) -> tuple[TickStep, ...] | None:
    return None if ladder is None else tuple(TickStep(*step) for step in ladder)
