"""Plays a plan through the sequencer and the rules, and holds them to the model after every entry."""

from collections import deque
from functools import cache
from json import dumps
from typing import NamedTuple

from flex_schemas.records import JournalRecord, Mode, Source
from flex_streams.rules import FeedRules
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile
from tests.judge.exchange import Exchange
from tests.judge.model import Model
from tests.judge.network import MIDNIGHT, Network
from tests.judge.plan import DATES, DAY, clock

FIELDS = {"II": "trading_unit", "BP": "base_price", "MG": "price_group"}

_profile = cache(FeedProfile.model_validate_json)


class Breach(NamedTuple):
    """`promise` is safe, useful or explained."""

    promise: str
    text: str


def journal_of(plan, network):
    profile = _profile(dumps(plan.settings()))
    sequencer = Sequencer(profile)
    entries = sequencer.push(network.datagrams()) + sequencer.finish()
    for fault in plan.faults:
        if fault.kind == "expire":
            entries = [entry for entry in entries if not 0 <= entry.at - MIDNIGHT - fault.at < fault.lasts]
    return profile.to_json(), entries


class Trial:
    """`tamper` changes the issues and verdicts on their way to the judge, to show that the judge can fail."""

    def __init__(self, plan, tamper=None):
        self.plan, self.tamper = plan, tamper
        self.messages = Exchange(plan).sent
        self.network = Network(plan, self.messages)
        self.model = Model(plan, self.messages, self.network)
        self.issues, self.verdicts, self.anomalies = {}, {}, {}
        self._unsaid = deque(sent for sent in self.messages if sent.fact)
        self._questioned = set()

    def breach(self):
        """The first promise that is broken, or None."""
        profile, entries = journal_of(self.plan, self.network)
        restores = sorted(fault.at for fault in self.plan.faults if fault.kind == "restore")
        rules, pages = FeedRules("f"), {}
        for entry in entries:
            now = entry.at - MIDNIGHT
            if restores and now >= restores[0]:
                del restores[0]
                checkpoint = rules.checkpoint()
                pages |= checkpoint.pages
                rules = FeedRules.restore("f", checkpoint.head, pages.__getitem__)
            rules.apply(JournalRecord("f", Source.CAPTURE, Mode.REAL, "w", profile, (entry,)))
            outputs = rules.drain()
            issues, verdicts = outputs.issues, rules.status().verdicts
            if self.tamper:
                issues, verdicts = [*map(self.tamper, issues)], [*map(self.tamper, verdicts)]
            self.anomalies |= {anomaly.id: anomaly for anomaly in outputs.anomalies}
            self.issues |= {(issue.business_day, issue.code): issue for issue in issues}
            self.verdicts |= {verdict.business_day: verdict for verdict in verdicts}
            if found := self._unsafe(issues, now) or self._unexplained(issues, verdicts):
                return found._replace(text=f"at {clock(now)}, {found.text}")
        return self._useless() if self.plan.heals else None

    def _value(self, fact):
        return getattr(self.issues.get(fact[:2]), FIELDS[fact[2]], None)

    def _unsafe(self, changed, now):
        while self._unsaid and self._unsaid[0].at <= now:
            self._questioned.add(self._unsaid.popleft().fact)
        self._questioned.update((issue.business_day, issue.code, tag) for issue in changed for tag in FIELDS)
        for fact in sorted(self._questioned):
            value, last = self._value(fact), self.model.last_word(fact, now)
            if last is None or (last.value == value and not last.test) or fact[0] < DATES[now // DAY]:
                self._questioned.discard(fact)
                continue
            claim, has_record = self._claim(fact, value), fact[:2] in self.issues
            if claim and (word := self.model.refutation(fact, value, now, has_record=has_record)):
                said = f"{word.value}{' as a test' * bool(word.test)} at {clock(word.at)}"
                return Breach(
                    "safe", f"{' '.join(map(str, fact))} is {value} and {claim}; it was sent as {said}"
                )
        return None

    def _claim(self, fact, value):
        """How the rules vouch for a value, or for there being none."""
        issue, verdict = self.issues.get(fact[:2]), self.verdicts.get(fact[0])
        if fact[2] == "MG":  # no order depends on it, so a doubt on it is listed and leaves the issue ok
            doubted = any(doubt.tag == "MG" for doubt in getattr(issue, "doubts", ()))
            return "not doubted" * (value is not None and issue.quality == "ok" and not doubted)
        if issue and issue.quality == "ok":
            return "ok"
        return "the day is complete" * (verdict is not None and verdict.status == "complete")

    def _unexplained(self, issues, verdicts):
        for issue in issues:
            doubts = getattr(issue, "doubts", None)
            evidence = issue.anomalies if doubts is None else [doubt.evidence for doubt in doubts]
            if issue.quality == "suspect" and not (evidence and all(evidence)):
                return Breach("explained", f"{issue.key} is suspect, with no evidence")
            if unknown := set(issue.anomalies) - self.anomalies.keys():
                return Breach("explained", f"{issue.key} names {unknown}, which was never raised")
        for verdict in verdicts:
            if verdict.status != "complete" and not verdict.reasons:
                return Breach("explained", f"{verdict.business_day} is {verdict.status}, with no reason")
            if unknown := set(verdict.anomalies) - self.anomalies.keys():
                return Breach("explained", f"{verdict.business_day} names {unknown}, which was never raised")
        return None

    def _useless(self):
        for fact, words in self.model.words.items():
            issue = self.issues.get(fact[:2])
            if words and (self._value(fact) != words[-1].value or issue.quality != "ok"):
                state = issue and (issue.quality, getattr(issue, "doubts", issue.anomalies))
                return Breach("useful", f"{fact} ends as {self._value(fact)}, {state}")
        for day in {fact[0] for fact, words in self.model.words.items() if words}:
            if (verdict := self.verdicts.get(day)) is None or verdict.status != "complete":
                return Breach("useful", f"{day} ends as {verdict and (verdict.status, verdict.reasons)}")
        return None
