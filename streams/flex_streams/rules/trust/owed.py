"""Which batches a business day has had, and which it is still owed."""

from datetime import date
from typing import NamedTuple

from flex_schemas.records import BatchKind, GroupState
from flex_streams.rules._tags import BP, BY_BATCH, II, Tag
from flex_streams.rules._time import DAY
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.facts import IssueState, Load
from flex_streams.rules.evidence.holes import Hole
from flex_streams.rules.evidence.record import Duty, Evidence

#: The batches without which a day has no issues or no prices.
LISTS = (II.batches[0], BP.batches[0])

Track = tuple[str, BatchKind]
Tracks = dict[Track, list[Batch]]


class Round(NamedTuple):
    """The II and BP batches of one evening or one morning."""

    #: The ordinal of the JST day on which they were sent.
    day: int
    batches: list[Batch]

    def has(self, issue: IssueState | None, tag: Tag) -> bool:
        return issue is not None and tag.id in issue.facts and issue.facts[tag.id].place.day >= self.day

    @property
    def gapless(self) -> bool:
        """A loss in it may have left no gap."""
        return any(batch.unnumbered for batch in self.batches)


def tracks_of(evidence: Evidence, day: date) -> Tracks:
    """The day's batches that have ended, for each group and kind, oldest first."""
    tracks: Tracks = {}
    ended = (batch for batch in evidence.batches if batch.business_day == day and batch.ended)
    for batch in sorted(ended, key=lambda batch: (batch.group, batch.kind, batch.first)):
        if batch.timely and batch.bracketed:
            tracks.setdefault((batch.group, batch.kind), []).append(batch)
    return tracks


def tracks_with(tracks: Tracks, tag: Tag) -> list[Track]:
    return [track for track in tracks if track[1] in tag.batches]


def awaited(evidence: Evidence, day: date, tracks: Tracks) -> list[Track]:
    """The needed batches that are declared or have begun, and of which none has ended."""
    declared = {(label, kind) for label, kinds in evidence.terms.carries.items() for kind in kinds}
    begun = {
        (b.group, b.kind) for b in evidence.batches if b.business_day == day and b.opened and not b.ended
    }
    return sorted(track for track in (declared | begun) - tracks.keys() if BY_BATCH[track[1]].needed)


def latest_round(evidence: Evidence, day: date, tracks: Tracks, awaited: list[Track]) -> Round | None:
    """None while one is under way."""
    lists = [batches for (_, kind), batches in tracks.items() if kind in LISTS]
    days = {batches[-1].first.day for batches in lists}
    if len(days) != 1 or any(kind in LISTS for _, kind in awaited) or not tracks_with(tracks, II):
        return None
    if any(batch.business_day == day and batch.opened and not batch.ended for batch in evidence.batches):
        return None
    if not tracks_with(tracks, BP) and any(evidence.batch_kinds(label, BP) for label in evidence.labels()):
        return None
    (sent_on,) = days
    return Round(sent_on, [batch for batches in lists for batch in batches if batch.first.day == sent_on])


def round_so_far(tracks: Tracks, *, loaded: bool) -> Round | None:
    """While a round is under way, all that has come since the last one began. A load ends it at the lists."""
    lists = [batches for (_, kind), batches in tracks.items() if kind in LISTS]
    if not (tracks_with(tracks, II) and (loaded or tracks_with(tracks, BP))):
        return None
    since = min(some[-1].first.day for some in lists if not (loaded and some[-1].kind in BP.batches))
    return Round(since, [batch for batches in lists for batch in batches if batch.first.day >= since])


def is_a_list(batch: Batch) -> bool:
    """Whether it says which issues there are: it has both brackets, and all that its group sent that day."""
    return batch.opened and batch.closed and not batch.left_out[0]


def follows(batch: Batch, hole: Hole) -> bool:
    """A start with no number comes before the gap that the batch's first message shows, but follows it."""
    if not hole.numbered:
        return batch.started_at >= hole.until
    at_the_edge = hole.since < batch.started_at and hole.last.sequence == batch.first.sequence + hole.missing
    return batch.first > hole.last or (at_the_edge and bool(batch.first.nth) and not batch.missing_serials)


def losses_in(evidence: Evidence, batch: Batch) -> list[Hole]:
    """The holes that are known to lack something, and may hold part of a batch."""
    first = batch.first if batch.opened else batch.first._replace(sequence=batch.first.sequence - 1)
    until = batch.last_at + evidence.terms.batch_timeout * (not batch.closed)
    return [
        hole
        for hole in evidence.holes.on(batch.group)
        if hole.is_a_loss
        and (hole.last >= first if hole.numbered else hole.until >= batch.started_at)
        and (hole.first < batch.last if hole.numbered and batch.closed else hole.since <= until)
    ]


def overdue(evidence: Evidence) -> list[Duty]:
    sent: dict[tuple[str, str, date], list[Batch]] = {}
    for batch in evidence.batches:
        sent.setdefault((batch.group, batch.kind, batch.business_day), []).append(batch)
    return [
        duty
        for duty in evidence.stored.fallen_due
        if not _is_done(evidence, duty, sent.get((duty.group, duty.what, duty.business_day), []))
    ]


def stands_in(load: Load | None, duty: Duty) -> bool:
    """A load stands in for the price batches that are due up to the end of its own JST day."""
    return load is not None and duty.what in BP.batches and duty.day_number <= load.day_number


def loss_of(evidence: Evidence, duty: Duty) -> Hole | None:
    """A hole that is known to lack something, and may hold what was due."""
    since = duty.due - evidence.terms.grace
    holes = evidence.holes.on(duty.group)
    return next((hole for hole in holes if hole.is_a_loss and hole.until >= since), None)


def fulfils(evidence: Evidence, batch: Batch, due: int) -> bool:
    """Whether a batch is the one that was due, whole or not, rather than a few strays or an early few."""
    if not (batch.bracketed or losses_in(evidence, batch)):
        return False
    return batch.timely and (not any(batch.left_out) or batch.last_at >= due - evidence.terms.grace)


def _is_done(evidence: Evidence, duty: Duty, batches: list[Batch]) -> bool:
    stream = evidence.groups.streams.get(duty.group)
    if duty.what == "start":  # to send without one is another fault
        return stream is not None and (stream.state is not GroupState.WAITING or bool(stream.last_message_at))
    if duty.what == "end":
        return stream is not None and stream.closed_at is not None
    midnight = duty.due - (duty.due - evidence.terms.midnight) % DAY
    return any(batch.started_at >= midnight and fulfils(evidence, batch, duty.due) for batch in batches)
