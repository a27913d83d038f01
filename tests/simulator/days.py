"""Small simulated days, and what their lines carry."""

from datetime import date

from flex_schemas.addresses import line_address
from flex_schemas.jst import to_datetime
from flex_schemas.wire import Control, decode
from flex_simulator import simulate

MONDAY = date(2026, 1, 5)
#: A day of twenty minutes, so that health checks do not outnumber all else.
SHORT = {
    "start": "07:35",
    "close": "07:50",
    "next_issue_information": "07:51",
    "next_base_price": "07:52",
    "end": "07:55",
}


def short_day(size=12, **keys):
    return simulate(
        {"date": MONDAY, "timetable": SHORT, "market": {"size": size, "new_listing": False}} | keys
    )


def line(datagrams, group, letter="A", mbo=False):
    address = line_address(group, "AB".index(letter), mbo=mbo)
    return [datagram for datagram in datagrams if datagram.address == address]


def messages(datagrams, group, letter="A"):
    return [decode(datagram.payload) for datagram in line(datagrams, group, letter)]


def clock(datagram):
    return f"{to_datetime(datagram.time_ns):%H:%M:%S}"


def outline(messages):
    """The messages but for health checks, each run of data as its tag and length."""
    words = []
    for message in messages:
        body = message.body
        if not isinstance(body, Control):
            name = f"{type(body).__name__} {message.message_type}"
            if words and words[-1][0] == name:
                words[-1][1] += 1
            else:
                words.append([name, 1])
        elif body.phase:
            words.append([body.control, body.phase])
    return [f"{name} {detail}" for name, detail in words]
