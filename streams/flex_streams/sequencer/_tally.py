"""Totals over any number of days of entries."""

from collections import Counter
from collections.abc import Sequence
from datetime import date

from flex_schemas.records import Counts
from flex_schemas.records.journal import Entry, TickEntry, day_of_position


class Tally:
    """The span of the entries that it was given, in milliseconds, and their counts up to the last tick."""

    def __init__(self) -> None:
        self.first_ms: int | None = None
        self.last_ms: int | None = None
        self._days: dict[date, Counts] = {}

    def add(self, entries: Sequence[Entry]) -> None:
        if not entries:
            return
        if self.first_ms is None:
            self.first_ms = entries[0].at
        self.last_ms = entries[-1].at
        for entry in entries:
            if type(entry) is TickEntry:
                self._days[day_of_position(entry.position)] = entry.counts

    @property
    def counts(self) -> Counts:
        days = self._days.values()
        numbers = [name for name in Counts.__struct_fields__ if name != "skipped_tags"]
        tags = sum((Counter(day.skipped_tags) for day in days), Counter[str]())
        return Counts(
            **{name: sum(getattr(day, name) for day in days) for name in numbers}, skipped_tags=dict(tags)
        )
