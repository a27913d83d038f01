"""When a host should take the lead. It has no I/O, and being wrong costs only a handover: Kafka fences."""

from collections.abc import Iterable

from flex_streams.bridge._publishing.claim import SILENCE_SECONDS, Claim

#: A leader writes to the journal or repeats its claim at least every 1.5 s.
_PATIENCE_SECONDS = 2.5
#: Each host lets those before it in the alphabet go first, by this long.
_TURN_SECONDS = 1.0


class Election:
    """Times are by the caller's monotonic clock. `claim` is the feed's last, or None if it was given up."""

    def __init__(self, host: str, home: str, claim: Claim | None, now: float) -> None:
        self.claim = claim
        #: Some writer has shown itself alive since we began to watch.
        self.has_seen_a_leader = False
        self._host, self._home = host, home
        self._leader = claim.host if claim else ""
        self._heard_at = now

    def see_claim(self, claim: Claim | None, now: float) -> None:
        self.claim, self._heard_at = claim, now
        if claim:
            self._leader, self.has_seen_a_leader = claim.host, True

    def see_writing(self, now: float) -> None:
        self._heard_at, self.has_seen_a_leader = now, True

    def is_due(self, now: float, connected_since: float | None, hosts: Iterable[str]) -> bool:
        """The leader's silence counts only while Kafka has been taking our own batches."""
        if connected_since is None:
            return False
        if self.claim and self.claim.home == self._home:
            return True
        wait = _TURN_SECONDS * len([host for host in hosts if host < self._host and host != self._leader])
        if self.claim:
            wait += _PATIENCE_SECONDS if self.claim.host else SILENCE_SECONDS
        return now - max(self._heard_at, connected_since) >= wait
