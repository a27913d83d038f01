"""Whether each issue's record may be traded on, and which anomalies say otherwise."""

from flex_schemas.records import BatchKind, LimitKind, Quality
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context, Threat
from flex_streams.rules._prices import LONGEST_STOCK_CODE
from flex_streams.rules._state import IssueState, Part

_MOST_DOUBTS = 5


def grade(ctx: Context, book: Book, issue: IssueState, *, changed: bool = False) -> None:
    """Set an issue's quality, and queue its record if that or, as `changed` says, its content is new."""
    doubts: tuple[str, ...] = ()
    if issue.faults:
        doubts = tuple(fault.anomaly for fault in issue.faults.values() if fault.anomaly)
    if threats := ctx.threats.get(book.day):
        touching = [threat.anomaly for threat in threats if _touches(threat, book, issue)]
        doubts = tuple(dict.fromkeys((*doubts, *touching)))[:_MOST_DOUBTS]
    if issue.limit_kind is LimitKind.NOT_RECEIVED:
        quality = Quality.MISSING
    elif doubts or issue.faults or issue.withdrawn or issue.information is None:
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


def _touches(threat: Threat, book: Book, issue: IssueState) -> bool:
    if threat.kind is None:
        parts = (issue.information, issue.price)
        return any(
            _is_stale(part, threat) if part else book.head.settled and not _is_bond(issue) for part in parts
        )
    if threat.kind is BatchKind.ISSUE_INFORMATION:
        return _is_stale(issue.information, threat)
    wanted = BatchKind.CB_BASE_PRICE if _is_bond(issue) else BatchKind.BASE_PRICE
    return threat.kind is wanted and _is_stale(issue.price, threat)


def _is_stale(part: Part | None, threat: Threat) -> bool:
    return part is None or (part.group == threat.group and part.order <= threat.before)


def _is_bond(issue: IssueState) -> bool:
    return len(issue.key.partition("/")[2]) > LONGEST_STOCK_CODE
