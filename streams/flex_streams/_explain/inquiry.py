"""The three questions of `flexbus explain`, put to captures, a feed in Kafka or an archive."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, datetime, time
from functools import lru_cache

from pydantic import ValidationError

from flex_schemas import jst
from flex_schemas.capture._numbered import NumberedCapture
from flex_schemas.errors import FlexError
from flex_schemas.records import JournalRecord, Source, journal
from flex_streams._explain.arrivals import Listener
from flex_streams._explain.cases import Cases
from flex_streams._explain.days import Journal, JournalDay
from flex_streams._explain.records import Case, Reception, Story
from flex_streams._explain.stories import Stories
from flex_streams.master._snapshot import moment_text
from flex_streams.sequencer import capture_entries
from flex_streams.sequencer._opened import Opened
from flex_streams.settings import FeedProfile

_Part = tuple[Sequence[journal.Entry], FeedProfile, Source]


@dataclass
class Inquiry:
    """It can answer one question. `name` is how errors call the source."""

    name: str
    feed: str
    parts: Iterable[_Part]
    listener: Listener | None = None

    @classmethod
    def of_capture(cls, capture: NumberedCapture, profile: FeedProfile, feed: str) -> "Inquiry":
        listener = Listener(capture)
        opened = Opened(capture)
        parts = ((entries, profile, opened.source) for entries in capture_entries(opened.capture, profile))
        return cls(capture.name, feed, parts, listener)

    @classmethod
    def of_records(
        cls, name: str, feed: str, records: Iterable[JournalRecord], warn: Callable[[str], None]
    ) -> "Inquiry":
        def parts() -> Iterator[_Part]:
            profile_of = lru_cache(maxsize=1)(FeedProfile.model_validate_json)
            for record in records:
                try:
                    yield record.entries, profile_of(record.profile), record.source
                except ValidationError:
                    warn("passed a journal record whose feed settings cannot be read")

        return cls(name, feed, parts())

    def receptions(self, day: date | None = None, *, latest: bool = False) -> Iterator[Reception]:
        """Of one JST day; else of each day on which a line was heard, or only of the last of them."""
        found = (one.reception() for one in self._days(day) if day in (None, one.day))
        heard = (one for one in found if one.lines)
        last = None
        for last in deque(heard, maxlen=1) if latest else heard:
            yield last
        if last is None:
            raise FlexError(f"{self.name} has no traffic{f' on {day}' if day else ''}")

    def stories(
        self, code: str, day: date | None, as_of: datetime | time | None, warn: Callable[[str], None]
    ) -> list[Story]:
        """One for each exchange that lists the code. The business day is chosen as `flexbus issues` does."""
        stories, record, own = Stories(self.feed, day), Journal(self.listener), date.min
        if isinstance(as_of, time) and day:
            as_of = datetime.combine(day, as_of)
        if isinstance(as_of, datetime):
            stories.until = jst.to_ns(as_of) // 1_000_000
        for today, run in (one for part in self.parts for one in record.add(*part)):
            if isinstance(as_of, time) and stories.until is None and today.has_messages:
                stories.until = jst.ms_at(today.day, as_of)
            if stories.until is not None and stories.rules.position < 0 and run.entries[0].at > stories.until:
                asked, begins = moment_text(stories.until), moment_text(run.entries[0].at)
                raise FlexError(f"nothing was known at {asked}: {self.name} begins at {begins}")
            last = day if stories.until is None else jst.from_ms(stories.until).date()
            if last and today.day > last and stories.until is None:
                break
            stories.follow(today, run)
            if last and today.day > last:
                break
            own = today.day if today.has_messages else own
            stories.forget(day or own)
        record.close()
        asked_day = own if stories.until is None else jst.from_ms(stories.until).date()
        day = day or min([one for one in stories.trails if one >= asked_day] or stories.trails, default=own)
        if found := [story for key in stories.keys(day, code) if (story := stories.story(day, key))]:
            if stories.until is not None and (ends := jst.to_ns(found[0].as_of) // 1_000_000) < stories.until:
                warn(f"{self.name} ends at {moment_text(ends)}, before {moment_text(stories.until)}")
            return found
        by = "" if stories.until is None else f" by {moment_text(stories.until)}"
        others = [str(one) for one in sorted(stories.trails) if stories.keys(one, code)]
        hint = f". It has one for {', '.join(others)}: see --day" * bool(others)
        raise FlexError(
            f"{self.name} has no message about {code}{f' for {day}' * (day > date.min)}{by}{hint}"
        )

    def case(self, wanted: str) -> Case:
        """Of the one anomaly whose id is or starts with `wanted`."""
        stories = Stories(self.feed, day_in(wanted))
        cases, record, before = Cases(stories, wanted), Journal(self.listener), None
        for today, run in (one for part in self.parts for one in record.add(*part)):
            if today is not before and cases.settled:
                break
            stories.forget(today.day)
            stories.follow(before := today, run)
        record.close()
        return cases.case(self.name)

    def _days(self, last: date | None) -> Iterator[JournalDay]:
        closed: deque[JournalDay] = deque()
        record = Journal(self.listener, closed.append)
        for today, _ in (one for part in self.parts for one in record.add(*part)):
            while closed:
                yield closed.popleft()
            if last and today.day > last:
                return
        record.close()
        yield from closed


def day_in(anomaly_id: str) -> date | None:
    """The earliest day that an id names. The anomaly was not raised before the business day before it."""
    with suppress(ValueError):
        return date.fromisoformat(min(re.findall(r"\d{4}-\d\d-\d\d", anomaly_id)))
    return None
