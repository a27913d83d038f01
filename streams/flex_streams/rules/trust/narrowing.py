"""The one assumption: a hole inside a batch, of just the size that the batch owes, is those messages."""

from typing import NamedTuple

from flex_streams.rules._tags import BY_BATCH, II, Tag, is_scheduled
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.facts import Day
from flex_streams.rules.evidence.holes import Hole
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust.owed import losses_in


class Narrowed(NamedTuple):
    batch: Batch
    #: The known issues that the batch's holes hold.
    keys: frozenset[str]
    #: How many messages they hold in all.
    size: int


def narrowed(evidence: Evidence) -> dict[str, Narrowed]:
    """By the hole's id."""
    found: dict[str, Narrowed] = {}
    for batch in () if evidence.terms.profile.rules.strict else evidence.batches:
        if batch.lacks is None or not (batch.ended and batch.closed and batch.timely):
            continue
        holes = losses_in(evidence, batch)
        day = evidence.days.get(batch.business_day)
        if day and holes and all(hole.missing and hole.last < batch.last for hole in holes):
            owed = frozenset(key for key in batch.lacks if _is_owed(evidence, day, batch, key))
            size = sum(hole.missing for hole in holes)
            if _fits(batch, holes, size, len(owed)):
                found |= dict.fromkeys((hole.id for hole in holes), Narrowed(batch, owed, size))
    return found


def accounted_for(evidence: Evidence, narrowed: Narrowed) -> int:
    """How many of the lost messages are of known issues. One that an update has listed since may be none."""
    batch, count = narrowed.batch, 0
    day = evidence.days.get(batch.business_day)
    for key in narrowed.keys:
        if day and (issue := day.issues.get(key)) and issue.facts:
            listing = issue.facts.get(II.id) if batch.kind in II.batches else None
            is_new = not any(key in earlier.issues for earlier in evidence.days.earlier(day.date))
            count += not (listing and is_new and not is_scheduled(listing.frame))
    return count


def _fits(batch: Batch, holes: list[Hole], size: int, known: int) -> bool:
    """II's serials count what it owes better than the issues that we know, which change overnight."""
    serials = sum(last - first + 1 for first, last in batch.missing_serials)
    inside = batch.opened and all(hole.first > batch.first for hole in holes)
    if not inside and (
        batch.opened or not batch.unnumbered
    ):  # only a start with no number can be lost unseen
        return False
    at_the_edge = not inside or any(hole.since < batch.started_at for hole in holes)
    by_serials = size == serials
    return (
        by_serials
        if at_the_edge and (batch.serials or not inside)
        else by_serials or serials <= size == known
    )


def _is_owed(evidence: Evidence, day: Day, batch: Batch, key: str) -> bool:
    """Whether an issue is this group's to send. Where that is not known, it is not counted."""
    tag = BY_BATCH[batch.kind]
    if sender := _sender(evidence, day, tag, key):
        return sender == batch.group
    rivals = [one for one in evidence.labels() if one != batch.group and evidence.batch_kinds(one, tag)]
    if all(evidence.batch_kinds(label, II) for label in (batch.group, *rivals)):  # they share out the issues
        lister = _sender(evidence, day, II, key)
        return lister == batch.group if lister else not rivals
    return not rivals


def _sender(evidence: Evidence, day: Day, tag: Tag, key: str) -> str | None:
    for one in (day, *evidence.days.earlier(day.date)):
        issue = one.issues.get(key)
        fact = issue.facts.get(tag.id) if issue else None
        if fact and evidence.batch_kinds(fact.group, tag):
            return fact.group
    return None
