"""One feed in a worker's memory: its rules, and what is stored beside them."""

import time
from collections.abc import Iterator, Mapping
from datetime import UTC, datetime

import msgspec

from flex_schemas.records import Anomaly, FeedStatus, JournalRecord, PartitionOffset
from flex_schemas.records.journal import day_of_position, first_position
from flex_streams.agents import _silence
from flex_streams.agents._store import Commit, Head, plan_commit
from flex_streams.rules import FeedRules


class Feed:
    def __init__(
        self, name: str, partition: int, rules: FeedRules, head: Head | None, published: FeedStatus | None
    ) -> None:
        self.name = name
        self.partition = partition
        self.rules = rules
        #: The latest status on `flex.feeds`.
        self.published = published
        self.journal_offset = head.journal_offset if head else 0
        self.watch = head.watch if head else None
        #: Whether any journal entry has ever been folded.
        self.begun = head is not None
        #: Anomalies of the worker's own, not the rules', that wait to be published.
        self.notices: list[Anomaly] = []
        #: Statuses of days that ended since the last was published.
        self.day_ends: list[FeedStatus] = []
        self.silence_announced = False
        self.unpublished = False
        self.unsaved = False
        self.used_at = time.monotonic()
        self._slots = head.slots if head else {}
        self._issue_offsets = dict(head.issue_offsets) if head else {}

    def follows(self, record: JournalRecord) -> bool:
        """Whether positions show that nothing of the journal lies between the state and this record."""
        if not record.entries:
            return False
        first = record.entries[0].position
        if self.begun:
            return first <= self.rules.position + 1
        return self.published is None and first == first_position(day_of_position(first))

    def apply(self, record: JournalRecord, offset: int, written_at: int) -> None:
        if self.rules.apply(record):
            if self.watch and self.watch.silent:
                self.notices.append(_silence.resolved(self.name, self.watch, written_at))
            self.watch = _silence.watch_after(record, written_at, self.rules.profile)
            self.silence_announced = False
            self.begun = self.unpublished = self.unsaved = True
        self.journal_offset = max(self.journal_offset, offset + 1)
        self.used_at = time.monotonic()

    def pass_unreadable(self, where: str, reason: str, offset: int) -> None:
        if offset >= self.journal_offset:  # it has no position to guard it against being read again
            self.rules.report_unreadable(where, reason)
            self.journal_offset = offset + 1
            self.unpublished = self.unsaved = True

    def next_statuses(self, issue_ends: Mapping[int, int]) -> Iterator[FeedStatus]:
        """The statuses to publish now that the issues are acknowledged up to `issue_ends`.

        There are none while a replay is behind what was published before a crash: a verdict never goes back.
        """
        for partition, offset in issue_ends.items():
            self._issue_offsets[partition] = max(offset, self._issue_offsets.get(partition, 0))
        offsets = tuple(PartitionOffset(*place) for place in sorted(self._issue_offsets.items()))
        statuses, self.day_ends = [*self.day_ends, self.rules.status()], []
        for status in statuses:
            before = self.published
            if before is None or status.position >= before.position:
                self.published = msgspec.structs.replace(
                    status,
                    revision=max(status.revision, before.revision + 1 if before else 0),
                    published_at=datetime.now(UTC),
                    issue_offsets=offsets,
                )
                yield self.published

    def checkpoint(self) -> Commit:
        """The writes that store the state. If they fail, this object must be dropped."""
        state = self.rules.checkpoint()
        head = Head(
            self.rules.position, self.journal_offset, self._issue_offsets, self._slots, self.watch, state.head
        )
        commit, self._slots = plan_commit(self.name, self.partition, head, state.pages)
        self.unsaved = False
        return commit
