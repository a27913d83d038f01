"""Restarts of a group's numbering that another host heard and the bridge did not."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from flex_schemas.records.journal import Entry, MessageEntry, ResetEntry, day_of_position
from flex_streams.bridge._repairing.gaps import Gaps
from flex_streams.sequencer._outbox import NEVER

_MS = 1_000_000
#: Two hosts that date a restart this many milliseconds apart, or less, mean the same one.
_SAME_RESTART = 10_000


class Missed(NamedTuple):
    """A restart `at` a time, and the span in which the two hosts' numbers may mean different messages."""

    group: str
    at: int
    span: range


class Restarts:
    """Follows the entries of the other host's recording."""

    def __init__(self, gaps: Gaps) -> None:
        self._gaps = gaps
        self._began: dict[tuple[str, int], int] = {}

    def add(self, entries: Iterable[Entry]) -> None:
        for entry in entries:
            if isinstance(entry, ResetEntry) and day_of_position(entry.position) == self._gaps.day:
                self._began[entry.group, entry.epoch] = entry.at
            elif isinstance(entry, MessageEntry) and (key := (entry.group, entry.epoch)) in self._began:
                self._began[key] = min(self._began[key], entry.received_ns // _MS)

    def missed(self) -> Iterator[Missed]:
        for (group, _), at in self._began.items():
            epochs = self._gaps.groups.get(group, ())
            known = [epoch.since_ms for epoch in epochs]
            before = max((since for since in known if since <= at), default=0)
            after = min((since for since in known if since > at), default=NEVER)
            heard = any(
                epoch.since_ms <= at <= max(epoch.seen_ms, epoch.since_ms + _SAME_RESTART) for epoch in epochs
            )
            if not heard:
                # Unless the bridge saw it soon, a gap of the numbering before may span it.
                yield Missed(group, at, range(at if after - at <= _SAME_RESTART else before, after))
