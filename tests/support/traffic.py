"""Hand-made frames and datagrams. Times are seconds from 07:10 on a business day."""

from datetime import date, time
from decimal import Decimal

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Clock, Source, encode_marker
from flex_schemas.records import BasePrice, Control, Exchange, IssueInformation, Mode, Phase
from flex_schemas.wire import CONTROL_TYPES, Message, build_frame, encode

DAY = date(2025, 6, 3)
START = jst.ns_at(DAY, time(7, 10))
LINES = {"A": "239.255.10.1", "B": "239.255.20.1"}


def at(seconds, line, payload):
    return Datagram(START + round(seconds * 1000) * 1_000_000, LINES.get(line, line), 51000, payload)


def both(seconds, payload):
    return [at(seconds, "A", payload), at(seconds + 0.001, "B", payload)]


def marker(seconds, value):
    return at(seconds, CLOCK_ADDRESS, encode_marker(value))


def clock(seconds):
    return marker(seconds, Clock(START + round(seconds * 1e9), Source.CAPTURE))


def control(sequence, message_type=905, phase=None, mode="real", group=1, **fields):
    body = Control(CONTROL_TYPES[message_type], phase and Phase(phase), Mode(mode), **fields)
    return encode(Message(group, sequence, message_type, body))


def price(
    sequence, code="7203", base=1000, limits=None, message_type=401, day=DAY, exchange="XTKS", **fields
):
    lower, upper = limits or (base - 300, base + 300)
    prices = {"base_price": Decimal(base), "lower_limit": Decimal(lower), "upper_limit": Decimal(upper)}
    fields = {"classification_code": "0111", "tick_table": 1, **prices, **fields}
    return encode(Message(1, sequence, message_type, BasePrice(code, Exchange(exchange), day, **fields)))


def information(sequence, code="7203", message_type=401, day=DAY, exchange="XTKS", **fields):
    fields = {"classification_code": "0111", "name": f"N{code}", "trading_unit": 100, **fields}
    return encode(
        Message(1, sequence, message_type, IssueInformation(code, Exchange(exchange), day, **fields))
    )


def quote(sequence, group=1):
    """A message of the price service, which is skipped."""
    return build_frame(group, sequence, 100, b"NO      14    1    1\x13QS")


def unaccounted(counts):
    outcomes = ("published", "duplicates", "skipped", "malformed", "keep_alives", "ignored", "waiting")
    return counts.datagrams + counts.extra_frames - sum(getattr(counts, name) for name in outcomes)
