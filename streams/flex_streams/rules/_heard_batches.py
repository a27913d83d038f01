"""The rules' batches of one JST day, for a reader that wants nothing else of them."""

from datetime import date

from flex_schemas.records import MessageBody, Subject, journal
from flex_streams.rules._tags import BY_BODY, is_scheduled, key_of
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.facts import Fact, Page
from flex_streams.rules.evidence.intake import Intake
from flex_streams.rules.evidence.record import Evidence, Message, Stored
from flex_streams.settings.profile import FeedProfile


class HeardBatches(Intake):
    """It keeps no issue and judges nothing, so a batch's business day is the one that its messages name."""

    def __init__(self, day: date, first_entry_at: int, profile: FeedProfile) -> None:
        super().__init__(Evidence(Stored(), profile, lambda _: Page()))
        self.begin_day(day, first_entry_at)

    @property
    def omitted(self) -> int:
        return self._evidence.batches.made - len(self._evidence.batches.kept)

    def on_group(self, label: str) -> list[Batch]:
        found = (batch for batch in self._evidence.batches if batch.group == label)
        return sorted(found, key=lambda batch: batch.started_at)

    def add_message(self, entry: journal.MessageEntry, body: MessageBody) -> None:
        self._advance(entry.at)
        self.on_message(entry, body)

    def add_other(self, entry: journal.Entry) -> None:
        self._advance(entry.at)
        if type(entry) is not journal.OperatorEntry:
            self.entries[type(entry)](entry)
        self._evidence.marked.clear()

    def _advance(self, now: int) -> None:
        clock = self._clock
        while now >= clock.earliest and (due := clock.take_due(now)):
            self.deadlines[due[0]](due[1])
        clock.now = max(clock.now, now)

    def _on_issue(self, message: Message, body: Subject, fact: Fact) -> None:
        if is_scheduled(fact.frame) and (tag := BY_BODY.get(type(body))):
            sent = fact.since if message.entry.late else fact.at
            self._brackets.on_scheduled(message, body, tag, key_of(body), sent)
