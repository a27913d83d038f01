"""An issue's doubts, and so its quality: a fact is ok if it is valid and no hole could hold a newer one."""

from collections import Counter
from datetime import date
from functools import lru_cache

from flex_schemas import jst
from flex_schemas.records import (
    BasePrice,
    Completeness,
    DoubtReason,
    IssueInformation,
    LimitKind,
    Quality,
)
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BP, BY_ID, II, TAGS, Tag, read, same_content
from flex_streams.rules.evidence.facts import Day, Fact, IssueState, Loaded, Mark, outranks
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust.loads import price_of
from flex_streams.rules.trust.reach import OPERATOR, Doubt, Reach, Survey, View
from flex_streams.rules.trust.validity import Flaw, identifier_flaw, is_ordinary, price_flaw

#: The sources of the doubts that are one issue's own.
PRICE, IDENTIFIER, HALF = "price", "identifier", "half"
OWN = (PRICE, IDENTIFIER, HALF)

_OK, _MISSING, _NOT_RECEIVED = Quality.OK, Quality.MISSING, LimitKind.NOT_RECEIVED
_ABSENT = {
    tag: (Doubt(DoubtReason.ABSENT, tag.id, f"No {tag.id} has come.", HALF),) * tag.needed for tag in TAGS
}
_OMITTED = {
    tag.id: Doubt(DoubtReason.OMITTED, tag.id, f"The morning's batch left out its {tag.id}.", HALF)
    for tag in TAGS
}
_MARKS = {
    DoubtReason.DISPUTED: "Group {} brought two versions of it by {}, and nothing shows which is right.",
    DoubtReason.SET_ASIDE: "Group {} sent another value at {} under a test flag, which was set aside.",
    DoubtReason.WRONG_DAY: "Group {} sent a message at {} for neither that day nor the next business day.",
}


class DayTrust:
    """The doubts of one business day's issues, kept so that a change is graded without grading all."""

    def __init__(self, evidence: Evidence, day: Day, survey: Survey, view: View) -> None:
        self._evidence, self.day, self.survey, self.view = evidence, day, survey, view
        self._day_number = day.date.toordinal()
        self.doubts: dict[str, tuple[Doubt, ...]] = {}
        #: What is wrong with issues' own values, by `PRICE` or `IDENTIFIER` and then by key.
        self.flaws: dict[str, dict[str, Flaw]] = {PRICE: {}, IDENTIFIER: {}}
        self._prices, self._identifiers = self.flaws[PRICE], self.flaws[IDENTIFIER]
        self.limit_kinds: dict[str, LimitKind] = {}
        #: How many issues have each doubt that is not their own.
        self.shared: Counter[Doubt] = Counter()
        #: The keys of the issues whose price is an operator's.
        self.loaded: set[str] = set()
        #: A shared doubt has come or gone, or the last loaded price has.
        self.changed = False
        for issue in day.issues.values():
            self.limit_kinds[issue.key] = issue.published.limit_kind
            if issue.published.doubts or issue.published.limit_kind is not LimitKind.NORMAL:
                for fact in issue.facts.values():
                    self.check(issue, read(fact.frame, evidence.terms.profile.layout))
            if issue.loaded:
                self.check_price(issue)
            self.grade(issue)
        self.changed = False

    def check(self, issue: IssueState, body: object) -> bool:
        """Judge an issue's values, which a message has changed. True if it is or was flawed."""
        key, flawed = issue.key, False
        if type(body) is IssueInformation:
            flawed = self._note(self._identifiers, key, identifier_flaw(body))
            if (BP.id in issue.facts or issue.loaded) and self.limit_kinds.get(key) is not LimitKind.NORMAL:
                flawed |= self.check_price(issue)
        elif type(body) is BasePrice:
            flawed = self.check_price(issue) if issue.loaded else self._judge(issue, body)
        return flawed

    def check_price(self, issue: IssueState) -> bool:
        """Judge the price that is an issue's last word, whoever gave it."""
        if issue.in_force:
            self.loaded.add(issue.key)
        elif issue.key in self.loaded:
            self.loaded.remove(issue.key)
            self.changed |= not self.loaded
        return self._judge(issue, price_of(issue, self.day.date, self._evidence.terms.profile.layout))

    def resurvey(self, survey: Survey) -> list[IssueState]:
        """Returns the issues whose doubts have changed."""
        same = (survey.view.reaches, survey.view.mornings) == (self.view.reaches, self.view.mornings)
        self.survey, self.view = survey, survey.view
        # A new list can outrank a mark, so those are graded whatever the view.
        return [
            issue for issue in self.day.issues.values() if (issue.marks or not same) and self.grade(issue)
        ]

    def grade(self, issue: IssueState) -> bool:
        """Whether its doubts have changed."""
        new, old = self._doubts_of(issue), self.doubts.get(issue.key, ())
        if new == old:
            return False
        if new:
            self.doubts[issue.key] = new
        else:
            del self.doubts[issue.key]
        for doubt in new:
            if doubt.source not in OWN:
                self._count(doubt, 1)
        for doubt in old:
            if doubt.source not in OWN:
                self._count(doubt, -1)
        return True

    def doubted(self) -> list[IssueState]:
        """In the order in which they first came, which no restart changes."""
        return [issue for key, issue in self.day.issues.items() if key in self.doubts] if self.doubts else []

    def quality(self, key: str) -> Quality:
        if self.limit_kinds.get(key, _NOT_RECEIVED) is _NOT_RECEIVED:
            return _MISSING
        doubts = self.doubts.get(key)
        return Quality.SUSPECT if doubts and any(BY_ID[one.tag].needed for one in doubts) else _OK

    def _judge(self, issue: IssueState, price: BasePrice | None) -> bool:
        kind, flaw = price_flaw(price, issue, self._evidence.terms) if price else (_NOT_RECEIVED, None)
        self.limit_kinds[issue.key] = kind
        return self._note(self._prices, issue.key, flaw)

    def _count(self, doubt: Doubt, step: int) -> None:
        count = self.shared[doubt] = self.shared[doubt] + step
        if not count:
            del self.shared[doubt]
        self.changed |= count == (step > 0)

    def _note(self, flaws: dict[str, Flaw], key: str, flaw: Flaw | None) -> bool:
        if flaw:
            flaws[key] = flaw
        return bool(flaw or flaws.pop(key, None))

    def _doubts_of(self, issue: IssueState) -> tuple[Doubt, ...]:
        key, facts, (reaches, mornings, _) = issue.key, issue.facts, self.view
        found = self._own(issue) if issue.marks or key in self._prices or key in self._identifiers else ()
        for tag in TAGS if facts else ():
            fact = facts.get(tag.id)
            if issue.loaded and tag is BP and (loaded := issue.in_force):
                found += self._since_load(issue, loaded, fact)
                continue
            for reach in reaches.get(tag.id, ()):
                if self._touches(reach, issue, fact):
                    found += (reach.doubt,)
            if fact is None:
                found += _ABSENT[tag]
            elif mornings and self._is_omitted(issue, tag, fact):
                found += (_OMITTED[tag.id],)
        return found

    def _since_load(self, issue: IssueState, loaded: Loaded, fact: Fact | None) -> tuple[Doubt, ...]:
        """What is newer than a loaded price is newer than the exchange's, so only those holes can hold it."""
        found = tuple(
            reach.doubt
            for reach in self.view.reaches.get(BP.id, ())
            if reach.outlasts(loaded.at)
            and (self._touches(reach, issue, fact) or (fact is None and reach.only is None))
        )
        overnight = loaded.at < jst.ms_at(self.day.date)
        omitted = overnight and (OPERATOR, BP.batch_for(issue.key)) in self.view.mornings
        return found + (_OMITTED[BP.id],) * omitted

    def _own(self, issue: IssueState) -> tuple[Doubt, ...]:
        """The doubts that no hole of its group is needed for."""
        found = []
        for source, tag in ((PRICE, BP), (IDENTIFIER, II)):
            if (flaw := self.flaws[source].get(issue.key)) and flaw.certain:
                found.append(Doubt(DoubtReason.INVALID, tag.id, words.sentence(flaw.text), source))
        for mark in issue.marks:
            if self._is_marked(issue, mark):
                found.append(_doubt_of(mark.tag, mark.reason, mark.source, mark.group, mark.at // 1000))
        return tuple(found)

    def _is_omitted(self, issue: IssueState, tag: Tag, fact: Fact) -> bool:
        older = fact.place.day < self._day_number
        return older and (fact.group, tag.batch_for(issue.key)) in self.view.mornings

    def _is_marked(self, issue: IssueState, mark: Mark) -> bool:
        if mark.tag == BP.id and (loaded := issue.in_force):
            return mark.at >= loaded.at
        if (fact := issue.facts.get(mark.tag)) is None:  # a later list can show that there is to be none
            unlisted = self.view.listed_since.get(mark.tag, 0) >= mark.at
            return not unlisted or is_ordinary(issue, self._evidence.terms.profile.layout)
        return not outranks(fact, mark) and not (mark.frame and same_content(fact.frame, mark.frame))

    def _touches(self, reach: Reach, issue: IssueState, fact: Fact | None) -> bool:
        """Whether the hole could hold a newer message than the fact."""
        if reach.only is not None and issue.key not in reach.only:
            return fact is None and reach.strangers
        terms = self._evidence.terms
        if fact is None:
            return reach.any_absent or (reach.ordinary_absent and is_ordinary(issue, terms.profile.layout))
        if fact.group != reach.group:
            return fact.place.day < reach.others_before and fact.since - terms.reorder < reach.until
        if fact.place <= reach.last:
            return fact.place >= reach.first
        return (reach.timed or fact.place.nth > 0) and fact.since < reach.until


def own_source(source: str, day: date, key: str) -> str:
    """The id of the evidence for one issue's own doubt. An identifier is the same from day to day."""
    return f"{source}/{key}" if source == IDENTIFIER else f"{source}/{day}/{key}"


@lru_cache(maxsize=256)
def _doubt_of(tag: str, reason: DoubtReason, source: str, group: str, second: int) -> Doubt:
    text = _MARKS[reason].format(group, words.clock(second * 1000))
    return Doubt(reason, tag, text, source, Completeness.PENDING if BY_ID[tag].needed else None)
