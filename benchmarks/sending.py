"""The exchange's side: replaying at top speed, and simulating a day."""

import time
from collections.abc import Iterator
from pathlib import Path
from statistics import median

from benchmarks import wire
from benchmarks.bench import DAY, FLEXBUS, Bench, Ratio, afresh, require_equal, timed_command
from flex_schemas.capture import Capture, write_pcap
from flex_simulator import simulate

#: scapy builds one packet in this many, and its time is scaled up. All of them would take minutes.
_SAMPLE = 19


def _by_sendto(path: Path, port: int) -> float:
    loaded = [(one.payload, (one.address, port)) for one in wire.traffic(path, port)]
    with wire.sending_socket() as sender:
        began = time.perf_counter()
        for payload, destination in loaded:
            sender.sendto(payload, destination)
        return time.perf_counter() - began


def _by_replay(path: Path, port: int) -> float:
    return timed_command(*FLEXBUS, "replay", path, "--topspeed", "--port", port)[0]


def replay_rows(bench: Bench) -> Iterator[Ratio]:
    port = wire.free_port()
    heard: list[list[bytes]] = [[], []]
    for send, payloads in zip((_by_replay, _by_sendto), heard, strict=True):
        with wire.joined(port) as sockets:  # a small day fits in their buffers
            send(bench.capture(issues=40), port)
            for one in sockets:
                wire.receive([one], payloads.append, lambda: True)
    require_equal("the lines' payloads", *heard)
    path = bench.capture(days=10)
    with wire.joined(port):  # the kernel does less for a group that has no member
        runs = [(_by_sendto(path, port), _by_replay(path, port)) for _ in bench.short_runs]
    theirs, ours = map(median, zip(*runs, strict=True))
    yield Ratio("`flexbus replay --topspeed`, 10 days", "a bare `sendto` loop", theirs, ours, 0.7)


def _simulate(path: Path, issues: int) -> float:
    began = time.perf_counter()
    write_pcap(path, simulate(date=DAY, seed=0, size=issues).datagrams())
    return time.perf_counter() - began


def _build_with_scapy(day: Path, path: Path) -> float:
    """scapy is handed each field's value, so it invents no market and schedules nothing."""
    from scapy.layers.inet import IP, UDP
    from scapy.layers.l2 import Ether
    from scapy.utils import PcapWriter

    from flex_simulator.layers import Flex

    datagrams = list(Capture(day).datagrams())
    sample = datagrams[::_SAMPLE]
    layers = [[(type(one), dict(one.fields)) for one in Flex(each.payload).iterpayloads()] for each in sample]
    began = time.perf_counter()
    with PcapWriter(str(path), nano=True) as writer:
        for datagram, stack in zip(sample, layers, strict=True):
            packet = (
                Ether(src="02:00:00:00:00:01", dst="01:00:5e:7f:00:01")
                / IP(src="192.0.2.1", dst=datagram.address)
                / UDP(sport=datagram.port, dport=datagram.port)
            )
            for layer, fields in stack:
                packet /= layer(**fields)
            packet.time = datagram.time_ns / 1e9
            writer.write(packet)
    seconds = time.perf_counter() - began
    require_equal("the packets", [one[1:] for one in sample], [one[1:] for one in Capture(path).datagrams()])
    return seconds * len(datagrams) / len(sample)


def simulate_rows(bench: Bench) -> Iterator[Ratio]:
    day, built = bench.folder / "simulated.pcap", bench.folder / "built.pcap"
    runs = [(afresh(_simulate, day, bench.issues), afresh(_build_with_scapy, day, built)) for _ in bench.runs]
    ours, theirs = map(median, zip(*runs, strict=True))
    yield Ratio(f"Simulating a {bench.issues:,}-issue day to pcap", "building with scapy", theirs, ours, 20)
