"""Which of a day's issues a batch did not carry."""

from typing import NamedTuple

from flex_schemas.records import BatchKind
from flex_streams.rules._context import Context
from flex_streams.rules._prices import LONGEST_STOCK_CODE
from flex_streams.rules._state import Batch, IssueState, Part


class Omitted(NamedTuple):
    """Issues that last had the batch's tag on its group, that day or before, and issues that never had it."""

    same_day: int = 0
    earlier_day: int = 0
    never: int = 0


def is_bond_key(key: str) -> bool:
    return len(key.partition("/")[2]) > LONGEST_STOCK_CODE


def belongs(issue: IssueState, kind: BatchKind) -> bool:
    """Whether a kind of batch is for this kind of issue."""
    if kind in (BatchKind.BASE_PRICE, BatchKind.CB_BASE_PRICE):
        return is_bond_key(issue.key) == (kind is BatchKind.CB_BASE_PRICE)
    return True


def part_for(issue: IssueState, kind: BatchKind) -> Part | None:
    if kind is BatchKind.ISSUE_INFORMATION:
        return issue.information
    return issue.routing if kind is BatchKind.MULTICAST_GROUP else issue.price


def omitted(ctx: Context, batch: Batch) -> Omitted:
    book = ctx.books.get(batch.business_day)
    same_day = earlier_day = never = 0
    for issue in book.issues.values() if book else ():
        part = part_for(issue, batch.kind)
        if part and (part.group != batch.group or part.order >= batch.first):
            continue
        if issue.withdrawn or not belongs(issue, batch.kind):
            continue
        if part is None:
            never += 1
        elif part.order.day == batch.first.day:
            same_day += 1
        else:
            earlier_day += 1
    return Omitted(same_day, earlier_day, never)
