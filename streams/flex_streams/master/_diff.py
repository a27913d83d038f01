"""What differs between two days' issues."""

from collections.abc import Iterator
from enum import StrEnum, auto

from flex_schemas.records import Exchange, FieldChange, Issue, IssueInformation, Record
from flex_streams.master._cells import cells
from flex_streams.master._snapshot import Snapshot

_NOT_FACTS = {"code", "exchange", "business_day", "layout", "serial"}
_FACTS = (
    *(field for field in IssueInformation.__struct_fields__ if field not in _NOT_FACTS),
    "tick_table",
)
_PRICES = ("base_price", "upper_limit", "lower_limit", "limit_kind", "price_group")


class DifferenceKind(StrEnum):
    """An issue absent from an incomplete day may only have been lost, so it is not called (de)listed."""

    LISTED = auto()
    DELISTED = auto()
    CHANGED = auto()
    ONLY_BEFORE = auto()
    ONLY_AFTER = auto()


class Difference(Record, frozen=True):
    change: DifferenceKind
    exchange: Exchange
    code: str
    name: str | None
    fields: tuple[FieldChange, ...] = ()


def _changes(before: Issue, after: Issue, prices: bool) -> Iterator[FieldChange]:
    fields = [field for field in _FACTS + _PRICES * prices if getattr(before, field) != getattr(after, field)]
    if not fields:
        return
    old, new = cells(before), cells(after)
    same_layout = before.layout is not None and before.layout == after.layout
    for field in fields:
        # A null from a tag that did not come, or a layout that lacks the flag, says nothing of the issue.
        null_counts = field in _PRICES or (same_layout and field in IssueInformation.__struct_fields__)
        if null_counts or None not in (old[field], new[field]):
            yield FieldChange(field, old[field], new[field])


def _listed(day: Snapshot) -> dict[tuple[Exchange, str], Issue]:
    """The day's issues, but for codes that only MG names and those that its whole list dropped."""
    sent = (one for one in day.issues if one.layout is not None or one.base_price is not None)
    return {(one.exchange, one.code): one for one in sent if (one.exchange, one.code) not in day.delisted}


def compare(before: Snapshot, after: Snapshot, *, prices: bool = False) -> Iterator[Difference]:
    """By exchange and code. Prices and price groups roll every day, so they count only with `prices`."""
    old, new = _listed(before), _listed(after)
    for key in sorted(old.keys() | new.keys()):
        if key not in new:
            kind = DifferenceKind.DELISTED if after.complete else DifferenceKind.ONLY_BEFORE
            yield Difference(kind, *key, old[key].name)
        elif key not in old:
            kind = DifferenceKind.LISTED if before.complete else DifferenceKind.ONLY_AFTER
            yield Difference(kind, *key, new[key].name)
        elif fields := tuple(_changes(old[key], new[key], prices)):
            yield Difference(DifferenceKind.CHANGED, *key, new[key].name or old[key].name, fields)
