"""Takes operators' inputs into the evidence. A load lies beside the exchange's facts and changes none."""

from flex_schemas.records.journal import OperatorAction, OperatorEntry
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BP
from flex_streams.rules.evidence.facts import Load, Loaded
from flex_streams.rules.evidence.record import Evidence

MOST_LOADS = 10
#: A repeat follows its input within minutes.
_MOST_REMEMBERED = 500


class Operators:
    def __init__(self, evidence: Evidence) -> None:
        self._evidence = evidence

    def on_input(self, entry: OperatorEntry) -> str:
        """The input's id, or nothing for a repeat."""
        inputs = self._evidence.stored.inputs
        if entry.id in inputs:
            return ""
        act = {OperatorAction.LOAD: self._load, OperatorAction.WITHDRAW: self._withdraw}.get(entry.action)
        inputs[entry.id] = act(entry) if act else ""
        if len(inputs) > _MOST_REMEMBERED:
            del inputs[next(iter(inputs))]
        return entry.id

    def _load(self, entry: OperatorEntry) -> str:
        evidence, terms, when = self._evidence, self._evidence.terms, entry.business_day
        if when is None or when not in (terms.current_day, terms.next_day):
            days = words.joined(sorted({str(terms.current_day), str(terms.next_day)}))
            return f"prices can be loaded only for {days}"
        day = evidence.day(when, timely=True) if entry.prices else None
        if day is None:
            return "it holds no price that can be kept"
        if len(day.head.loads) >= MOST_LOADS:
            return f"{when} has {MOST_LOADS} loads already, so one must be withdrawn first"
        load = Load(entry.id, entry.by, entry.reason, evidence.clock.now, len(entry.prices))
        day.head.loads.append(load)
        for one in entry.prices:
            if issue := day.issue(f"{one.exchange}/{one.code}"):
                evidence.repriced.append((day, issue, issue.in_force))
                over = (fact.group, fact.place) if (fact := issue.facts.get(BP.id)) else None
                prices = one.base_price, one.lower_limit, one.upper_limit, one.tick_table
                issue.loaded += (Loaded(load.id, load.at, over, *prices),)
        evidence.changed = True
        return ""

    def _withdraw(self, entry: OperatorEntry) -> str:
        evidence = self._evidence
        days = (day for day in evidence.days.live() if day.date >= evidence.terms.today)
        loads = {load.id: day for day in days for load in day.head.loads}
        if (day := loads.get(entry.target)) is None:
            return f"there is no such load to withdraw{f', only {words.joined([*loads])}' if loads else ''}"
        day.head.loads = [load for load in day.head.loads if load.id != entry.target]
        for issue in day.issues.values():
            if (kept := tuple(one for one in issue.loaded if one.load != entry.target)) != issue.loaded:
                evidence.repriced.append((day, issue, issue.in_force))
                issue.loaded = kept
                day.unsaved.add(issue.page)
        evidence.changed = True
        return ""
