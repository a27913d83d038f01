"""Whether some host was listening at every moment."""

from collections.abc import Iterable

from msgspec.structs import replace

from flex_schemas import jst
from flex_schemas.markers import Marker, Overflow, Rejoin


class Listening:
    """One host's latest spell of listening with nothing dropped, as its clock markers vouch for it."""

    def __init__(self) -> None:
        self.since_ns: int | None = None
        self.until_ns = 0
        self.dropped: Overflow | None = None

    def tick(self, time_ns: int, *, rejoins: bool) -> None:
        if rejoins or self.since_ns is None:
            self.since_ns = time_ns
        self.until_ns = time_ns

    def drop(self, overflow: Overflow) -> None:
        self.since_ns = None
        self.dropped = replace(overflow, count=overflow.count + (self.dropped.count if self.dropped else 0))


class Coverage:
    """A host's restart or overflow is the feed's only if no other host listened through it."""

    def __init__(self, *, announces_start: bool) -> None:
        self._until_ns = 0
        self._announces_start = announces_start

    def review(self, present: Iterable[Listening], now_ns: int) -> list[Marker]:
        """What the sequencer must be told, once no host that is present can cover it."""
        spells = [(watch.since_ns, watch) for watch in present if watch.since_ns is not None]
        told: list[Marker] = []
        for number, (since_ns, watch) in enumerate(sorted(spells, key=lambda spell: spell[0])):
            if since_ns > self._until_ns:
                if number:
                    break
                if watch.dropped:
                    told.append(watch.dropped)
                elif self._until_ns or self._announces_start:
                    told.append(Rejoin(self._until_ns * (jst.day_of(self._until_ns) == jst.day_of(now_ns))))
            self._until_ns, watch.dropped = max(self._until_ns, watch.until_ns), None
        return told
