"""One feed in a worker's memory: its rules, and what is stored beside them."""

import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.records import Completeness, FeedStatus, JournalRecord, PartitionOffset, Verdict
from flex_schemas.records.journal import day_of_position, first_position
from flex_streams.agents import _silence
from flex_streams.agents._store import RULES, Head
from flex_streams.rules import FeedRules, Outputs

_LOST = "The feed's stored state was lost, and the journal no longer holds the day's batches."


class Feed:
    """After `drain` its memory is ahead of Kafka, so it must be dropped if the transaction fails."""

    def __init__(self, name: str, rules: FeedRules, head: Head) -> None:
        self.name = name
        self.rules = rules
        self.head = head
        #: The latest status on `flex.feeds`.
        self.published: FeedStatus | None = None
        #: What is to be published besides the rules' own outputs, and before them.
        self.owed = Outputs()
        self.unpublished = False
        self.unsaved = False
        self.used_at = time.monotonic()

    @property
    def watch(self) -> _silence.LastSign | None:
        return self.head.watch

    @property
    def begun(self) -> bool:
        """Whether any journal entry has been folded."""
        return self.rules.position >= 0

    def follows(self, record: JournalRecord) -> bool:
        """Whether positions show that nothing of the journal lies between the state and this record."""
        if not record.entries:
            return False
        first = record.entries[0].position
        if self.begun:
            return first <= self.rules.position + 1
        return first == first_position(day_of_position(first))

    def restarts(self, record: JournalRecord) -> bool:
        """Whether positions have begun again: a repeat of an entry is never later than all that is folded."""
        if not record.entries or record.entries[0].position > self.rules.position:
            return False
        latest_ms = jst.to_ns(self.rules.status().as_of) // 1_000_000
        return any(one.at > latest_ms for one in record.entries if one.position <= self.rules.position)

    def apply(self, record: JournalRecord, offset: int, written_at: int) -> None:
        if self.rules.apply(record):
            if self.watch and self.watch.silent:
                self.owed.anomalies.append(_silence.resolved(self.name, self.watch, written_at))
            self.head.watch = _silence.watch_after(record, written_at, self.rules.profile)
            self.unpublished = self.unsaved = True
        self.head.journal_offset = max(self.head.journal_offset, offset + 1)
        self.used_at = time.monotonic()

    def pass_unreadable(self, where: str, reason: str, offset: int) -> None:
        if offset >= self.head.journal_offset:  # it has no position to guard it against being read again
            self.rules.report_unreadable(where, reason)
            self.head.journal_offset = offset + 1
            self.unpublished = self.unsaved = True

    def judge_silence(self, now_ms: int) -> None:
        """Call only when the journal is known to hold nothing more."""
        if self.watch and not self.watch.silent and now_ms >= self.watch.due_at:
            self.head.watch = replace(self.watch, silent=True)
            self.owed.anomalies.append(_silence.raised(self.name, self.head.watch))
            self.unsaved = True

    def resend(self) -> None:
        self.rules.resend()
        self.head.issue_offsets = {}
        self.unpublished = self.unsaved = True

    def drain(self) -> Outputs:
        outputs, self.owed, new = self.owed, Outputs(), self.rules.drain()
        outputs.issues += new.issues
        outputs.tombstones += new.tombstones
        outputs.changes += new.changes
        outputs.anomalies += new.anomalies
        outputs.day_ends += new.day_ends
        if base := self.head.revision_base:
            outputs.issues = [replace(one, revision=one.revision + base) for one in outputs.issues]
        return outputs

    def checkpoint(self) -> dict[str, bytes | None]:
        """The pages that have changed, with None for one that is deleted."""
        state, self.unsaved = self.rules.checkpoint(), False
        pages = {**state.pages, RULES: state.head}
        self.head.pages = sorted(page for page in {*self.head.pages, *pages} if pages.get(page, True))
        return pages

    def statuses(self, day_ends: list[FeedStatus], issue_ends: Mapping[int, int]) -> Iterator[FeedStatus]:
        """The statuses to publish now that the issues are acknowledged up to `issue_ends`."""
        if not self.unpublished:
            return
        head, self.unpublished = self.head, False
        head.issue_offsets |= issue_ends
        for status in (*day_ends, self.rules.status()):
            if self.published is None or status.position != self.published.position:
                head.published_at = datetime.now(UTC)  # a status that is only sent again is no fresher
            head.status_revision = max(status.revision, head.status_revision + 1)
            head.lost_days -= {
                one.business_day for one in status.verdicts if one.status is Completeness.COMPLETE
            }
            yield self.stamp(status)

    def stamp(self, status: FeedStatus) -> FeedStatus:
        """Make a status of the rules' the published one, by what the head says of that."""
        head = self.head
        offsets = tuple(PartitionOffset(*place) for place in sorted(head.issue_offsets.items()))
        self.published = replace(
            status,
            verdicts=tuple(map(self._judged, status.verdicts)),
            revision=head.status_revision,
            published_at=head.published_at,
            issue_offsets=offsets,
        )
        return self.published

    def _judged(self, verdict: Verdict) -> Verdict:
        """The rules would only wait for batches that, unknown to them, have come and been lost."""
        if verdict.business_day not in self.head.lost_days:
            return verdict
        return replace(verdict, status=Completeness.DAMAGED, reasons=(_LOST, *verdict.reasons))
