"""Whether each issue's record may be traded on, and which anomalies say otherwise."""

from flex_schemas.records import LimitKind, Quality
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context, Threat
from flex_streams.rules._coverage import belongs, part_for
from flex_streams.rules._state import IssueState

_MOST_DOUBTS = 5


def grade(ctx: Context, book: Book, issue: IssueState, *, changed: bool = False) -> None:
    """Set an issue's quality, and queue its record if that or, as `changed` says, its content is new."""
    doubts: tuple[str, ...] = ()
    if issue.faults:
        doubts = tuple(fault.anomaly for fault in issue.faults.values() if fault.anomaly)
    if threats := ctx.threats.get(book.day):
        touching = [threat.anomaly for threat in threats if _touches(threat, issue)]
        doubts = tuple(dict.fromkeys((*doubts, *touching)))[:_MOST_DOUBTS]
    if issue.limit_kind is LimitKind.NOT_RECEIVED:
        quality = Quality.MISSING
    elif doubts or issue.faults or issue.withdrawn or issue.unlisted or issue.information is None:
        quality = Quality.SUSPECT
    else:
        quality = Quality.OK
    if not changed and quality is issue.quality and doubts == issue.doubts:
        return
    if quality is not issue.quality:
        book.qualities[issue.quality] -= 1
        book.qualities[quality] += 1
    issue.quality, issue.doubts = quality, doubts
    issue.revision += 1
    issue.updated_at = ctx.state.now
    book.unsaved.add(issue.page)
    book.unsent[issue.key] = issue


def _touches(threat: Threat, issue: IssueState) -> bool:
    if not belongs(issue, threat.kind):
        return False
    part = part_for(issue, threat.kind)
    if part is None:
        return threat.explains_absence
    return part.order <= threat.before if part.group == threat.group else part.at < threat.until
