"""The lines' tables and the issues' stories, for the page and for the report."""

from collections import deque
from collections.abc import Sequence
from datetime import date

from msgspec.structs import replace

from flex_schemas.jst import JST
from flex_schemas.records import Source
from flex_schemas.records.journal import Entry, day_of_position
from flex_streams._explain.arrivals import Listener
from flex_streams._explain.days import Journal, JournalDay, Run
from flex_streams._explain.records import Reception, Story
from flex_streams._explain.steps import Narrator
from flex_streams._explain.stories import Stories
from flex_streams.rules import Outputs
from flex_streams.settings import FeedProfile

#: A usual day of 4,400 issues takes about 20 MB.
MOST_BYTES_A_DAY = 100_000_000
_MOST_LOSSES = 200
_FOLDED_AT_ONCE = 200
_STORIES_A_DAY, _MOST_STORIES = 200, 1000


class Running:
    """A feed's last days. The rules run on them only once a story is asked for, a little at a time.

    A day that outgrows `MOST_BYTES_A_DAY` is let go, with those before it, on which its stories rest.
    """

    def __init__(self, feed: str, most_days: int) -> None:
        self._feed, self._most_days = feed, most_days
        #: The latest day that was let go.
        self.flooded = date.min
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._journal = Journal()
        self._days: dict[date, JournalDay] = {}
        self._receptions: dict[date, Reception] = {}
        self._stories: Stories | None = None
        self._unfolded: deque[tuple[JournalDay, Run]] = deque()

    def add(self, entries: Sequence[Entry], profile: FeedProfile, source: Source) -> None:
        entries = [entry for entry in entries if day_of_position(entry.position) > self.flooded]
        for day, run in self._journal.add(entries, profile, source):
            if day.size > MOST_BYTES_A_DAY:
                self.flooded = day.day
                self._start_afresh()
                return self.add(entries, profile, source)
            self._days[day.day] = day
            self._receptions.pop(day.day, None)
            if len(self._days) > self._most_days:
                self._receptions.pop(self._days.pop(min(self._days)).day, None)
            if self._stories:
                self._queue(day, run)

    def reception(self, day: date) -> Reception | None:
        if day in self._days and day not in self._receptions:
            self._receptions[day] = self._days[day].reception(_MOST_LOSSES)
        return self._receptions.get(day)

    def stories(self) -> Stories | None:
        """None until `prepare` has caught up."""
        if self._stories is None:
            self._stories = Stories(self._feed)
            for day in self._days.values():
                for run in day.runs:
                    self._queue(day, run)
        self.prepare()
        return None if self._unfolded else self._stories

    def prepare(self) -> bool:
        """False if there was nothing to do."""
        done = 0
        while self._stories and self._unfolded and done < _FOLDED_AT_ONCE:
            day, run = self._unfolded.popleft()
            self._stories.follow(day, run)
            self._stories.forget(min(self._days))
            done += len(run.entries)
        return done > 0

    def _queue(self, day: JournalDay, run: Run) -> None:
        for start in range(0, len(run.entries), _FOLDED_AT_ONCE):
            some = run.entries[start : start + _FOLDED_AT_ONCE]
            self._unfolded.append((day, run._replace(entries=some, after_loss=run.after_loss and not start)))


class Recorded:
    """A capture's days, and the stories of the issues that its anomalies and changes name."""

    def __init__(self, listener: Listener | None) -> None:
        self.receptions: dict[date, Reception] = {}
        self.stories: list[Story] = []
        self._journal, self._rules = Journal(listener, self._close), Stories("")
        self._narrator = Narrator("", Source.UNKNOWN)
        #: By business day and key. Those that an anomaly names are told first.
        self._wanted: dict[tuple[date, str], bool] = {}

    def add(self, entries: Sequence[Entry], outputs: Outputs, profile: FeedProfile) -> None:
        for day, run in self._journal.add(entries, profile, Source.UNKNOWN):
            self._rules.follow(day, run)
        for change in outputs.changes:
            self._narrator = Narrator(change.feed, change.source)
            self._wanted.setdefault((change.business_day, f"{change.exchange}/{change.code}"), False)
        for anomaly in outputs.anomalies:
            self._narrator = Narrator(anomaly.feed, anomaly.source)
            about = anomaly.business_day or anomaly.raised_at.astimezone(JST).date()
            self._wanted |= {(about, key): True for key in anomaly.issues}

    def finish(self) -> None:
        self._journal.close()
        self._tell(date.max)

    def _close(self, day: JournalDay) -> None:
        self.receptions[day.day] = day.reception(_MOST_LOSSES)
        self._tell(day.day)

    def _tell(self, last: date) -> None:
        due = sorted((one for one in self._wanted if one[0] <= last), key=lambda one: not self._wanted[one])
        for day, key in due[: min(_STORIES_A_DAY, _MOST_STORIES - len(self.stories))]:
            if story := self._rules.story(day, key, self._narrator):
                self.stories.append(replace(story, steps=tuple(replace(s, event=None) for s in story.steps)))
        self._wanted = {one: first for one, first in self._wanted.items() if one[0] > last}
        self._rules.forget(date.fromordinal(min(last.toordinal() + 1, date.max.toordinal())))
