"""Sockets, clocks and the recording, with no Kafka."""

import subprocess
import sys
from datetime import date

import pytest

from flex_schemas import jst
from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.capture import Block, Capture
from flex_schemas.markers import Clock, GroupProgress, Rejoin, Resume, Source, decode_marker, encode_marker
from flex_streams.bridge import Bridge, BridgeError
from flex_streams.bridge._disk import recording as _recording
from flex_streams.bridge._disk.recording import Extent, Recording, read_extent
from flex_streams.bridge._disk.state import State, load
from flex_streams.bridge._publishing.takeover import Anchor
from flex_streams.bridge._receiving import sockets as _sockets
from flex_streams.bridge._receiving.backlog import Backlog
from flex_streams.bridge._receiving.receive import best_receive, receive_plainly
from flex_streams.bridge._receiving.sockets import Sockets
from flex_streams.bridge._receiving.stamper import FeedStamper, WallStamper
from flex_streams.settings import load_settings
from tests.bridge.rig import SECOND, Exchange, day, free_port, numbered
from tests.support.kafka import wait_for


@pytest.fixture
def exchange():
    made = Exchange(free_port())
    with made.socket:
        yield made


def hear(sockets, count):
    heard = []
    wait_for(lambda: heard.extend(sockets.drain()[0]) or len(heard) >= count, "datagrams")
    return heard


@pytest.mark.parametrize("receive", [best_receive, lambda: receive_plainly])
def test_groups_on_one_port_stay_apart_and_keep_the_senders_order(exchange, monkeypatch, receive):
    monkeypatch.setattr(_sockets, "best_receive", receive)
    sockets = Sockets(load_settings(port=exchange.port))
    addresses = [CLOCK_ADDRESS, line_address(1, 0), line_address(2, 1)]
    sent = [(addresses[n * n % 7 % 3], b"%d" % n) for n in range(500)]
    sent += [(CLOCK_ADDRESS, b""), (addresses[1], b"x" * 65_507)]
    exchange.raw(b"to a group that is not joined", line_address(99, 0))
    for address, payload in sent:
        exchange.raw(payload, address)
    assert [(one[1], one[3]) for one in hear(sockets, len(sent))] == sent
    sockets.close()


def test_a_source_specific_join_hears_only_its_sender(exchange):
    lines = [f"239.255.77.{n}:{exchange.port}" for n in (1, 2)]
    text = f'[[groups]]\nnumber = 1\nlines = {lines}\nsources = ["127.0.0.2", "127.0.0.1"]'
    sockets = Sockets(load_settings(text=text, port=exchange.port))
    exchange.raw(b"from another sender", "239.255.77.1")
    exchange.raw(b"wanted", "239.255.77.2")
    assert [one[3] for one in hear(sockets, 1)] == [b"wanted"]
    sockets.close()


@pytest.mark.parametrize("interface", ["192.0.2.77", "eth0"])
def test_an_interface_that_the_host_lacks_is_named(interface):
    with pytest.raises(BridgeError, match=f"interface.*{interface}"):
        Bridge(load_settings(interface=interface, port=free_port())).start()


def test_a_smaller_buffer_than_asked_names_the_setting(caplog, monkeypatch):
    monkeypatch.setattr(_sockets, "_SO_RCVBUFFORCE", _sockets.socket.SO_RCVBUF)  # as for a plain user
    Sockets(load_settings(port=free_port(), receive_buffer_bytes=1 << 29)).close()
    assert f"net.core.rmem_max={1 << 29}" in caplog.text


def clock(seconds, run):
    return 0, CLOCK_ADDRESS, 1, encode_marker(Clock(seconds * SECOND, Source.SIMULATED, run)), None


def told(stamper):
    """For each run, each datagram's second and its payload, or whether its clock is final."""
    return {
        run: [
            (one.time_ns // SECOND, marker.final if (marker := decode_marker(one.payload)) else one.payload)
            for one in datagrams
        ]
        for run, datagrams in stamper.take()
    }


def test_only_a_new_sender_that_goes_back_starts_a_run():
    stamper = FeedStamper(load_settings(), 1, 0, None)
    data = (0, "239.255.10.1", 1, b"data", None)
    stamper.hear([data, clock(5, "a"), clock(4, "a"), clock(9, "b"), clock(-1, "b"), clock(1 << 40, "b")])
    stamper.hear([clock(9, "c"), clock(1, "b"), data])
    assert told(stamper) == {
        1: [(5, False), (5, b"data"), (4, False), (9, False), (9, True)],
        2: [(9, False), (9, b"data")],
    }
    assert stamper.refused == 3


def test_the_wall_clock_ticks_each_second_and_at_a_deadline_and_never_goes_back():
    stamper = WallStamper(load_settings(), 1, 0, None, 10 * SECOND)
    for milliseconds in (10_400, 10_600, 10_700, 11_500, 11_600):
        stamper.pass_time(milliseconds * 1_000_000, 10_500)
    stamper.hear([(9 * SECOND, "239.255.10.1", 1, b"data", None)])
    ((_, datagrams),) = stamper.take()
    assert decode_marker(datagrams.pop(1).payload) == Rejoin()
    assert [one.time_ns // 1_000_000 for one in datagrams] == [10_000, 10_600, 11_600, 11_600]


def record(folder, datagrams):
    recording = Recording(folder)
    extents = [recording.write(part) for part in recording.split(1, datagrams)]
    recording.close()
    return extents


def test_the_recording_turns_at_midnight_in_tokyo(tmp_path):
    midnight = jst.ns_at(date(2026, 1, 6))
    datagrams = numbered([1], midnight - 1) + numbered([2], midnight) + numbered([3], midnight - 5)
    extents = record(tmp_path, datagrams)
    assert [extent.path.name for extent in extents] == ["2026-01-05.pcap", "2026-01-06.pcap"]
    assert [one for extent in extents for block, _ in read_extent(extent) for one in block] == datagrams


@pytest.mark.parametrize("checked", [1 << 26, 3000])
def test_a_torn_record_is_cut_off(tmp_path, monkeypatch, checked):
    monkeypatch.setattr(_recording, "_CHECKED_BYTES", checked)
    ((path, _, _),) = record(tmp_path, day())
    path.write_bytes(path.read_bytes()[:-1])
    assert Recording(tmp_path).last_clock is not None
    record(tmp_path, day()[-1:])
    assert list(Capture(path).datagrams()) == day()


def test_zeros_left_by_a_power_cut_are_cut_off_and_a_copy_is_kept(tmp_path):
    ((path, _, end),) = record(tmp_path, day())
    path.write_bytes(damaged := path.read_bytes() + bytes(100_000))
    Recording(tmp_path)
    assert list(Capture(path).datagrams()) == day()
    assert (tmp_path / f"2025-06-03.damaged-at-{end}").read_bytes() == damaged


def test_a_file_of_someone_elses_is_not_appended_to(tmp_path):
    (tmp_path / "2026-01-05.pcap").write_bytes(b"\x0a\x0d\x0d\x0a" + bytes(100))
    with pytest.raises(BridgeError, match="not a recording that a bridge made"):
        Recording(tmp_path)


@pytest.mark.parametrize(
    ("arguments", "complaint"),
    [
        (["--wait"], "--wait needs --from"),
        (["--from", "absent.pcap"], "absent.pcap"),
        (["--from", "x", "--record", "y"], "--record does not go with --from"),
        (["--clock", "sun"], "--clock"),
    ],
)
def test_wrong_options_get_one_plain_line(arguments, complaint):
    done = subprocess.run(
        [sys.executable, "-m", "flexbus", "bridge", *arguments], capture_output=True, text=True
    )
    assert (done.returncode, done.stderr.count("\n")) == (2, 1)
    assert complaint in done.stderr


def test_version_1_of_the_state_is_read_and_others_are_named(tmp_path):
    path = tmp_path / "state.json"
    path.write_text(
        '{"feed":"prod","clock":"wall","run":1,"name_number":1,"version":1,"anchor":{"at_ms":5,"heard_ms":4,'
        '"wait_ms":500,"lag_ms":2000,"resume":{"type":"resume","position":77,'
        '"groups":[{"group":"001","epoch":2,"next_sequence":9}]}}}'
    )
    resume = Resume(77, (GroupProgress("001", 2, 9),))
    assert load(path, State) == State("prod", "wall", 1, 1, Anchor(resume, 5, 4, 500, 2000))
    for text, complaint in [('{"version":2}', "has version 2"), ("", "is damaged"), ("[1]", "is damaged")]:
        path.write_text(text)
        with pytest.raises(BridgeError, match=complaint):
            load(path, State)


def test_the_backlog_joins_small_blocks_and_spills_to_the_recording(tmp_path):
    backlog, recording = Backlog(4096), Recording(tmp_path)
    for datagram in day():
        for part in recording.split(1, [datagram]):
            assert backlog.put(1, Block.of(part), recording.write(part))
    recording.close()
    unrecorded = [backlog.put(1, Block.of([datagram]), None) for datagram in day()].count(True)
    assert 0 < unrecorded < len(day()), "a full disk finds room kept for it, and no more than that"
    chunks = list(iter(lambda: backlog.take(0), None))
    assert [type(chunk.content) for chunk in chunks] == [Block, Extent, Block]
    taken = [one for chunk in chunks for block in chunk.blocks() for one in block]
    assert taken == day() + day()[:unrecorded]
