"""An issue's doubts, and so its quality: a fact is ok if it is valid and no hole could hold a newer one."""

from collections import Counter
from datetime import date
from functools import lru_cache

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
from flex_streams.rules.evidence.facts import Day, Fact, IssueState, Mark, outranks
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust.reach import Doubt, Reach, Survey, View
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
    DoubtReason.WRONG_DAY: "Group {} sent it at {} for neither that day nor the next business day.",
}


class Standing:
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
        #: A shared doubt has come or gone.
        self.changed = False
        for issue in day.issues.values():
            self.limit_kinds[issue.key] = issue.published.limit_kind
            if issue.published.doubts or issue.published.limit_kind is not LimitKind.NORMAL:
                for fact in issue.facts.values():
                    self.check(issue, read(fact.frame, evidence.terms.profile.layout))
            self.grade(issue)
        self.changed = False

    def check(self, issue: IssueState, body: object) -> bool:
        """Judge an issue's values, which a message has changed. True if it is or was flawed."""
        key, layout, flawed = issue.key, self._evidence.terms.profile.layout, False
        if type(body) is IssueInformation:
            flawed = self._note(self._identifiers, key, identifier_flaw(body))
            if BP.id in issue.facts and self.limit_kinds.get(key) is not LimitKind.NORMAL:
                body = read(issue.facts[BP.id].frame, layout)
        if type(body) is BasePrice:
            self.limit_kinds[key], flaw = price_flaw(body, issue, self._evidence.terms)
            flawed |= self._note(self._prices, key, flaw)
        return flawed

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
            for reach in reaches.get(tag.id, ()):
                if self._touches(reach, issue, fact):
                    found += (reach.doubt,)
            if fact is None:
                found += _ABSENT[tag]
            elif mornings and self._is_omitted(issue, tag, fact):
                found += (_OMITTED[tag.id],)
        return found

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
