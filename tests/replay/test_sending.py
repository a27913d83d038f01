"""Clock markers, pacing, and the guard that keeps traffic on loopback."""

from array import array
from unittest.mock import MagicMock

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Block, Datagram
from flex_schemas.markers import Clock, Overflow, Source, encode_marker
from flex_simulator.sending import Guard, Pace, Sender, SendError, _burst, _send, _sender, send, send_blocks
from tests.capture.samples import T0
from tests.capture.test_damage import interpreted

MS = 10**6
SECOND = 10**9


def at(offset_ns, payload=b"x", address="239.255.10.1"):
    return Datagram(T0 + offset_ns, address, 1, payload)


def marker(offset_ns, value=None):
    return at(offset_ns, encode_marker(value or Clock(T0 + offset_ns, Source.LIVE, "old")), CLOCK_ADDRESS)


DAY = [
    marker(-5 * SECOND),
    marker(-4 * SECOND),
    at(0, b"one"),
    at(999_999, b"", "239.255.20.1"),
    marker(MS, Overflow(3)),
    at(MS, b"F"),
    at(0, b"early"),
    marker(2 * SECOND),
    at(3 * SECOND, bytes(9000)),
    marker(8 * SECOND),
    marker(9 * SECOND),
]


@pytest.mark.parametrize(
    "way", ["paced", "topspeed", "blocks", "blocks in Python", "blocks without sendmmsg"]
)
def test_every_way_of_sending_gives_the_same_run(listener, monkeypatch, way):
    if way == "blocks in Python":
        monkeypatch.setattr(_sender, "_burst", interpreted(_burst))
    elif way == "blocks without sendmmsg":
        monkeypatch.setattr(_burst, "sendmmsg", None)
    if way.startswith("blocks"):
        day = [datagram._replace(port=listener.port) for datagram in DAY]
        with Sender(Source.CAPTURE, port=listener.port) as sender:
            blocks = [Block.of(day[:1]), Block.of(day[1:6]), Block.of(day[6:10]), Block.of(day[10:])]
            sent = send_blocks(blocks, sender, Pace(topspeed=True))
    else:
        pace = {"speed": 1000} if way == "paced" else {"topspeed": True}
        sent = send(DAY, source=Source.CAPTURE, port=listener.port, **pace)
    traffic, clocks = listener.stamped()
    assert traffic == [(d.time_ns // MS, d.address, d.payload) for d in DAY if d.address != CLOCK_ADDRESS]
    assert [(clock.time_ns - T0) // MS for clock in clocks] == [-5000, 0, 1, 0, 3000, 9000, 9000]
    assert {(clock.source, clock.run) for clock in clocks} == {(Source.CAPTURE, sent.run)}
    assert (sent.datagrams, sent.payload_bytes) == (5, 9009)


class FakeTime:
    now_ns = 0

    def monotonic_ns(self):
        return self.now_ns

    def sleep(self, seconds):
        self.now_ns += round(seconds * SECOND)


@pytest.fixture
def fake_time(monkeypatch):
    monkeypatch.setattr(_send, "time", fake := FakeTime())
    return fake


@pytest.mark.parametrize(
    ("pace", "wall_ms"),
    [
        ({}, [0, 10, 2010, 2010]),
        ({"speed": 10}, [0, 1, 201, 201]),
        ({"max_gap": 0.5}, [0, 10, 510, 510]),
        ({"speed": 2, "max_gap": 0.5}, [0, 5, 505, 505]),
        ({"pps": 4}, [0, 250, 500, 750]),
        ({"topspeed": True}, [0, 0, 0, 0]),
    ],
)
def test_each_datagram_leaves_when_it_is_due(listener, fake_time, pace, wall_ms):
    left_at = []

    def traffic():
        for datagram in [at(0), at(10 * MS), at(2010 * MS), at(2000 * MS)]:
            yield datagram
            left_at.append(fake_time.now_ns / MS)

    send(traffic(), source=Source.SIMULATED, port=listener.port, **pace)
    assert left_at == wall_ms


def test_the_clock_moves_through_a_silence_but_never_past_its_end(listener, fake_time):
    send([at(0), at(60 * SECOND)], source=Source.SIMULATED, port=listener.port, speed=60)
    _, clocks = listener.stamped()
    assert [(clock.time_ns - T0) / SECOND for clock in clocks] == pytest.approx([*range(0, 61, 3), 60])


def test_a_run_can_be_stopped_in_a_silence(listener):
    reports = []
    sent = send(
        [at(0), at(3600 * SECOND)],
        source=Source.SIMULATED,
        port=listener.port,
        progress=reports.append,
        stopped=lambda: len(reports) > 1,
    )
    assert len(listener.stamped()[0]) == sent.datagrams == 1


def test_a_sender_moves_time_by_hand_with_ttl_0(listener):
    with Sender(port=listener.port) as sender:
        sender.send(at(0)._replace(port=listener.port))
        sender.clock(T0 + SECOND)
    assert [(heard.payload, heard.ttl) for heard in listener.run()] == [
        (encode_marker(Clock(T0, Source.SIMULATED, sender.run)), 0),
        (b"x", 0),
        (encode_marker(Clock(T0 + SECOND, Source.SIMULATED, sender.run)), 0),
        (encode_marker(Clock(T0 + SECOND, Source.SIMULATED, sender.run, final=True)), 0),
    ]


def test_a_block_that_points_outside_its_data_is_never_given_to_the_kernel():
    with pytest.raises(ValueError, match="outside its data"):
        _burst.transmit(MagicMock(), Block(b"abc", array("q", [T0, 0, 1, 3])))


@pytest.mark.parametrize(
    "pace", [{"speed": 0}, {"pps": float("nan")}, {"max_gap": -1}, {"speed": 2, "topspeed": True}]
)
def test_a_senseless_pace_is_refused(pace):
    with pytest.raises(SendError, match="--"):
        Pace(**pace)


@pytest.mark.parametrize(
    ("interface", "named", "address", "refusal"),
    [
        (None, [], "224.0.220.1", "both an interface and that destination"),
        (None, [], "192.0.2.7", "both an interface and that destination"),
        (None, ["224.0.220.1"], "224.0.220.1", "both an interface and that destination"),
        ("127.0.0.1", [], "224.0.220.1", "was not named"),
        ("127.0.0.1", ["192.0.2.7"], "192.0.2.7", "cannot be reached from the loopback"),
        ("192.0.2.1", [], "239.255.10.1", "needs a destination named as well"),
        ("192.0.2.1", ["224.0.220.0/24"], "224.0.221.1", "was not named"),
        ("192.0.2.1", ["224.0.220.0/24"], "239.255.10.1", "was not named"),
        ("0.0.0.0", ["239.255.10.1"], "239.255.10.1", "not the address of one interface"),
        ("eth0", [], "239.255.10.1", "by its IPv4 address"),
    ],
)
def test_the_guard_refuses_unless_both_ends_are_named(interface, named, address, refusal):
    with pytest.raises(SendError, match=refusal):
        Guard(interface, named).check(address)


def test_nothing_reaches_the_socket_that_the_guard_refuses(monkeypatch):
    monkeypatch.setattr(_sender, "_open", opened := MagicMock())
    monkeypatch.setattr(_burst, "sendmmsg", None)
    exchange = at(0, address="224.0.220.1")
    with pytest.raises(SendError):
        Sender().transmit(b"x", exchange.address, 1)
    with pytest.raises(SendError):
        Sender().send_block(Block.of([at(0), exchange]))
    opened.return_value.sendto.assert_not_called()

    Sender(interface="192.0.2.1", destinations=["224.0.220.0/24"]).transmit(b"x", exchange.address, 1)
    opened.assert_called_with("192.0.2.1", 1)
    opened.return_value.sendto.assert_called_once_with(b"x", ("224.0.220.1", 1))


def test_an_interface_that_the_host_lacks_is_named():
    with pytest.raises(SendError, match=r"no interface with the address 203\.0\.113\.77"):
        Sender(interface="203.0.113.77", destinations=["239.255.10.1"])
