"""Avro's binary encoding of our own records, several times faster than fastavro, which judges it in tests.

This is plain Python, which `_binary.pxd` types when it is compiled.
"""

from __future__ import annotations

from datetime import UTC, date, datetime, time, timedelta
from decimal import Decimal
from typing import Any

from msgspec import inspect as types
from msgspec.structs import astuple

from flex_schemas.records._issue import TickStep
from flex_schemas.records._schema import DECIMAL_DIGITS, DECIMAL_SCALE, branches_of, symbols_of

_OPTIONAL, _LONG, _STRING, _ENUM, _BOOLEAN, _BYTES, _RECORD, _UNION = range(8)
_DECIMAL, _ARRAY, _MAP, _DATE, _TIMESTAMP, _TIME, _NULL = range(8, 15)
_SIMPLE_KINDS: dict[type[types.Type], int] = {
    types.NoneType: _NULL,
    types.IntType: _LONG,
    types.StrType: _STRING,
    types.BoolType: _BOOLEAN,
    types.BytesType: _BYTES,
    types.DecimalType: _DECIMAL,
    types.DateType: _DATE,
    types.DateTimeType: _TIMESTAMP,
    types.TimeType: _TIME,
}

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_EPOCH_DAY = _EPOCH.toordinal()
_MICROSECOND = timedelta(microseconds=1)
_MOST_REMEMBERED = 1 << 14
_MOST_SHARED = 64
#: Compiled, a loop over this many bytes costs less than making slices.
_LONGEST_LOOP = 0 if __file__.endswith(".py") else 512
_decimals_written: dict[Decimal, bytes] = {}
_decimals_read: dict[bytes, Decimal] = {}


class Plan:
    """How the values of one type are written and read. `parts` are its fields, branches or item."""

    def __init__(self, info: types.Type) -> None:
        info = info.type if isinstance(info, types.Metadata) else info
        self.parts: list[Plan] = []
        self.names: tuple[str, ...] = ()
        #: An enum's members, or a union's classes, and the index of each.
        self.choices: list[Any] = []
        self.make: Any = None
        self.positional = 0
        #: The last text, date or time that was written, and what it became. The next is often the same.
        self.last: tuple[Any, Any] = (object(), None)
        #: Likewise the last that was read, with its bytes. Records that repeat it share the one object.
        self.last_read: tuple[bytes, Any] | None = None
        #: Thousands of issues hold one tick ladder. By id, such a tuple and its bytes.
        self.shared: dict[int, tuple[Any, bytes]] = {}
        if isinstance(info, types.StructType):
            self.kind, self.make, self.names = _RECORD, info.cls, info.cls.__struct_fields__
            self.positional = len(info.cls.__match_args__)
            self.parts = [Plan(field.type) for field in info.fields]
        elif isinstance(info, types.UnionType) and info.includes_none:
            _, branch = branches_of(info)
            self.kind, self.parts = _OPTIONAL, [Plan(branch)]
        elif isinstance(info, types.UnionType):
            self.kind, self.parts = _UNION, [Plan(branch) for branch in branches_of(info)]
            self.choices = [part.make for part in self.parts]
        elif isinstance(info, types.EnumType):
            self.kind, self.choices = _ENUM, [info.cls(symbol) for symbol in symbols_of(info.cls)]
        elif isinstance(info, types.VarTupleType):
            self.kind, self.parts = _ARRAY, [Plan(info.item_type)]
        elif isinstance(info, types.DictType):
            self.kind, self.parts = _MAP, [Plan(info.value_type)]
        else:
            self.kind = _SIMPLE_KINDS[type(info)]
        self.indexes = {choice: index for index, choice in enumerate(self.choices)}
        self.is_often_shared = self.kind == _ARRAY and self.parts[0].make is TickStep


_NOTHING = Plan(types.NoneType())


class Writer:
    """Gathers bytes. `size` is how many there are, and may be set back."""

    def __init__(self) -> None:
        self._data = bytearray(512)
        self.size = 0

    def take(self) -> bytes:
        """What has been written. It is then empty again."""
        size, self.size = self.size, 0
        if not 0 <= size <= len(self._data):
            raise IndexError(f"{size} bytes have not been written")
        characters = self._data  # compiled, a pointer
        return bytes(characters[:size])

    def byte(self, byte: int) -> None:
        if self.size == len(self._data):
            self._data += bytes(self.size)
        self._data[self.size] = byte
        self.size += 1

    def copy(self, source: bytes, start: int, end: int) -> None:
        size = self.size
        if size < 0 or not 0 <= start <= end <= len(source):
            raise IndexError(f"cannot copy bytes {start} to {end} of {len(source)} to {size}")
        self.size += end - start
        if self.size > len(self._data):
            self._data += bytes(self.size)
        if end - start > _LONGEST_LOOP:
            self._data[size : self.size] = source[start:end]
        else:
            target = self._data  # compiled, these two are pointers
            origin = source
            for at in range(start, end):
                target[size - start + at] = origin[at]

    def raw(self, source: bytes) -> None:
        self.copy(source, 0, len(source))

    def number(self, number: int) -> None:
        if number >> 63 != number >> 63 >> 1:  # neither 0 nor -1; a C integer cannot be shifted by 64
            raise OverflowError(f"{number} does not fit an Avro long")
        zigzag = (number << 1) ^ (number >> 63)
        while zigzag > 0x7F:
            self.byte(zigzag & 0x7F | 0x80)
            zigzag >>= 7
        self.byte(zigzag)

    def sized(self, source: bytes) -> None:
        self.number(len(source))
        self.raw(source)

    def write(self, plan: Plan, value: Any) -> None:
        if plan.kind == _OPTIONAL:
            self.byte(0 if value is None else 2)
            plan = _NOTHING if value is None else plan.parts[0]
        kind = plan.kind
        if kind == _NULL:
            pass
        elif kind == _LONG:
            self.number(value)
        elif kind == _ENUM:
            self.number(plan.indexes[value])
        elif kind == _BOOLEAN:
            self.byte(1 if value else 0)
        elif kind == _BYTES:
            self.sized(value)
        elif kind == _DECIMAL:
            self.sized(_decimals_written.get(value) or _decimal_bytes(value))
        elif kind == _RECORD:
            if type(value) is not plan.make:
                raise TypeError(f"{type(value).__name__} is not {plan.make.__name__}")
            fields = astuple(value)
            for index in range(len(fields)):
                self.write(plan.parts[index], fields[index])
        elif kind == _UNION:
            index = plan.indexes[type(value)]
            self.number(index)
            self.write(plan.parts[index], value)
        elif kind in (_MAP, _ARRAY):
            self._items(plan, value)
        else:
            last = plan.last
            if value is not last[0]:
                last = plan.last = (value, _converted(kind, value))
            if kind == _STRING:
                self.sized(last[1])
            else:
                self.number(last[1])

    def _items(self, plan: Plan, items: Any) -> None:
        known = plan.shared.get(id(items))
        if known is not None:
            self.raw(known[1])
        else:
            start = self.size
            if len(items):
                self.number(len(items))
            for item in items:
                if plan.kind == _MAP:
                    self.sized(item.encode())
                self.write(plan.parts[0], items[item] if plan.kind == _MAP else item)
            self.byte(0)
            if plan.is_often_shared and type(items) is tuple:
                if len(plan.shared) >= _MOST_SHARED:
                    plan.shared.clear()
                plan.shared[id(items)] = (items, bytes(self._data[start : self.size]))


def _converted(kind: int, value: Any) -> Any:
    if kind == _STRING:
        return value.encode()
    if kind == _DATE:
        return value.toordinal() - _EPOCH_DAY
    if kind == _TIMESTAMP:
        return (value - _EPOCH) // _MICROSECOND
    return ((value.hour * 60 + value.minute) * 60 + value.second) * 1000 + value.microsecond // 1000


def _decimal_bytes(value: Decimal) -> bytes:
    numerator, denominator = value.as_integer_ratio()
    units, rest = divmod(numerator * 10**DECIMAL_SCALE, denominator)
    if rest or abs(units) >= 10**DECIMAL_DIGITS:
        raise ValueError(f"{value} does not fit {DECIMAL_DIGITS} digits with {DECIMAL_SCALE} decimals")
    if len(_decimals_written) >= _MOST_REMEMBERED:
        _decimals_written.clear()
    data: bytes = units.to_bytes(units.bit_length() // 8 + 1, "big", signed=True)
    _decimals_written[value] = data
    return data


def _decimal_of(data: bytes) -> Decimal:
    units = int.from_bytes(data, "big", signed=True)
    if len(data) > 64 or abs(units) >= 10**DECIMAL_DIGITS:
        raise ValueError(f"a decimal has more than {DECIMAL_DIGITS} digits")
    if len(_decimals_read) >= _MOST_REMEMBERED:
        _decimals_read.clear()
    value = _decimals_read[data] = Decimal(f"{units}e-{DECIMAL_SCALE}")
    return value


class Reader:
    """Damaged bytes raise IndexError, ValueError or OverflowError. `at` is how far it has read."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self.at = 0

    def read(self, plan: Plan) -> Any:
        if plan.kind == _OPTIONAL:
            if not self._index(2):
                return None
            plan = plan.parts[0]
        kind = plan.kind
        if kind == _LONG:
            return self._long()
        if kind in (_STRING, _DATE, _TIMESTAMP):
            last, start = plan.last_read, self.at
            if last is None or not self._pass(last[0]):
                value = self._converted(kind)
                last = plan.last_read = (self._data[start : self.at], value)
            return last[1]
        if kind == _ENUM:
            return plan.choices[self._index(len(plan.choices))]
        if kind == _BOOLEAN:
            return self._byte() != 0
        if kind == _BYTES:
            return self._bytes()
        if kind == _DECIMAL:
            data = self._bytes()
            return _decimals_read.get(data) or _decimal_of(data)
        if kind == _RECORD:
            values = [self.read(part) for part in plan.parts]
            if plan.positional == len(values):
                return plan.make(*values)
            keywords = {plan.names[at]: values[at] for at in range(plan.positional, len(values))}
            return plan.make(*values[: plan.positional], **keywords)
        if kind == _UNION:
            return self.read(plan.parts[self._index(len(plan.parts))])
        if kind == _TIME:
            ms: Any = self._long()
            return time(ms // 3_600_000, ms // 60_000 % 60, ms // 1000 % 60, ms % 1000 * 1000)
        return dict(self._items(plan)) if kind == _MAP else tuple(self._items(plan))

    def _converted(self, kind: int) -> Any:
        if kind == _DATE:
            return date.fromordinal(self._long() + _EPOCH_DAY)
        if kind == _TIMESTAMP:
            return _EPOCH + timedelta(0, 0, self._long())
        start = self._skip()
        return self._data[start : self.at].decode()

    def _pass(self, expected: bytes) -> bool:
        """Pass these bytes, if they come next."""
        if len(expected) > len(self._data) - self.at:
            return False
        for index in range(len(expected)):
            if self._data[self.at + index] != expected[index]:
                return False
        self.at += len(expected)
        return True

    def _items(self, plan: Plan) -> list[Any]:
        items = []
        count = self._long()
        while count:
            if count < 0:  # the block's size in bytes follows
                count = -count
                self._long()
            for _ in range(count):
                if plan.kind == _MAP:
                    key = self._bytes().decode()
                    items.append((key, self.read(plan.parts[0])))
                else:
                    items.append(self.read(plan.parts[0]))
            count = self._long()
        return items

    def _byte(self) -> int:
        if self.at >= len(self._data):
            raise IndexError("it is cut short")
        self.at += 1
        return self._data[self.at - 1]

    def _long(self) -> int:
        byte = self._byte()
        zigzag, shift = byte & 0x7F, 7
        while byte & 0x80:
            byte = self._byte()
            if shift == 63 and byte > 1:
                raise OverflowError("a number has more than 64 bits")
            zigzag |= (byte & 0x7F) << shift
            shift += 7
        half = zigzag >> 1
        return ~half if zigzag & 1 else half

    def _index(self, count: int) -> int:
        index = self._long()
        if not 0 <= index < count:
            raise IndexError(f"it names choice {index} of {count}")
        return index

    def _bytes(self) -> bytes:
        start = self._skip()
        return self._data[start : self.at]

    def _skip(self) -> int:
        """Pass a size and that many bytes, and say where they start."""
        size = self._long()
        if not 0 <= size <= len(self._data) - self.at:
            raise IndexError("it is cut short")
        self.at += size
        return self.at - size
