"""Our Avro writer and reader against fastavro, on seeded random records and damaged bytes."""

import random
from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal

import msgspec
import pytest
from msgspec import inspect as types

from flex_schemas import jst
from flex_schemas import records as r
from flex_schemas.records._binary import Plan, Writer
from flex_schemas.records.journal import JournalRecord, OverflowEntry
from flex_schemas.wire._spans import cut
from tests.speed.judge import by_fastavro, parsed

RECORD_TYPES = [r.Event, r.Issue, r.IssueChange, r.Anomaly, r.FeedStatus, JournalRecord]


def near_a_power_of_two(rng, bits):
    number = rng.choice([-1, 1]) * (1 << rng.randrange(bits + 1)) + rng.choice([-1, 0, 1, rng.randrange(99)])
    return max(-(1 << bits), min(number, (1 << bits) - 1))


def text(rng):
    return "".join(rng.choices("a0 \0/ト𠮷é", k=rng.choice([0, 1, 5, 70])))


def any_value(rng, info):
    match info:
        case types.Metadata():
            return any_value(rng, info.type)
        case types.StructType():
            return info.cls(**{field.name: any_value(rng, field.type) for field in info.fields})
        case types.UnionType():
            return any_value(rng, rng.choice(info.types))
        case types.EnumType():
            return rng.choice(list(info.cls))
        case types.VarTupleType():
            return tuple(any_value(rng, info.item_type) for _ in range(rng.randrange(4)))
        case types.DictType():
            return {text(rng): any_value(rng, info.value_type) for _ in range(rng.randrange(3))}
    return {
        types.NoneType: lambda: None,
        types.BoolType: lambda: rng.random() < 0.5,
        types.IntType: lambda: near_a_power_of_two(rng, 63),
        types.StrType: lambda: text(rng),
        types.BytesType: lambda: rng.randbytes(rng.choice([0, 3, 200])),
        types.DecimalType: lambda: Decimal(near_a_power_of_two(rng, 46)).scaleb(-4).normalize(),
        types.DateType: lambda: date(1900, 1, 1) + timedelta(rng.randrange(110_000)),
        types.TimeType: lambda: time(*map(rng.randrange, (24, 60, 60)), rng.randrange(1000) * 1000),
        types.DateTimeType: lambda: (
            datetime(1970, 1, 1, tzinfo=UTC) + timedelta(0, 0, near_a_power_of_two(rng, 54))
        ).astimezone(rng.choice([UTC, jst.JST])),
    }[type(info)]()


def samples(record_type, count):
    rng, info = random.Random(8), types.type_info(record_type)
    return [any_value(rng, info) for _ in range(count)]


@pytest.mark.parametrize("record_type", RECORD_TYPES)
def test_bytes_and_records_equal_fastavros(record_type):
    for record in samples(record_type, 150):
        data = by_fastavro(record)
        assert r.to_avro(record) == data
        assert r.from_avro(record_type, data) == record
        assert repr(r.from_avro(record_type, data)) == repr(
            r.from_avro(record_type, data, parsed(record_type))
        )


@pytest.mark.parametrize("record_type", RECORD_TYPES)
def test_damaged_bytes_are_refused_or_read_as_fastavro_reads_them(record_type):
    rng, outcomes = random.Random(9), set()
    for record in samples(record_type, 200):
        data = bytearray(r.to_avro(record))
        with pytest.raises(r.UnreadableRecord):
            r.from_avro(record_type, bytes(data[: rng.randrange(len(data))]))
        data[rng.randrange(len(data))] = rng.choice([0, 1, 2, 0x7F, 0x80, 0xFF])
        try:
            ours = r.from_avro(record_type, bytes(data))
        except r.UnreadableRecord:
            outcomes.add("refused")
        else:
            outcomes.add("read")
            assert ours == r.from_avro(record_type, bytes(data), parsed(record_type))
    assert outcomes == {"refused", "read"}


@pytest.mark.parametrize("price", ["0.00001", "1e10", "NaN"])
def test_a_price_that_does_not_fit_is_not_rounded(price):
    issue = msgspec.structs.replace(samples(r.Issue, 1)[0], base_price=Decimal(price))
    with pytest.raises(ValueError, match=r"does not fit|NaN"):
        r.to_avro(issue)


@pytest.mark.parametrize("count", [1 << 63, -(1 << 63) - 1])
def test_a_number_that_does_not_fit_is_not_wrapped(count):
    entries = (OverflowEntry(1, 2, "", count),)
    with pytest.raises(OverflowError):
        r.to_avro(JournalRecord("f", r.Source.LIVE, r.Mode.REAL, "", "", entries))


def test_the_pointer_loops_check_their_bounds():
    for start, end in [(-1, 2), (2, 1), (0, 4)]:
        with pytest.raises(IndexError):
            cut(b"abc", start, end)
    assert cut(b"a\0c", 1, 3) == b"\0c"
    for size in (-1, 1 << 20):
        out = Writer()
        out.size = size
        with pytest.raises(IndexError):
            out.take()
    out.size = -9
    with pytest.raises(IndexError):
        out.write(Plan(types.BytesType()), b"abc")
