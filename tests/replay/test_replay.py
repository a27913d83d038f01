"""`flexbus replay`, heard on a real multicast socket."""

import gzip
import subprocess
import sys
from types import SimpleNamespace
from unittest.mock import MagicMock

import pytest

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram, write_pcap
from flex_schemas.markers import Clock, Source, encode_marker
from flex_schemas.wire import build_frame
from flex_schemas.wire.mbo import encode_packet
from flex_simulator.replay import _readdress, _replay
from flex_simulator.sending import _send, _sender
from flex_streams.settings import load_settings
from flexbus.cli import main
from tests.capture.samples import T0
from tests.capture.test_damage import interpreted

MINUTE = 60 * 10**9
A, B, PRICES, MBO = "224.0.220.1", "224.0.221.1", "224.0.220.52", "224.0.220.17"
LOOPBACK = {A: "239.255.10.1", B: "239.255.20.1", PRICES: "239.255.10.52", MBO: "239.255.15.17"}


def frame(sequence, group=1):
    return build_frame(group, sequence, 100, b"NO\xfb\xfc")


# From 07:38. Line B is heard first, and its first datagram names the wrong group.
FLEX = [
    Datagram(T0, B, 51502, frame(1, group=7)),
    Datagram(T0 + 100, A, 51501, frame(1)),
    Datagram(T0 + MINUTE, B, 51502, frame(2)),
    Datagram(T0 + MINUTE, A, 51501, b"damaged"),
    Datagram(T0 + 2 * MINUTE, PRICES, 51552, frame(1, group=52)),
    Datagram(T0 + 3 * MINUTE, MBO, 51517, encode_packet(17, 1, [b"L\1\0"])),
    Datagram(T0 + 4 * MINUTE, B, 51502, frame(3)),
]
NOISE = [
    Datagram(T0 + MINUTE, "192.0.2.53", 53, b"a name server's answer"),
    Datagram(T0 + MINUTE, A, 9, b" "),
]


def expected(*numbers):
    return [(FLEX[n].time_ns // 10**6, LOOPBACK[FLEX[n].address], FLEX[n].payload) for n in numbers]


@pytest.fixture
def incident(tmp_path):
    write_pcap(tmp_path / "incident day.pcap", sorted(FLEX + NOISE, key=lambda datagram: datagram.time_ns))
    return tmp_path / "incident day.pcap"


@pytest.fixture
def replay(capsys):
    def run(*arguments, status=0):
        with pytest.raises(SystemExit) as ended:
            main(["replay", *map(str, arguments)])
        output = capsys.readouterr()
        assert ended.value.code == status, output.err
        return output

    return run


@pytest.mark.parametrize(("pace", "seconds"), [("--speed=1", 100), ("--speed=4", 25), ("--pps=0.1", 20)])
def test_a_warm_start_sends_all_before_it_and_waits_only_after_it(
    replay, incident, listener, monkeypatch, pace, seconds
):
    """Each datagram takes a second to send, and the rush's five must not be taken out of later waits."""
    wall = SimpleNamespace(ns=0, monotonic_ns=lambda: wall.ns, sent=[])
    wall.sleep = lambda seconds: setattr(wall, "ns", wall.ns + round(seconds * 1e9))
    transmit = _sender.Sender.transmit

    def slowly(sender, payload, address, port):
        if address != CLOCK_ADDRESS:
            wall.sent.append(wall.ns / 1e9)
            wall.sleep(1)
        transmit(sender, payload, address, port)

    monkeypatch.setattr(_send, "time", wall)
    monkeypatch.setattr(_send, "_TICK_NS", 5 * 10**9)
    monkeypatch.setattr(_sender.Sender, "transmit", slowly)
    replay(incident, "--start", "07:40:20", "--warm", pace, "--port", listener.port)
    assert listener.stamped()[0] == expected(*range(7))
    assert wall.sent[:5] == [0, 1, 2, 3, 4]
    assert wall.sent[6] == pytest.approx(5 + seconds, abs=0.01)
    assert "--warm needs --start" in replay(incident, "--warm", status=2).err


@pytest.mark.parametrize("pace", ["--topspeed", "--speed=10000", "--pps=5000", "--max-gap=0.001"])
def test_the_bytes_and_times_are_the_same_at_any_pace(replay, incident, listener, pace):
    output = replay(incident, pace, "--port", listener.port)
    traffic, clocks = listener.stamped()
    assert traffic == expected(*range(7))
    assert {clock.source for clock in clocks} == {Source.CAPTURE}
    assert "Sent 7 datagrams" in output.err
    assert "Left out: 2 not FLEX." in output.err
    assert "no settings does not hear all of group 052, mbo-017" in output.err


@pytest.mark.parametrize("in_python", [False, True])
@pytest.mark.parametrize(
    ("options", "numbers"),
    [
        ("--group 1", (0, 1, 2, 3, 6)),
        ("--group 052,mbo-17", (4, 5)),
        ("--group 1 --line a", (1, 3)),
        ("--limit 3", (0, 1, 2)),
        ("--start 7:39 --end 07:41", (2, 3, 4)),
        ("--start 2026-01-04T22:41Z", (5, 6)),
    ],
)
def test_a_part_can_be_chosen(replay, incident, listener, monkeypatch, options, numbers, in_python):
    if in_python:
        monkeypatch.setattr(_replay, "readdress", interpreted(_readdress).readdress)
    replay(incident, "--topspeed", "--port", listener.port, *options.split())
    assert listener.stamped()[0] == expected(*numbers)


@pytest.mark.parametrize(
    ("start", "end", "span"), [("07:38:30", "07:40:30", (0.5, 2.5)), ("07:00", "09:00", (0, 4))]
)
def test_the_run_covers_as_much_of_the_window_as_the_capture_does(
    replay, incident, listener, start, end, span
):
    replay(incident, "--topspeed", "--port", listener.port, "--start", start, "--end", end)
    _, clocks = listener.stamped()
    assert ((clocks[0].time_ns - T0) / MINUTE, (clocks[-1].time_ns - T0) / MINUTE) == span


def test_a_window_that_is_over_when_the_file_begins_is_the_next_day(replay, tmp_path, listener):
    tomorrow = FLEX[1]._replace(time_ns=T0 + 24 * 60 * MINUTE)
    write_pcap(tmp_path / "utc-day", [FLEX[1]._replace(time_ns=T0 + 82 * MINUTE), tomorrow])
    replay(tmp_path / "utc-day", "--topspeed", "--port", listener.port, "--start", "07:30", "--end", "08:00")
    assert listener.stamped()[0] == [(tomorrow.time_ns // 10**6, LOOPBACK[A], tomorrow.payload)]


def test_each_pass_is_a_new_run_and_the_limit_counts_them_all(replay, incident, listener):
    output = replay(incident, "--topspeed", "--port", listener.port, "--loop", 0, "--limit", 16)
    passes = [listener.stamped() for _ in range(3)]
    assert [traffic for traffic, _ in passes] == [expected(*range(7))] * 2 + [expected(0, 1)]
    assert len({clock.run for _, clocks in passes for clock in clocks}) == 3
    assert "Sent 16 datagrams over 3 passes" in output.err


def test_our_own_recording_keeps_its_lines_and_silent_ends(replay, tmp_path, listener):
    def clock(time_ns):
        return Datagram(time_ns, CLOCK_ADDRESS, 51000, encode_marker(Clock(time_ns, Source.LIVE, "old")))

    write_pcap(
        tmp_path / "own",
        [clock(T0 - MINUTE), Datagram(T0, "239.255.20.1", 51000, frame(1)), clock(T0 + MINUTE)],
    )
    output = replay(tmp_path / "own", "--topspeed", "--map-port", f"51000={listener.port}")
    traffic, clocks = listener.stamped()
    assert traffic == [(T0 // 10**6, "239.255.20.1", frame(1))]
    assert [(c.time_ns - T0, c.source) for c in clocks] == [
        (t, Source.CAPTURE) for t in (-MINUTE, 0, MINUTE, MINUTE)
    ]
    assert "warning" not in output.err


def test_a_gzipped_pipe_is_replayed_to_a_mapped_address(incident, listener):
    options = f"--topspeed --port {listener.port} --group 1 --map 224.0.221.0/24=239.255.77.0/24"
    command = [sys.executable, "-m", "flexbus", "replay", "-", *options.split()]
    subprocess.run(command, input=gzip.compress(incident.read_bytes()), check=True, capture_output=True)
    moved = [
        (ms, address.replace(".20.", ".77."), payload) for ms, address, payload in expected(0, 1, 2, 3, 6)
    ]
    assert listener.stamped()[0] == moved


@pytest.fixture
def no_socket(monkeypatch):
    monkeypatch.setattr(_sender, "_open", opened := MagicMock())
    return opened


def test_a_dry_run_lists_the_lines(replay, incident, no_socket):
    options = "--dry-run --interface 127.0.0.1 --destination 224.0.220.52 --map-port 51502:52002"
    assert replay(incident, *options.split(), "--map", f"{MBO}:51517=127.0.0.1:9000").out.splitlines() == [
        "001 A 224.0.220.1:51501 -> 239.255.10.1:51000",
        "001 B 224.0.221.1:51502 -> 239.255.20.1:52002",
        "052 A 224.0.220.52:51552 -> 224.0.220.52:51552",
        "mbo-017 A 224.0.220.17:51517 -> 127.0.0.1:9000",
    ]
    no_socket.assert_not_called()


def test_a_bridge_accepts_the_written_settings(replay, incident, tmp_path, no_socket):
    for port in (52000, 52001):
        replay(incident, "--port", port, "--write-settings", tmp_path / "replay.toml")
    settings = load_settings(tmp_path / "replay.toml")
    assert (settings.feed, settings.bridge.clock, settings.bridge.port) == (
        "replay-incident-day",
        "feed",
        52001,
    )
    assert {group.label: group.lines for group in settings.groups} == {
        "001": ("239.255.10.1:52001", "239.255.20.1:52001"),
        "052": ("239.255.10.52:52001",),
        "mbo-017": ("239.255.15.17:52001",),
    }
    assert "holds something else" in replay(incident, "--write-settings", incident, status=2).err
    no_socket.assert_not_called()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--destination 224.0.220.0/23", "needs both an interface and that destination"),
        ("--map 224.0.220.1=192.0.2.7", "needs both an interface and that destination"),
        ("--interface 192.0.2.1", "needs a destination named as well"),
        ("--interface 192.0.2.1 --destination 224.0.220.0/24", "239.255.20.1 was not named"),
        ("--group 9", "has no group 009; its lines are 001 A, 001 B, 052 A, mbo-017 A"),
        ("--group 52 --line B", "has no such line"),
        ("--group one", "--group: 'one' is not a group"),
        ("--start 12:00", "runs from 2026-01-05 07:38:00 to 2026-01-05 07:42:00 JST"),
        ("--start 08:00 --end 07:00", "is not after --start"),
        ("--map 224.0.220.1", "is not FROM=TO"),
        ("--port 70000", "not a port from 1 to 65535"),
        ("--limit 0", "--limit 1 or more"),
        ("--loop -1", "--loop must be 0 or more"),
        ("--ttl 256", "a TTL is from 0 to 255"),
        ("--group 52 --start 07:41", "no chosen FLEX in the window"),
    ],
)
@pytest.mark.parametrize("mode", ["", "--dry-run", "--write-settings -"])
def test_a_replay_that_cannot_be_done_says_why_and_sends_nothing(
    replay, incident, no_socket, options, message, mode
):
    assert message in replay(incident, *options.split(), *mode.split(), status=2).err
    no_socket.return_value.sendto.assert_not_called()


def test_a_capture_with_no_flex_says_what_it_holds(replay, tmp_path, no_socket):
    write_pcap(tmp_path / "noise", NOISE)
    assert "has no FLEX in it: it holds 2 packets: 2 UDP" in replay(tmp_path / "noise", status=2).err
