"""The rules, stopped at every millisecond at which their conclusions may change."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import attrgetter
from typing import NamedTuple, Self

from flex_schemas.records import Source, Verdict
from flex_schemas.records.journal import Entry
from flex_streams.rules._engine import FeedRules, Outputs
from flex_streams.rules._time import DAY
from flex_streams.settings.profile import FeedProfile


class Step(NamedTuple):
    """What became known in one millisecond."""

    at: int
    outputs: Outputs
    #: Those of the current days, changed or not, without their counts.
    verdicts: list[Verdict]


class Saved(NamedTuple):
    """A whole checkpoint."""

    head: bytes
    pages: dict[str, bytes]


class History(FeedRules):
    """The steps up to any moment add up to what `fold` gives with that moment as `until_ms`."""

    def __init__(self, feed: str) -> None:
        super().__init__(feed)
        self._pages: dict[str, bytes] = {}

    @classmethod
    def load(cls, feed: str, saved: Saved) -> Self:
        rules = cls.restore(feed, saved.head, saved.pages.__getitem__)
        rules._pages = saved.pages
        return rules

    def save(self) -> Saved:
        changed = self.checkpoint()
        self._pages = {name: page for name, page in (self._pages | changed.pages).items() if page is not None}
        return Saved(changed.head, self._pages)

    def steps(self, entries: Sequence[Entry], profile: FeedProfile, source: Source) -> Iterator[Step]:
        """Fold entries that are all new."""
        for at, run in groupby(entries, attrgetter("at")):
            together = list(run)
            limit = min(at, self._day_end)
            while self._clock.earliest < limit and (due := self._next_due()) < limit:
                self.fold(together, profile, source, until_ms=due)
                yield self._step(due)
            night = list(self._night(together[0], profile, source)) if 0 < self._day_end < at else ()
            self.fold(together, profile, source)
            step = self._step(at)
            for one in night:  # a change that did not last must not stand as the issue's last version
                lasting = {issue.key for issue in step.outputs.issues}
                yield one._replace(outputs=Outputs([i for i in one.outputs.issues if i.key in lasting]))
            yield step

    def _night(self, entry: Entry, profile: FeedProfile, source: Source) -> Iterator[Step]:
        """How a day ends depends on when the next entry comes, so copies are asked about the time between."""
        terms, saved, moment = self._evidence.terms, self.save(), self._day_end
        unheard = terms.close_of(terms.next_day) + 1
        while moment < min(entry.at, unheard + DAY):
            copy = self.load(self._feed, saved)
            copy.fold([entry], profile, source, until_ms=moment)
            yield copy._step(moment)
            moment = min(copy._next_due(), unheard if moment < unheard else entry.at)

    def _next_due(self) -> int:
        return max(self._clock.now, min((self._day_end, *self._clock.deadlines.values())))

    def _step(self, at: int) -> Step:
        return Step(at, self.drain(), self._progress.verdicts)
