"""Whether a business day's data can be trusted: the fold of its doubts and of the batches that it is owed."""

from collections.abc import Iterator
from typing import NamedTuple

from flex_schemas.records import Basis, Completeness
from flex_streams.rules import _words as words
from flex_streams.rules._tags import BP, BY_BATCH, II, Tag
from flex_streams.rules.evidence.batches import Batch
from flex_streams.rules.evidence.facts import Load
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust import listings, owed
from flex_streams.rules.trust.doubts import HALF, DayTrust, own_source
from flex_streams.rules.trust.reach import Survey
from flex_streams.rules.trust.validity import is_ordinary

_DAMAGED, _PENDING, _COMPLETE = Completeness.DAMAGED, Completeness.PENDING, Completeness.COMPLETE
_LOADS_NAMED = 3


class Reason(NamedTuple):
    makes: Completeness
    text: str
    #: The ids of the evidence behind it.
    sources: tuple[str, ...] = ()


class Judgment(NamedTuple):
    status: Completeness
    basis: Basis | None
    reasons: list[Reason]


def judge(evidence: Evidence, survey: Survey, day_trust: DayTrust | None) -> Judgment:
    """`day_trust` is None for a day with no issues."""
    reasons, load = _reasons(evidence, survey, day_trust, None), None
    if survey.load and (left := _reasons(evidence, survey, day_trust, survey.load)) != reasons:
        reasons, load = left, survey.load
    basis = _basis(evidence, survey, load)
    whole = f"The {basis}'s issue information and base price batches closed whole."
    if load:
        whole = "The issue information batches closed whole, and a load stands in for the base prices."
    reasons = reasons or [Reason(_COMPLETE, text) for text in (whole, *survey.assumed)]
    loads = day_trust.day.head.loads[-_LOADS_NAMED:] if day_trust and (load or day_trust.loaded) else ()
    return Judgment(reasons[0].makes, basis, [*reasons, *map(_loaded, loads)])


def _reasons(
    evidence: Evidence, survey: Survey, day_trust: DayTrust | None, load: Load | None
) -> list[Reason]:
    """A load answers for the prices up to its time. The issues that it lacks keep their own doubts."""
    doubts = {*survey.of_lists, *(day_trust.shared if day_trust else ())}
    if load and day_trust:
        later = {reach.doubt.source for reach in survey.view.reaches[BP.id] if reach.outlasts(load.at)}
        later |= {mark.source for issue in day_trust.doubted() for mark in issue.marks if mark.at >= load.at}
        doubts = {doubt for doubt in doubts if doubt.tag != BP.id or doubt.source in later}
    in_order = sorted(doubts, key=lambda doubt: (len(doubt.source), doubt.source, doubt.evidence))
    reasons = [Reason(doubt.makes, doubt.evidence, (doubt.source,)) for doubt in in_order if doubt.makes]
    reasons += [*_overdue(evidence, survey, load), *_awaited(evidence, survey, load)]
    # What the last round lacked is not mended by the mere start of another.
    latest = survey.round or (None if reasons else owed.round_so_far(survey.tracks, loaded=bool(load)))
    reasons += _of_issues(evidence, day_trust, latest, load) if day_trust else ()
    return sorted(reasons, key=lambda reason: reason.makes is not _DAMAGED)


def _loaded(load: Load) -> Reason:
    count = words.counted(load.count, "base price")
    text = f"{load.by} loaded {count} at {words.clock(load.at)} (load {load.id}): {load.reason}"
    return Reason(_COMPLETE, text, (load.id,))


def _answers_for(load: Load | None, batch: Batch) -> bool:
    return load is not None and batch.kind in BP.batches and batch.last_at <= load.at


def _basis(evidence: Evidence, survey: Survey, load: Load | None) -> Basis | None:
    latest = {track: batches[-1] for track, batches in survey.tracks.items()}
    running = (b for b in evidence.batches if b.business_day == survey.day and b.opened and not b.ended)
    latest |= {(batch.group, batch.kind): batch for batch in running if owed.losses_in(evidence, batch)}
    lists = [batch for (_, kind), batch in latest.items() if kind in owed.LISTS]
    days = [batch.first.day for batch in lists if not _answers_for(load, batch)]
    days += [load.day_number] if load else []
    if not days:
        return None
    return Basis.MORNING if min(days) >= survey.day.toordinal() else Basis.EVENING


def _overdue(evidence: Evidence, survey: Survey, load: Load | None) -> Iterator[Reason]:
    late = [duty for duty in survey.overdue if duty.what != "end" and evidence.terms.carries.get(duty.group)]
    late = [duty for duty in late if not owed.stands_in(load, duty)]
    for label in sorted({duty.group for duty in late}):
        duties = [duty for duty in late if duty.group == label]
        for duty in duties:
            if duty.what != "start" and (hole := owed.loss_of(evidence, duty)):
                yield Reason(_DAMAGED, f"Group {label} lost {words.duties([duty.what])}.", (hole.id,))
        names = words.duties([duty.what for duty in duties])
        yield Reason(_PENDING, f"Overdue on group {label}: {names}.", tuple(duty.id for duty in duties))


def _awaited(evidence: Evidence, survey: Survey, load: Load | None) -> Iterator[Reason]:
    day, overdue = survey.day, {(duty.group, duty.what) for duty in survey.overdue}
    loaded = BP.batches if load else ()
    for label, kind in survey.awaited:
        # An undeclared group's first batch may name unknown issues, so no load answers for it.
        unknown = evidence.is_undeclared(label) and not evidence.carrier(label).tags
        if (label, kind) not in overdue and (unknown or kind not in loaded):
            text = f"No {words.BATCH_NAMES[kind]} batch has closed on group {label} yet."
            yield Reason(_PENDING, text, _holes_for(evidence, survey, label))
    if load and day in evidence.batches.unsettled and _may_follow(evidence, survey, II):
        yield Reason(_PENDING, "Another group may yet list its issues.")
    for kind in [kind for kind in owed.LISTS if kind not in loaded]:
        batches = [batch for track, some in survey.tracks.items() if track[1] is kind for batch in some]
        if not batches and not any(kind is other for _, other in survey.awaited):
            text = f"No {words.BATCH_NAMES[kind]} batch for {day} has closed yet."
            yield Reason(_PENDING, text, _holes_for(evidence, survey, None))
        elif batches and not any(batch.count for batch in batches):
            yield Reason(_PENDING, f"The {words.BATCH_NAMES[kind]} batch for {day} was empty.")
    for (_, kind), batches in survey.tracks.items():
        since_whole = batches[max((n for n, b in enumerate(batches) if owed.is_a_list(b)), default=0) :]
        for batch in since_whole if BY_BATCH[kind].needed else ():
            if not (batch.opened or owed.losses_in(evidence, batch) or _answers_for(load, batch)):
                yield Reason(_PENDING, f"The {batch} had no start bracket.", (batch.id,))


def _holes_for(evidence: Evidence, survey: Survey, label: str | None) -> tuple[str, ...]:
    """The losses that may be why a batch has not been seen."""
    holes = (hole for hole in evidence.holes if hole.is_a_loss and label in (None, hole.group))
    return tuple(hole.id for hole in holes if evidence.terms.day_due(hole.since) == survey.day)


def _of_issues(
    evidence: Evidence, day_trust: DayTrust, latest: owed.Round | None, load: Load | None
) -> Iterator[Reason]:
    """What whole batches leave out is the exchange's choice, unless it is most or could hide a loss."""
    day, layout = day_trust.day, evidence.terms.profile.layout
    if day.head.refused:
        yield Reason(_DAMAGED, "There are more issues than can be kept.", (f"limit/{day.date}",))
    if day_trust.doubts and latest:
        halves = [half for half in listings.halves(day_trust, latest) if not half.causes]
        if load and all(_answers_for(load, batch) for batch in latest.batches if batch.kind in BP.batches):
            halves = [half for half in halves if half.lacks is not BP]
        settled = day_trust.survey.round and day.date not in evidence.batches.unsettled
        makes = _DAMAGED if settled else _PENDING
        sources = tuple(own_source(HALF, day.date, half.issue.key) for half in halves[:20])
        issues = (day.issues[key] for key in day_trust.doubts)
        dropped = sum(
            II.id in one.facts and not (latest.has(one, II) or latest.has(one, BP)) for one in issues
        )
        if latest.gapless and any(
            h.lacks.id in h.issue.facts or is_ordinary(h.issue, layout) for h in halves
        ):
            yield Reason(makes, "Issues lack II or a base price, which may have been lost unseen.", sources)
        elif 2 * (len(halves) + dropped) > len(day.issues):
            yield Reason(makes, "Most issues lack II or a base price.", sources)
        elif makes is _PENDING and any(_may_follow(evidence, day_trust.survey, h.lacks) for h in halves):
            yield Reason(makes, "Issues lack II or a base price, which another group may yet send.", sources)


def _may_follow(evidence: Evidence, survey: Survey, tag: Tag) -> bool:
    """Whether an undeclared group has sent no batch of a tag for the day."""
    sent = {label for label, _ in owed.tracks_with(survey.tracks, tag)}
    return any(evidence.is_undeclared(label) for label in evidence.labels() if label not in sent)
