"""The trail of operators' inputs, and their acknowledgements."""

from flex_schemas import jst
from flex_schemas.records import Acknowledgement, AnomalyKind, Severity
from flex_schemas.records.journal import OperatorAction, OperatorEntry
from flex_streams.rules import _words as words
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.ledger import about_issues


class OperatorInput(Alarm):
    """One for each input. A load's is open until the exchange has spoken. A refused one counts 0."""

    kind, severity = AnomalyKind.OPERATOR_INPUT, Severity.INFO
    watches = (OperatorEntry,)

    def on_entry(self, entry: OperatorEntry, source: str) -> None:
        if not source:
            return
        refusal = self.evidence.stored.inputs[entry.id]
        match entry.action:
            case OperatorAction.LOAD:
                what = f"loads {words.counted(len(entry.prices), 'base price')} for {entry.business_day}"
            case OperatorAction.WITHDRAW:
                what = f"withdraws the load {entry.target}"
                if not refusal:
                    self.resolve(entry.target, f"{entry.by} withdrew it.")
            case OperatorAction.ACKNOWLEDGE:
                until = f" until {jst.from_ms(entry.until):%Y-%m-%d %H:%M:%S}" if entry.until else ""
                what, refusal = f"acknowledges {entry.target}{until}", self._acknowledge(entry)
            case _:
                what, refusal = "gives an input", "only a later flexbus knows its kind"
        message = f"{entry.by} {what}: {entry.reason}"
        if entry.action is OperatorAction.LOAD and not refusal:
            keys = [f"{one.exchange}/{one.code}" for one in entry.prices]
            fields = {"business_day": entry.business_day, "count": len(keys), **about_issues(keys)}
            self.open(entry.id, entry.action, message, source, **fields)
        else:
            self.open(entry.id, entry.action, message, count=int(not refusal))
            self.resolve(entry.id, f"It was refused: {refusal}." if refusal else "It took effect.")

    def review(self) -> None:
        for day_trust in self.trust.day_trusts.values():
            for load in () if day_trust.loaded else day_trust.day.head.loads:
                self.resolve(load.id, "The exchange has since sent every one of its prices.")

    def _acknowledge(self, entry: OperatorEntry) -> str:
        if self.ledger.get(entry.target) is None:
            return "no open anomaly has that id"
        if entry.until is not None and entry.until <= self.clock.now:
            return f"the feed's time is already {jst.from_ms(self.clock.now):%Y-%m-%d %H:%M:%S}"
        until, now = jst.from_ms(entry.until) if entry.until else None, jst.from_ms(self.clock.now)
        self.ledger.acknowledge(entry.target, Acknowledgement(entry.id, entry.by, entry.reason, now, until))
        return ""
