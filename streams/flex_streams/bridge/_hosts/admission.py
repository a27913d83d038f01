"""Whether this host may join those that are running. It has no I/O."""

from collections import Counter

from flex_streams.bridge._errors import BridgeError
from flex_streams.bridge._hosts.batch import Batch, Sender

MOST_HOSTS = 4
_SECOND = 1_000_000_000
_RECENT_NS = 5 * _SECOND
_KINDS = ("production", "clock")


class Admission:
    """A host that was running first stays. One batch may be a dead process's last, so it takes two."""

    def __init__(self, feed: str, ours: Sender, skew_seconds: float) -> None:
        #: This host has begun to send.
        self.admitted = False
        self._feed, self._ours = feed, ours
        self._skew_ns = skew_seconds * _SECOND
        self._latest: dict[str, Batch] = {}
        self._alive: Counter[tuple[str, int]] = Counter()

    def is_kin(self, batch: Batch) -> bool:
        """Whether a batch may be merged: a test host's never is in production, however it got there."""
        return all(batch.sender.terms.get(kind) == self._ours.terms.get(kind) for kind in _KINDS)

    def has_doubts(self, now_ns: int) -> bool:
        """Whether the log's end gives reason to listen for a while before sending."""
        newest_ns = max((batch.sent_ns for batch in self._latest.values()), default=0)
        recent = [batch for batch in self._latest.values() if newest_ns - batch.sent_ns < _RECENT_NS]
        return len(recent) >= MOST_HOSTS or any(self._objection(batch, now_ns) for batch in recent)

    def see(self, batch: Batch, now_ns: int, *, live: bool) -> None:
        """`live`: it was written after we began to read. Raises BridgeError if this host must stop."""
        theirs, ours = batch.sender, self._ours
        if (theirs.host, theirs.home) == (ours.host, ours.home):
            return
        self._latest[theirs.host] = batch
        if not live or (self.admitted and (theirs.started_ns, theirs.host) > (ours.started_ns, ours.host)):
            return
        self._alive[theirs.host, theirs.started_ns] += 1
        reason = self._objection(batch, now_ns) if self._alive[theirs.host, theirs.started_ns] > 1 else None
        if (
            not (reason or self.admitted)
            and len({host for host, _ in self._alive} - {ours.host}) >= MOST_HOSTS
        ):
            reason = f"it has {MOST_HOSTS} hosts already, which is the most"
        if reason:
            raise BridgeError(f"the host {ours.host} cannot join the feed {self._feed}: {reason}")

    def _objection(self, batch: Batch, now_ns: int) -> str | None:
        theirs, ours = batch.sender, self._ours
        if theirs.host == ours.host:
            return "another running bridge has that name. Give each host a --host of its own"
        if theirs.terms.get("production") != ours.terms.get("production"):
            kinds = ("production", "test") if "production" in theirs.terms else ("test", "production")
            return "{} is a {} host, and this is a {} host".format(theirs.host, *kinds)
        if differing := sorted({key for key, _ in theirs.terms.items() ^ ours.terms.items()}):
            return (
                f"its settings differ from those of {theirs.host} in {', '.join(differing)}. "
                "To change them, stop every host first"
            )
        if not self.admitted and abs(ahead_ns := now_ns - batch.sent_ns) > self._skew_ns:
            way = "ahead of" if ahead_ns > 0 else "behind"
            return f"its clock is {abs(ahead_ns) / _SECOND:.0f} s {way} that of {theirs.host}"
        return None
