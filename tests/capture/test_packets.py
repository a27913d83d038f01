"""pcap and pcapng: records, link layers, cuts and fragments."""

import itertools
import struct

import pytest

from flex_schemas.capture import Block, Capture, CaptureError, Datagram
from tests.capture.samples import (
    MACS,
    T0,
    datagrams,
    ethernet,
    ip,
    ip_udp,
    ng_block,
    ng_interface,
    ng_option,
    ng_packet,
    ng_section,
    pcap,
    plain_pcap,
    plain_pcapng,
    read,
    save,
    udp,
)

h = bytes.fromhex


def in_gre(header, inner):
    return ethernet(ip(h(header) + inner, "192.0.2.2", protocol=47))


LINKS = {
    "ethernet": (1, ethernet),
    "trailer": (1, lambda p: ethernet(p) + h("deadbeef")),
    "check sequence flagged in the header": (0x24000001, lambda p: ethernet(p) + h("deadbeef")),
    "vlan": (1, lambda p: MACS + h("8100 0064 0800") + p),
    "two vlans": (1, lambda p: MACS + h("88a8 0001 8100 0064 0800") + p),
    "vn-tag": (1, lambda p: MACS + h("8926 00000000 8100 0064 0800") + p),
    "arista 64": (1, lambda p: MACS + h("d28b 0001 0010 0102030405060708 0800") + p),
    "arista 48": (1, lambda p: MACS + h("d28b 0001 0020 010203040506 0800") + p),
    "mpls": (1, lambda p: MACS + h("8847 00010040 00020140") + p),
    "cooked v1": (113, lambda p: h("0002 0001 0006 0200000000010000 0800") + p),
    "cooked v1 with a vlan": (113, lambda p: h("0002 0001 0006 0200000000010000 8100 0064 0800") + p),
    "cooked v2": (276, lambda p: h("0800 0000 00000002 0001 02 06 0200000000010000") + p),
    "raw": (101, lambda p: p),
    "ipv4": (228, lambda p: p),
    "null": (0, lambda p: h("02000000") + p),
    "loop": (108, lambda p: h("00000002") + p),
    "gre": (1, lambda p: in_gre("2000 0800 00000007", p)),
    "erspan 1": (1, lambda p: in_gre("0000 88be", ethernet(p))),
    "erspan 2": (1, lambda p: in_gre("1000 88be 00000001 1000000100000000", ethernet(p))),
    "erspan 3": (1, lambda p: in_gre("1000 22eb 00000001 200000010000000000000000", ethernet(p))),
    "vxlan": (
        1,
        lambda p: ethernet(ip_udp(Datagram(0, "192.0.2.2", 4789, h("0800000000000100") + ethernet(p)))),
    ),
}


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("name", LINKS)
def test_every_link_layer_gives_the_same_datagrams(tmp_path, name, order):
    link, wrap = LINKS[name]
    found, stats = read(tmp_path, pcap([(d.time_ns, wrap(ip_udp(d))) for d in datagrams()], link, order))
    assert found == datagrams()
    assert stats.notes == []


def test_padding_and_ip_options_are_not_payload(tmp_path):
    keep_alive = Datagram(T0, "239.255.10.1", 51001, b" ")
    packet = ethernet(ip(udp(keep_alive), options=h("94040000"))).ljust(60, b"\0")
    assert read(tmp_path, pcap([(T0, packet)]))[0] == [keep_alive]


@pytest.mark.parametrize("build", [plain_pcap, plain_pcapng])
def test_packets_100_ns_apart_keep_their_times_across_blocks(tmp_path, build):
    many = datagrams(5000, step_ns=100)
    capture = Capture(save(tmp_path, build(many)))
    blocks = list(capture.blocks())
    assert len(blocks) > 1
    assert [datagram for block in blocks for datagram in block] == many
    assert capture.stats.bytes_read == capture.stats.bytes_total == len(build(many))


def test_a_block_holds_what_it_was_made_of():
    some = [*datagrams(2), Datagram(5, "255.255.255.255", 65535, b"abc", True)]
    block = Block.of(some)
    assert (len(block), list(block)) == (3, some)
    assert list(block.index[-4:]) == [5, 2**48 - 1, len(block.data) - 3, -3]


@pytest.mark.parametrize("order", "<>")
def test_each_pcapng_interface_has_its_own_link_and_clock(tmp_path, order):
    second = T0 // 10**9
    one = datagrams(1)[0]
    content = (
        ng_section(order)
        + ng_interface(1, 6, order=order)
        + ng_interface(101, 0x80 | 10, order=order)
        + ng_interface(1, 12, offset=second, order=order)
        + ng_block(0xBAD, b"a vendor's own block", order)
        + ng_packet(second * 10**6 + 7, ethernet(ip_udp(one)), 0, order)
        + ng_packet(second * 1024 + 512, ip_udp(one), 1, order)
        + ng_packet(600_000_000_123_999, ethernet(ip_udp(one)), 2, order)
    )
    times = [T0 + 7000, T0 + 500_000_000, T0 + 600_000_000_123]
    assert read(tmp_path, content)[0] == [one._replace(time_ns=time_ns) for time_ns in times]


def test_pcapng_without_times_and_with_drops_says_so(tmp_path):
    one = datagrams(1)[0]
    packet = ethernet(ip_udp(one))
    old = ng_block(2, struct.pack("<HH4I", 0, 3, *divmod(T0, 1 << 32), len(packet), len(packet)) + packet)
    simple = ng_block(3, struct.pack("<I", len(packet)) + packet)
    statistics = ng_block(5, bytes(12) + ng_option(5, struct.pack("<Q", 17)))
    found, stats = read(tmp_path, ng_section() + ng_interface() + old + simple + statistics)
    assert found == [one, one]
    assert "1 packet had no time" in stats.notes[0]
    assert "dropped at least 17 packets" in stats.notes[1]


def test_files_joined_by_cat_read_as_one(tmp_path):
    some = datagrams(8)
    raw = pcap([(d.time_ns, ip_udp(d)) for d in some[2:4]], 101, ">")
    assert (
        read(tmp_path, plain_pcap(some[:2]) + raw + plain_pcapng(some[4:6]) + plain_pcap(some[6:]))[0] == some
    )


def test_other_traffic_is_counted_by_kind(tmp_path):
    packets = [ethernet(ip(bytes(20), protocol=6))] * 3 + [ethernet(bytes(28), 0x0806)] * 2
    packets += [ethernet(b"\x60" + bytes(47), 0x86DD), ethernet(ip_udp(datagrams(1)[0]))]
    found, stats = read(tmp_path, pcap((T0, packet) for packet in packets))
    assert found == datagrams(1)
    assert stats.describe() == "it holds 7 packets: 3 TCP, 2 ARP, 1 IPv6, 1 UDP"
    assert stats.notes == []


@pytest.mark.parametrize(
    "content", [pcap([(T0, bytes(40))], 105), ng_section() + ng_interface(105) + ng_packet(T0, bytes(40))]
)
def test_an_unknown_link_type_is_named(tmp_path, content):
    with pytest.raises(CaptureError, match=r"file0.pcap: link type 105 \(IEEE 802.11\) cannot be read"):
        read(tmp_path, content)


def test_one_unknown_interface_does_not_spoil_the_others(tmp_path):
    found, stats = read(tmp_path, plain_pcapng(datagrams()) + ng_interface(189) + ng_packet(T0, bytes(40), 1))
    assert found == datagrams()
    assert "link type 189 (Linux USB)" in stats.notes[0]


def test_the_snap_length_marks_a_datagram_cut(tmp_path):
    one = datagrams(1)[0]
    packet = ethernet(ip_udp(one))
    found, stats = read(tmp_path, pcap([(T0, packet[:60]), (T0, packet[:38]), (T0, packet)]))
    assert found == [one._replace(payload=one.payload[:18], cut=True), one]
    assert "could not read 1 packet cut short within their headers" in stats.notes[0]
    assert "the snap length cut 1 datagram short" in stats.notes[1]


@pytest.mark.parametrize("build", [plain_pcap, plain_pcapng])
def test_a_file_cut_anywhere_keeps_all_that_is_whole(tmp_path, build):
    whole, before = build(datagrams(3)), len(build(datagrams(2)))
    for size in range(before + 1, len(whole), 3):
        found, stats = read(tmp_path, whole[:size])
        assert found == datagrams(2)
        assert stats.notes == [
            f"{tmp_path}/file0.pcap is cut off in the middle of packet 3; all before that was read"
        ]


@pytest.mark.parametrize("build", [plain_pcap, plain_pcapng])
def test_zeros_left_by_a_crash_are_a_cut(tmp_path, build):
    found, stats = read(tmp_path, build(datagrams()) + bytes(600_000))
    assert (found, stats.packets) == (datagrams(), 6)
    assert "cut off" in stats.notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            plain_pcap(datagrams(2)) + struct.pack("<4I", 1, 0, 262_145, 0),
            "packet 3 .* largest packet is 262,144",
        ),
        (plain_pcapng(datagrams(2)) + struct.pack("<3I", 6, 1 << 30, 0), "packet 3 .* claims 1,073,741,824"),
        (plain_pcapng(datagrams(2))[:-1] + b"\x01", "packet 2 .* two ends differ"),
        (plain_pcapng([]) + ng_packet(T0, bytes(60), 1), "names interface 1"),
        (plain_pcapng([]) + ng_packet(2**64 - 1, bytes(60)), "not between 1970 and 2106"),
        (ng_section() + ng_interface() * 4097, "more than 4,096 interfaces"),
    ],
    ids=range(6),
)
def test_a_broken_record_is_refused_by_its_place(tmp_path, content, message):
    with pytest.raises(CaptureError, match=message):
        read(tmp_path, content)


BIG = Datagram(T0, "239.255.10.1", 51000, bytes(range(256)) * 12)


def fragments(datagram=BIG, identification=1):
    whole = udp(datagram)
    return [
        ethernet(
            ip(
                whole[at : at + 1480],
                fragment=at // 8 | 0x2000 * (at + 1480 < len(whole)),
                identification=identification,
            )
        )
        for at in range(0, len(whole), 1480)
    ]


@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_fragments_are_put_together_in_any_order(tmp_path, order):
    other = BIG._replace(payload=BIG.payload[::-1])
    packets = [packet for n in order for packet in (fragments()[n], fragments(other, 2)[n])]
    found, stats = read(tmp_path, pcap((T0, packet) for packet in packets))
    assert (found, stats.notes) == ([BIG, other], [])


def test_fragments_seen_twice_make_one_datagram(tmp_path):
    found, stats = read(tmp_path, pcap((T0, packet) for packet in fragments() for _ in range(2)))
    assert (found, stats.notes) == ([BIG], [])


def test_a_lost_fragment_leaves_a_cut_datagram_where_it_began(tmp_path):
    first, _, last = fragments()
    later = datagrams(1)[0]._replace(time_ns=T0 + 3 * 10**9)
    headless = fragments(identification=2)[1]
    content = pcap([(T0, first), (T0, last), (T0, headless), (later.time_ns, ethernet(ip_udp(later)))])
    found, stats = read(tmp_path, content)
    assert found == [BIG._replace(payload=BIG.payload[:1472], cut=True), later]
    assert "IP fragments are missing from 2 datagrams" in stats.notes[0]


@pytest.mark.parametrize("step_ns", [1000, 10**9])
def test_what_follows_a_lost_fragment_stays_behind_it(tmp_path, step_ns):
    """Otherwise its number is missed, and a gap declared, before it is handed on."""
    before, *after = datagrams(5000, step_ns)
    packets = [(one.time_ns, ethernet(ip_udp(one))) for one in (before, *after)]
    packets.insert(1, (T0, fragments()[0]))
    found, _ = read(tmp_path, pcap(packets))
    assert found == [before, BIG._replace(payload=BIG.payload[:1472], cut=True), *after]


def test_drops_are_summed_over_interfaces_and_joined_files(tmp_path):
    def statistics(interface, dropped):
        return ng_block(5, struct.pack("<I8x", interface) + ng_option(5, struct.pack("<Q", dropped)))

    one = (
        plain_pcapng(datagrams(1))
        + ng_interface()
        + statistics(0, 100)
        + statistics(1, 700)
        + statistics(0, 500)
    )
    assert "dropped at least 1,200 packets" in read(tmp_path, one)[1].notes[0]
    assert "dropped at least 2,400 packets" in read(tmp_path, one + one)[1].notes[0]


def test_an_unknown_ethertype_is_named(tmp_path):
    _, stats = read(tmp_path, pcap((T0, ethernet(bytes(60), kind)) for kind in (0x8903, 0x8903, 0x1234)))
    assert stats.describe().endswith("2 of ethertype 0x8903 (Cisco FabricPath), 1 of ethertype 0x1234")
