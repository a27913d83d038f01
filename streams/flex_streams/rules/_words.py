"""How messages spell times, ranges and lists."""

from collections.abc import Sequence
from functools import lru_cache

from flex_schemas import jst
from flex_schemas._plural import counted as counted
from flex_schemas.records import BatchKind

_SHOWN = 5

BATCH_NAMES = {
    BatchKind.ISSUE_INFORMATION: "issue information",
    BatchKind.BASE_PRICE: "base price",
    BatchKind.CB_BASE_PRICE: "CB base price",
    BatchKind.MULTICAST_GROUP: "multicast group",
}


@lru_cache(maxsize=256)
def clock(at: int) -> str:
    return f"{jst.from_ms(at):%H:%M:%S}"


def moment(at: int) -> str:
    """A time as an id's anchor."""
    return f"{jst.from_ms(at):%Y-%m-%dT%H:%M:%S}.{at % 1000:03d}"


def some(items: Sequence[str], total: int | None = None) -> str:
    """The first few items, and how many more there are."""
    rest = (len(items) if total is None else total) - len(items[:_SHOWN])
    return ", ".join(items[:_SHOWN]) + (f" and {rest:,} more" if rest > 0 else "")


def joined(items: Sequence[str]) -> str:
    return " and ".join(filter(None, (", ".join(items[:-1]), items[-1])))


def ranges(spans: Sequence[tuple[int, int]]) -> str:
    return some([str(first) if first == last else f"{first}-{last}" for first, last in spans])


def groups(labels: Sequence[str]) -> str:
    return f"group{'' if len(labels) == 1 else 's'} {some(labels)}"


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def duties(whats: Sequence[str]) -> str:
    """`the communication start`, `the base price and CB base price batches`."""
    whats = list(dict.fromkeys(whats))
    names = [f"communication {what}" for what in whats if what in ("start", "end")]
    if batches := [BATCH_NAMES[BatchKind(what)] for what in whats if what not in ("start", "end")]:
        names.append(f"{joined(batches)} {'batch' if len(batches) == 1 else 'batches'}")
    return joined([f"the {name}" for name in names])
