"""The table's values, and the format that has been released."""

import pytest

from flex_schemas.errors import FlexError
from flex_schemas.records import Mode, Severity
from flex_streams.agents._silence import LastSign
from flex_streams.agents._store import DamagedState, Head, TopicIds, feeds_in, read_head, read_pages
from flex_streams.rules._store import pack

VERSION_1 = {
    b"prod/p/0": "0128b52ffd200421000070616765",
    b"prod/head": (
        "0128b52ffd209c4d0400a2881f2680c5e96cc69402c6580cbe1d9c4e199cdadfed6f29b9c9168f4890b49b0ccc086544"
        "c323dba247753ca01cd5b135e9869a772843aed0d9a852d66427372fd1c988c03f83bb1e318e2e7464a82101cbd58c69"
        "d89d3c3da0a6d9643d4504500930a406f55ebd55105047f7676469fcf32ca3acb1db8384d0363bbfd25b04020016c18c"
        "4436c9"
    ),
}


def stored():
    return {key: bytes.fromhex(value) for key, value in VERSION_1.items()}


def pages_in(table):
    return read_pages(table, "prod", read_head(table, "prod"))


def test_version_1_is_read():
    table = stored()
    watch = LastSign(7, 1000, 30_000, Severity.CRITICAL, Mode.REAL)
    assert read_head(table, "prod") == Head(journal_offset=3, issue_offsets={1: 9}, watch=watch)
    assert pages_in(table) == {"p": b"page", "rules": b"rules"}
    assert list(feeds_in(table)) == ["prod"]


def test_damage_is_told_from_a_newer_version():
    head = stored()[b"prod/head"]
    with pytest.raises(FlexError, match="newer flexbus"):
        pages_in(stored() | {b"prod/head": b"\x03" + head[1:]})
    lacking = pack(Head(TopicIds("a", "b"), ["p"]))
    for damage in (head[:-3], b"junk", lacking):
        with pytest.raises(DamagedState):
            pages_in(stored() | {b"prod/head": damage})
    with pytest.raises(DamagedState):
        pages_in(stored() | {b"prod/p/0": head})
