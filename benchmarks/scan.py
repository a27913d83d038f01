"""`flexbus check` on a capture that is nearly all price and order traffic."""

import re
import time
from collections.abc import Iterator
from io import BytesIO
from pathlib import Path
from statistics import median

from benchmarks.bench import DAY, FLEXBUS, Bench, Ratio, afresh, require_equal, timed_command
from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.capture import Datagram, PcapWriter
from flex_schemas.wire import mbo
from flex_simulator import simulate

_PRICES, _ORDERS = 51, 17
#: Each of a group's simulated messages is repeated, with new numbers, until the file has its size.
_TRADES = 2000
_BYTES_A_REPEAT = _TRADES * 2 * (136 + 105)
_PAYLOAD_AT = 58
_UDP_CHECKSUM = slice(56, 58)


def _around_sequence(datagram: Datagram, binary: bool) -> tuple[bytes, bytes]:
    file = BytesIO()
    PcapWriter(file, header=False).write(datagram)
    record = bytearray(file.getvalue())
    record[_UDP_CHECKSUM] = bytes(2)  # none
    start, end = (2, 6) if binary else (10, 18)
    return bytes(record[: _PAYLOAD_AT + start]), bytes(record[_PAYLOAD_AT + end :])


def huge_capture(bench: Bench, megabytes: int) -> tuple[Path, int]:
    """A day of 200 issues among prices and orders on two lines, and how many clock datagrams it has."""
    groups = [
        {"number": 1, "carries": ["issue_information", "base_price", "cb_base_price", "multicast_group"]},
        {"number": _PRICES, "traffic": _TRADES},
        {"number": _ORDERS, "protocol": "mbo", "traffic": _TRADES},
    ]
    lines = {
        line_address(group, line, mbo=group == _ORDERS): (group, line)
        for group in (_PRICES, _ORDERS)
        for line in (0, 1)
    }
    repeats = -(-megabytes * 1_000_000 // _BYTES_A_REPEAT)
    following = dict.fromkeys((_PRICES, _ORDERS), 1)
    path, clocks = bench.folder / "huge.pcap", 0
    with path.open("wb") as file:
        writer = PcapWriter(file)
        for datagram in simulate({"groups": groups}, date=DAY, size=200).datagrams():
            group, line = lines.get(datagram.address, (0, 0))
            if not group:
                writer.write(datagram)
                clocks += datagram.address == CLOCK_ADDRESS
            elif line == 0:
                binary = group == _ORDERS
                packet = mbo.decode_packet(datagram.payload) if binary else None
                control = packet.control if packet else datagram.payload[41:43] == b"LC"
                numbers = range(following[group], following[group] + (1 if control else repeats))
                following[group] = numbers.stop
                a, a_end = _around_sequence(datagram, binary)
                b, b_end = _around_sequence(
                    datagram._replace(address=line_address(group, 1, mbo=binary)), binary
                )
                spelt = [number.to_bytes(4) if binary else b"%08d" % number for number in numbers]
                file.write(b"".join([number.join((a, a_end + b, b_end)) for number in spelt]))
    return path, clocks


def iterate(path: Path) -> tuple[float, int]:
    from scapy.utils import RawPcapReader

    began, count = time.perf_counter(), 0
    with RawPcapReader(str(path)) as packets:
        for _ in packets:
            count += 1
    return time.perf_counter() - began, count


def rows(bench: Bench) -> Iterator[Ratio]:
    path, clocks = huge_capture(bench, 5 if bench.quick else 1000)
    theirs, packets = afresh(iterate, path)
    ours = []
    for _ in bench.runs:
        seconds, report = timed_command(*FLEXBUS, "check", path)
        ours.append(seconds)
        counts = {name: int(n.replace(",", "")) for n, name in re.findall(r"([\d,]*\d) (\w+)", report)}
        require_equal("the packet counts", counts.get("datagrams"), packets - clocks)
    share = 1 - 2 * counts["published"] / packets
    work = f"`flexbus check`, {path.stat().st_size / 1e9:.2f} GB, {share:.1%} prices and orders"
    yield Ratio(work, "RawPcapReader iterating", theirs, median(ours), 15)
    path.unlink()
