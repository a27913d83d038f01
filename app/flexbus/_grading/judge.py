"""Compares a handler's report with the truth."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from decimal import Decimal

import msgspec

from flex_schemas import jst
from flex_schemas.addresses import DEFAULT_GROUPS, line_address
from flex_schemas.capture import Datagram
from flex_schemas.records import BasePrice, IssueInformation, price_text
from flex_schemas.wire import MalformedFrame, decode, split_frames
from flexbus._grading.protocol import FACTS, PRICES, Row
from flexbus._grading.script import Checkpoint

_LINES = {line_address(group, line): "AB"[line] for group in DEFAULT_GROUPS for line in (0, 1)}
_MOST_SENT = 8
_LONGEST_VALUE = 80


@dataclass(frozen=True)
class Difference:
    """One issue that is wrong. `sent` is the last frames about it that were sent, in order."""

    issue: str
    sent: tuple[str, ...]
    expected: str
    came: str


def differences(
    checkpoint: Checkpoint, rows: Sequence[Row], sent: Sequence[Datagram]
) -> Iterator[Difference]:
    reported, times = {row.issue: row for row in rows}, Counter(row.issue for row in rows)
    for issue, named in {**checkpoint.expected, **reported}.items():
        truth, row = checkpoint.expected.get(issue), reported.get(issue)
        wrong = ("one line", f"{times[issue]} lines") if times[issue] > 1 else _compare(truth, row)
        if wrong:
            yield Difference(issue[:_LONGEST_VALUE], _history(named.code, sent), *wrong)


def _compare(truth: Row | None, row: Row | None) -> tuple[str, str] | None:
    """What was expected and what came, unless the answer is acceptable."""
    if row is None or not row.trusted:
        if truth and truth.trusted:
            return "trusted, since nothing can be missing", "not trusted" if row else "no line for it"
        return None
    if truth is None:
        return "no trust, since the day has no such issue", "trusted"
    names = [name for name in (*FACTS, *PRICES) if getattr(row, name) != getattr(truth, name)]
    if not names:
        return None
    return _values(truth, names) + (
        "" if truth.trusted else ", or no trust"
    ), f"{_values(row, names)}, trusted"


def _values(record: object, names: Sequence[str]) -> str:
    return ", ".join(f"{name} {_value(getattr(record, name))[:_LONGEST_VALUE]}" for name in names)


def _value(value: object) -> str:
    if isinstance(value, Decimal):  # 1e999999999 must not be spelt out
        return price_text(value) if abs(value.adjusted()) < _LONGEST_VALUE else str(value)
    return msgspec.json.encode(value).decode()


def _history(code: str, sent: Sequence[Datagram]) -> tuple[str, ...]:
    """Copies that were sent together share a line."""
    addresses: dict[tuple[int, str], list[str]] = {}
    for datagram in sent:
        for frame in split_frames(datagram.payload):
            if frame[28:40].strip() == code.encode() and (words := _described(frame)):
                addresses.setdefault((datagram.time_ns, words), []).append(_LINES[datagram.address])
    return tuple(
        f"{jst.to_datetime(time_ns).time().isoformat('milliseconds')} {'+'.join(lines)} {words}"
        for (time_ns, words), lines in list(addresses.items())[-_MOST_SENT:]
    )


def _described(frame: bytes) -> str | None:
    try:
        message = decode(frame)
    except MalformedFrame as error:
        return f"a damaged frame: {error}"
    body = message.body
    if not isinstance(body, IssueInformation | BasePrice):
        return None
    tag, names = ("BP", PRICES) if isinstance(body, BasePrice) else ("II", FACTS)
    about = f"{body.exchange} {body.business_day}"
    return f"{message.group}:{message.sequence} {tag} for {about}: {_values(body, names)}"
