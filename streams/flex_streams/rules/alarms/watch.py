"""Every kind of alarm on one feed."""

from collections import defaultdict
from collections.abc import Callable

from flex_streams.rules.alarms import (  # noqa: F401
    batches,
    communication,
    content,
    issues,
    losses,
    operators,
    reception,
    ticks,
)
from flex_streams.rules.alarms.alarm import Alarm
from flex_streams.rules.alarms.ledger import UPDATES, Ledger, about_issues
from flex_streams.rules.evidence.record import Evidence, Message
from flex_streams.rules.trust.days import Trust

SEVERITIES = {kind: alarm.severity for kind, alarm in Alarm.kinds.items()}
LASTING = tuple(kind for kind, alarm in Alarm.kinds.items() if alarm.lasting)


class Alarms:
    """One alarm of each kind."""

    def __init__(self, evidence: Evidence, trust: Trust, ledger: Ledger) -> None:
        self._evidence, self._trust, self._ledger = evidence, trust, ledger
        kinds = sorted(Alarm.kinds.values(), key=lambda kind: kind.follows)
        self.alarms = [kind(evidence, trust, ledger) for kind in kinds]
        self.journal = next(one for one in self.alarms if isinstance(one, losses.MalformedMessage))
        self.deadlines: dict[str, Callable[[str], None]] = {one.kind: one.on_deadline for one in self.alarms}
        self.deadlines[UPDATES] = ledger.send_updates
        self.of_entries: dict[type, list[Callable[[object, str], None]]] = defaultdict(list)
        self._of_any: dict[type, list[Callable[[Message], None]]] = defaultdict(list)
        self._of_remarkable: dict[type, list[Callable[[Message], None]]] = defaultdict(list)
        for alarm in self.alarms:
            for watched in alarm.watches:
                self.of_entries[watched].append(alarm.on_entry)
                self._of_remarkable[watched].append(alarm.on_message)
                self._of_any[watched] += [] if alarm.only_remarkable else [alarm.on_message]
        self._reviews = [alarm.review for alarm in self.alarms if type(alarm).review is not Alarm.review]

    def on_message(self, message: Message, *, remarkable: bool) -> None:
        for hook in (self._of_remarkable if remarkable else self._of_any)[type(message.body)]:
            hook(message)

    def review(self) -> None:
        for review in self._reviews:
            review()
        self._name_issues()

    def end(self) -> None:
        for alarm in self.alarms:
            alarm.on_end()

    def _name_issues(self) -> None:
        """An anomaly stays open while a day depends on it, and keeps naming issues that have since healed."""
        ledger, harmful = self._ledger, set()
        if not ledger.cases:
            return
        for source, day in self._trust.days_in_doubt().items():
            if anomaly := ledger.reporting(source):
                ledger.note_day(anomaly.id, day)
                ledger.cases[anomaly.id].harmed = True
                harmful.add(anomaly.id)
        # Until a batch has ended, its holes seem to touch more than they do.
        running = {batch.group for batch in self._evidence.batches if not batch.ended}
        unsure = {hole.id for hole in self._evidence.holes if hole.group in running}
        for anomaly_id in sorted(harmful):
            keys = list(dict.fromkeys(self._trust.touched_by(ledger.sources_of(anomaly_id) - unsure)))
            if len(keys) > ledger.cases[anomaly_id].anomaly.issue_count:
                ledger.amend(anomaly_id, **about_issues(keys))
