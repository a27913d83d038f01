"""What all of a day's groups share: the time, the entries on their way out, and the counts."""

from flex_schemas.records import Counts
from flex_schemas.records.journal import Entry

NEVER = 1 << 62


class Outbox:
    def __init__(self, position: int, now: int, entries: list[Entry]) -> None:
        self.position = position
        self.entries = entries
        #: Feed time in milliseconds.
        self.now = now
        self.listening_since = now
        #: No deadline falls before this.
        self.wake = now
        self.datagrams = 0
        self.extra_frames = 0
        self.published = 0
        self.duplicates = 0
        self.skipped = 0
        self.malformed = 0
        self.keep_alives = 0
        self.ignored = 0
        self.skipped_tags: dict[str, int] = {}

    def add(self, entry: Entry) -> None:
        """Send an entry that was made with the current `position`."""
        self.entries.append(entry)
        self.position += 1

    def wake_at(self, deadline: int) -> int:
        if deadline < self.wake:
            self.wake = deadline
        return deadline

    def count_tags(self, tags: tuple[str, ...]) -> None:
        for tag in tags:
            self.skipped_tags[tag] = self.skipped_tags.get(tag, 0) + 1

    def counts(self, waiting: int) -> Counts:
        return Counts(
            self.datagrams,
            self.extra_frames,
            self.published,
            self.duplicates,
            self.skipped,
            self.malformed,
            self.keep_alives,
            self.ignored,
            waiting,
            dict(self.skipped_tags),
        )
