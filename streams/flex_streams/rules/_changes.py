"""Listings, delistings and changed fields."""

from collections.abc import Iterable
from decimal import Decimal

from flex_schemas import jst
from flex_schemas.records import (
    BasePrice,
    ChangeKind,
    Exchange,
    FieldChange,
    IssueChange,
    IssueInformation,
    price_text,
)
from flex_schemas.wire import layouts
from flex_streams.rules._books import Book
from flex_streams.rules._context import Context
from flex_streams.rules._parts import information_of, price_of, same_content
from flex_streams.rules._state import IssueState, Part

_UNREPORTED = {"serial", "business_day", "layout", "unknown_values", "name_damaged"}
_INFORMATION_FIELDS = [name for name in IssueInformation.__struct_fields__ if name not in _UNREPORTED]
_PRICE_FIELDS = ("base_price", "upper_limit", "lower_limit", "tick_table")
_TABLE = next(field for field in layouts.BP.fields if field.name == "tick_table")
_TABLE_BYTES = slice(layouts.HEADER_SIZE + _TABLE.offset, layouts.HEADER_SIZE + _TABLE.offset + _TABLE.width)


def earlier_state(ctx: Context, book: Book, key: str) -> IssueState | None:
    """The issue on the latest earlier day that had its II, unless it was delisted since."""
    for earlier in ctx.books.earlier(book.day):
        issue = earlier.issues.get(key)
        if issue and issue.information:
            return None if issue.gone or issue.withdrawn else issue
    return None


def on_information(
    ctx: Context, book: Book, issue: IssueState, old: Part | None, body: IssueInformation
) -> None:
    if old is None and (before := earlier_state(ctx, book, issue.key)):
        old = before.information
    if old is None or issue.withdrawn:
        known = any(other.head.listed is not None for other in (book, *ctx.books.earlier(book.day)))
        if known or body.newly_listed:
            announce(ctx, book, issue.key, ChangeKind.LISTED, body.name, issue.revision)
    elif issue.information and not same_content(old.frame, issue.information.frame):
        previous = information_of(old, ctx.profile.layout)
        names: Iterable[str] = _INFORMATION_FIELDS
        if previous.layout != body.layout:  # a flag that one layout lacks has not changed
            names = [name for name in names if None not in (getattr(previous, name), getattr(body, name))]
        _announce_fields(ctx, book, issue, previous, body, names)


def on_price(ctx: Context, book: Book, issue: IssueState, old: Part | None, body: BasePrice) -> None:
    if old:
        _announce_fields(ctx, book, issue, price_of(old, ctx.profile.layout), body, _PRICE_FIELDS)
        return
    before = earlier_state(ctx, book, issue.key)
    if (
        before
        and before.price
        and issue.price
        and before.price.frame[_TABLE_BYTES] != issue.price.frame[_TABLE_BYTES]
    ):
        _announce_fields(ctx, book, issue, price_of(before.price, ctx.profile.layout), body, ("tick_table",))


def announce(
    ctx: Context,
    book: Book,
    key: str,
    change: ChangeKind,
    name: str | None,
    revision: int,
    fields: tuple[FieldChange, ...] = (),
) -> None:
    exchange, _, code = key.partition("/")
    state = ctx.state
    ctx.changes.append(
        IssueChange(
            f"{key}/{book.day}/{change}/{revision}",
            ctx.feed,
            state.source,
            state.mode,
            change,
            Exchange(exchange),
            code,
            name,
            book.day,
            jst.from_ms(state.now),
            fields,
        )
    )


def name_of(ctx: Context, issue: IssueState) -> str | None:
    return information_of(issue.information, ctx.profile.layout).name if issue.information else None


def _announce_fields(
    ctx: Context, book: Book, issue: IssueState, old: object, new: object, names: Iterable[str]
) -> None:
    pairs = ((name, getattr(old, name), getattr(new, name)) for name in names)
    fields = tuple(
        FieldChange(name, _text(before), _text(after)) for name, before, after in pairs if before != after
    )
    if fields:
        announce(ctx, book, issue.key, ChangeKind.CHANGED, name_of(ctx, issue), issue.revision, fields)


def _text(value: object) -> str | None:
    match value:
        case None:
            return None
        case bool():
            return str(value).lower()
        case tuple():
            return ",".join(value)
        case Decimal():
            return price_text(value)
    return str(value)
