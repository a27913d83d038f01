"""Whether this host may join those that are running. It has no I/O."""

from collections import Counter

from flex_streams.bridge._errors import BridgeError, WrongClock
from flex_streams.bridge._hosts.batch import Batch, Sender

MOST_HOSTS = 4
_SECOND = 1_000_000_000
_RECENT_NS = 5 * _SECOND
_KINDS = ("production", "clock", "allow_replay")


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
        return len(recent) >= MOST_HOSTS or any(
            self._objection(batch) or self._skew(batch, now_ns, now_ns) for batch in recent
        )

    def see(self, batch: Batch, now_ns: int, *, written_after_ns: int | None) -> None:
        """Raises BridgeError if this host must stop. A batch from before we began to read has no bound."""
        theirs, ours = batch.sender, self._ours
        if (theirs.host, theirs.home) == (ours.host, ours.home):
            return
        self._latest[theirs.host] = batch
        if written_after_ns is None or (
            self.admitted and (theirs.started_ns, theirs.host) > (ours.started_ns, ours.host)
        ):
            return
        self._alive[theirs.host, theirs.started_ns] += 1
        refusal = f"the host {ours.host} cannot join the feed {self._feed}: "
        if self._alive[theirs.host, theirs.started_ns] > 1:
            if reason := self._skew(batch, written_after_ns, now_ns):
                raise WrongClock(refusal + reason)
            if reason := self._objection(batch):
                raise BridgeError(refusal + reason)
        if not self.admitted and len({host for host, _ in self._alive} - {ours.host}) >= MOST_HOSTS:
            raise BridgeError(refusal + f"it has {MOST_HOSTS} hosts already, which is the most")

    def _objection(self, batch: Batch) -> str | None:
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
        return None

    def _skew(self, batch: Batch, earliest_ns: int, latest_ns: int) -> str | None:
        """By our clock it was sent between those times, which are far apart after a long catching up."""
        ahead_ns = min(max(batch.sent_ns, earliest_ns), latest_ns) - batch.sent_ns
        if not self.admitted and abs(ahead_ns) > self._skew_ns:
            way = "ahead of" if ahead_ns > 0 else "behind"
            return f"its clock is {abs(ahead_ns) / _SECOND:.0f} s {way} that of {batch.sender.host}"
        return None
