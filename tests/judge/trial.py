"""Plays a plan through the sequencer and the rules, and holds them to the model after every entry."""

from collections import deque
from functools import cache
from json import dumps
from typing import NamedTuple

from msgspec.structs import replace

from flex_schemas.records import JournalRecord, Mode, Source
from flex_schemas.records.journal import OperatorEntry
from flex_streams.rules import FeedRules
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile
from tests.judge.draw import draw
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
        #: The loads that stand, oldest first.
        self.loads = []

    def breach(self):
        """The first promise that is broken, or None."""
        profile, entries = journal_of(self.plan, self.network)
        restores = sorted(fault.at for fault in self.plan.faults if fault.kind == "restore")
        rules, pages = FeedRules("f"), {}
        # Its acknowledgements name no anomaly, and it must trust just what the other does.
        twin = FeedRules("f") if any(given.kind == "acknowledge" for given in self.plan.inputs) else None
        for entry in entries:
            now = entry.at - MIDNIGHT
            if restores and now >= restores[0]:
                del restores[0]
                checkpoint = rules.checkpoint()
                pages |= checkpoint.pages
                rules = FeedRules.restore("f", checkpoint.head, pages.__getitem__)
            record = JournalRecord("f", Source.CAPTURE, Mode.REAL, "w", profile, (entry,))
            rules.apply(
                replace(record, entries=(self._operate(entry),)) if type(entry) is OperatorEntry else record
            )
            outputs = rules.drain()
            issues, verdicts = outputs.issues, rules.status().verdicts
            if (
                twin
                and twin.apply(record)
                and (twin.drain().issues, twin.status().verdicts) != (issues, verdicts)
            ):
                return Breach("safe", f"at {clock(now)}, an acknowledgement has changed what is trusted")
            if self.tamper:
                issues, verdicts = [*map(self.tamper, issues)], [*map(self.tamper, verdicts)]
            self.anomalies |= {anomaly.id: anomaly for anomaly in outputs.anomalies}
            self.issues |= {(issue.business_day, issue.code): issue for issue in issues}
            self.verdicts |= {verdict.business_day: verdict for verdict in verdicts}
            if found := self._unsafe(issues, now) or self._unexplained(issues, verdicts):
                return found._replace(text=f"at {clock(now)}, {found.text}")
        return self._useless() if self.plan.heals and not self.model.has_an_echo() else None

    def _operate(self, entry):
        """Notes an operator's input, and points an acknowledgement at an open anomaly."""
        given = next(one for one in self.network.inputs if f"{one.kind}{one.id}" == entry.id)
        if given.kind == "acknowledge":
            raised = [one.id for one in self.anomalies.values() if one.status == "raised"]
            return replace(entry, target=raised[given.at % len(raised)]) if raised else entry
        kept = [load for load in self.loads if load.id != given.id or load.day < given.at // DAY]
        self.loads = kept + [given] * (given.kind == "load")
        self._questioned.update((*key, "BP") for key in self.issues)
        return entry

    def _load_of(self, fact):
        """The last load that has a fact."""
        loads = (one for one in reversed(self.loads) if (DATES[one.day], "BP") == fact[::2])
        return next((one for one in loads if int(fact[1]) - 7200 in one.issues), None)

    def _against_loads(self, fact, value, now):
        """Why an issue's record is wrong about what the operator gave, if it is."""
        issue, load = self.issues.get(fact[:2]), self._load_of(fact)
        marked = issue and issue.operator and issue.operator.id
        if marked or (load and value == load.value):
            if not load or (value, marked) != (load.value, f"load{load.id}"):
                return f"marked as {marked}, though its last load is {load}"
            if (claim := self._claim(fact, value)) and (word := self.model.doubt_of_load(fact, load, now)):
                return f"loaded and {claim}; it was since sent as {word.value} at {clock(word.at)}"
        elif issue and load and not (value and self.model.may_follow(fact, value, load)):
            return f"not what was loaded at {clock(load.at)}"
        return ""

    def _value(self, fact):
        return getattr(self.issues.get(fact[:2]), FIELDS[fact[2]], None)

    def _unsafe(self, changed, now):
        while self._unsaid and self._unsaid[0].at <= now:
            self._questioned.add(self._unsaid.popleft().fact)
        self._questioned.update((issue.business_day, issue.code, tag) for issue in changed for tag in FIELDS)
        for fact in sorted(self._questioned):
            value, last = self._value(fact), self.model.last_word(fact, now)
            if self.plan.inputs and fact[2] == "BP" and fact[0] >= DATES[now // DAY]:
                if why := self._against_loads(fact, value, now):
                    return Breach("safe", f"{' '.join(map(str, fact))} is {value} and {why}")
                if getattr(self.issues.get(fact[:2]), "operator", None):
                    continue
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
        last = [load for load in self.loads if DATES[load.day] == fact[0]][-1:]
        if fact[2] == "BP" and last and not (issue and last == [self._load_of(fact)]):
            return ""  # a load completes the day, and vouches for no issue that it lacks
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
            load = self._load_of(fact)
            loaded = load and issue and issue.operator and self._value(fact) == load.value
            if words and not ((loaded or self._value(fact) == words[-1].value) and issue.quality == "ok"):
                state = issue and (issue.quality, getattr(issue, "doubts", issue.anomalies))
                return Breach("useful", f"{fact} ends as {self._value(fact)}, {state}")
        for day in {fact[0] for fact, words in self.model.words.items() if words}:
            if (verdict := self.verdicts.get(day)) is None or verdict.status != "complete":
                return Breach("useful", f"{day} ends as {verdict and (verdict.status, verdict.reasons)}")
        return None


def judged(case):
    """A seed or a plan, its plan and its breach. A pool's new processes cannot import this from __main__."""
    plan = draw(case) if isinstance(case, int) else case
    return case, plan, Trial(plan).breach()
