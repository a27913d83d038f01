"""Datagrams, and capture files built from them without the product's writer."""

import struct
from datetime import date, time

from flex_schemas.capture import Capture, Datagram
from flex_schemas.jst import ns_at
from flex_schemas.wire import build_frame

DAY = date(2026, 1, 5)
T0 = ns_at(DAY, time(7, 38))
MACS = bytes.fromhex("01005e7f0a01 020000000001")


def datagrams(count=6, step_ns=1_000_000):
    return [
        Datagram(
            T0 + n * step_ns,
            f"239.255.{10 + n % 2 * 10}.1",
            51000,
            build_frame(1, n + 1, 100, b"NO" * (n % 40)),
        )
        for n in range(count)
    ]


def udp(datagram):
    return struct.pack(">HHHH", 4000, datagram.port, len(datagram.payload) + 8, 0) + datagram.payload


def ip(body, address="239.255.10.1", protocol=17, fragment=0, identification=1, options=b""):
    size = 20 + len(options)
    fields = (0x40 + size // 4, 0, size + len(body), identification, fragment, 1, protocol, 0)
    return (
        struct.pack(">BBHHHBBH", *fields)
        + bytes([192, 0, 2, 9, *map(int, address.split("."))])
        + options
        + body
    )


def ip_udp(datagram):
    return ip(udp(datagram), datagram.address)


def ethernet(packet, ethertype=0x0800):
    return MACS + ethertype.to_bytes(2) + packet


def pcap(timed_packets, link=1, order="<"):
    records = [
        struct.pack(order + "IIII", *divmod(time_ns, 10**9), len(packet), len(packet)) + packet
        for time_ns, packet in timed_packets
    ]
    return struct.pack(order + "IHHiIII", 0xA1B23C4D, 2, 4, 0, 0, 65535, link) + b"".join(records)


def plain_pcap(some):
    return pcap((datagram.time_ns, ethernet(ip_udp(datagram))) for datagram in some)


def ng_block(kind, body, order="<"):
    body += bytes(-len(body) % 4)
    size = struct.pack(order + "I", len(body) + 12)
    return struct.pack(order + "I", kind) + size + body + size


def ng_option(code, value, order="<"):
    return struct.pack(order + "HH", code, len(value)) + value + bytes(-len(value) % 4)


def ng_section(order="<"):
    return ng_block(0x0A0D0D0A, struct.pack(order + "IHHq", 0x1A2B3C4D, 1, 0, -1), order)


def ng_interface(link=1, resolution=9, offset=0, order="<"):
    options = ng_option(9, bytes([resolution]), order) + ng_option(
        14, struct.pack(order + "q", offset), order
    )
    return ng_block(1, struct.pack(order + "HHI", link, 0, 0) + options, order)


def ng_packet(ticks, packet, interface=0, order="<"):
    head = struct.pack(order + "5I", interface, *divmod(ticks, 1 << 32), len(packet), len(packet))
    return ng_block(6, head + packet, order)


def plain_pcapng(some):
    return ng_section() + ng_interface() + b"".join(ng_packet(d.time_ns, ethernet(ip_udp(d))) for d in some)


def save(folder, *contents):
    """Files whose names tell nothing of their form."""
    paths = [folder / f"file{n}.pcap" for n in range(len(contents))]
    for path, content in zip(paths, contents, strict=True):
        path.write_bytes(content)
    return paths


def read(folder, *contents, **options):
    capture = Capture(save(folder, *contents), **options)
    return list(capture.datagrams()), capture.stats
