"""What a day's batches say together: which issues they left half sent, and which are no longer listed."""

from typing import NamedTuple

from flex_schemas import jst
from flex_schemas.records import Completeness, DoubtReason
from flex_streams.rules._tags import BP, II, Tag, is_bond_key
from flex_streams.rules.evidence.facts import IssueState
from flex_streams.rules.evidence.record import Evidence
from flex_streams.rules.trust import owed
from flex_streams.rules.trust.doubts import DayTrust
from flex_streams.rules.trust.owed import Round
from flex_streams.rules.trust.reach import Doubt, Survey


class Half(NamedTuple):
    issue: IssueState
    lacks: Tag
    #: The sources of the doubts that could account for it.
    causes: tuple[str, ...]


def halves(day_trust: DayTrust, latest: Round) -> list[Half]:
    """The issues of which the round brought II or BP but not both. A bond may have no base price."""
    found = []
    for issue in day_trust.doubted() if owed.tracks_with(day_trust.survey.tracks, BP) else ():
        key, doubts = issue.key, day_trust.doubts[issue.key]
        lacks = BP if latest.has(issue, II) else II
        unpriced_bond = lacks is BP and is_bond_key(key) and not (BP.id in issue.facts and latest.gapless)
        if latest.has(issue, II) != latest.has(issue, BP) and not unpriced_bond:
            explaining = (d for d in doubts if d.tag == lacks.id and _could_explain(d))
            found.append(Half(issue, lacks, tuple(doubt.source for doubt in explaining)))
    return found


def _could_explain(doubt: Doubt) -> bool:
    """That something may be missing is not enough."""
    return doubt.makes is Completeness.DAMAGED or bool(
        doubt.makes and doubt.reason is not DoubtReason.UNHEARD
    )


def is_final(evidence: Evidence, survey: Survey, latest: Round) -> bool:
    """Whether a round can be taken to have named every listed issue.

    A list that stops short looks whole, so it delists nothing until the prices have borne it out.
    """
    if survey.day in evidence.batches.unsettled or survey.of_lists:
        return False
    times = evidence.terms.profile.timetable
    due = jst.ms_at(survey.day, min(times.issue_information, times.base_price))
    whole = {
        (batch.group, batch.kind)
        for batch in latest.batches
        if owed.is_a_list(batch)
        and owed.fulfils(evidence, batch, due)
        and not (batch.flaws or owed.losses_in(evidence, batch))
    }
    listed = any(batch.count for batch in latest.batches if batch.kind in II.batches)
    return listed and all((batch.group, batch.kind) in whole for batch in latest.batches)
