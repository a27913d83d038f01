"""Packet numbers are Wireshark's, whatever else the file holds."""

import gzip
import struct

from flex_schemas.capture import Capture
from flex_schemas.capture._numbered import NumberedCapture
from tests.capture import samples
from tests.capture.test_wireshark import run
from tests.support.tape import D1, Tape


def numbered(paths, **options):
    capture, found = NumberedCapture(paths, **options), []
    capture.listener = lambda block, places: found.extend(zip(places, block, strict=True))
    assert (
        list(capture.datagrams()) == list(Capture(paths, **options).datagrams()) == [one for _, one in found]
    )
    return found


def test_numbers_count_other_packets_fragments_and_custom_blocks_as_tshark_does(tmp_path):
    some = samples.datagrams(6)
    whole = [samples.ng_packet(one.time_ns, samples.ethernet(samples.ip_udp(one))) for one in some]
    udp = samples.udp(some[2])
    halves = [
        samples.ng_packet(
            some[2].time_ns, samples.ethernet(samples.ip(part, some[2].address, fragment=flags))
        )
        for part, flags in ((udp[:24], 0x2000), (udp[24:], 3))
    ]
    arp = samples.ng_packet(some[0].time_ns, samples.ethernet(bytes(28), 0x0806))
    custom = samples.ng_block(0xBAD, struct.pack("<I", 32473) + b"note")
    log = samples.ng_block(9, b"__REALTIME_TIMESTAMP=1700000000000000\nMESSAGE=hello\n")
    blocks = [arp, whole[0], custom, whole[1], *halves, log, *whole[3:]]
    path = tmp_path / "mixed.pcapng.gz"
    path.write_bytes(gzip.compress(samples.ng_section() + samples.ng_interface() + b"".join(blocks)))
    shown = run("tshark", "-nr", path, "-Y", "udp", "-Tfields", "-eframe.number", "-eudp.payload")
    ours = [f"{packet}\t{one.payload.hex()}" for (_, packet), one in numbered([path])]
    assert ours == shown.splitlines()
    assert len(ours) == 6


def test_numbers_stay_with_their_datagrams_through_a_merge_and_a_cut(tmp_path):
    some = samples.datagrams(40)
    packets = [(one.time_ns, samples.ethernet(samples.ip_udp(one))) for one in some]
    packets[7] = (packets[7][0], packets[7][1][:-3])
    even, odd = samples.save(tmp_path, samples.pcap(packets[::2]), samples.pcap(packets[1::2]))
    found = numbered([odd, even])
    assert [place for place, _ in found] == [(str((even, odd)[n % 2]), n // 2 + 1) for n in range(40)]
    assert [n for n, (_, one) in enumerate(found) if one.cut] == [7]


def test_historical_text_has_no_packets(tmp_path):
    text = b"".join(one.payload for one in Tape(lines="A").open(D1).morning(D1).datagrams())
    assert {place for place, _ in numbered(samples.save(tmp_path, text), date=D1)} == {("", 0)}
