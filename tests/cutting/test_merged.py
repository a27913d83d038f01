"""`cut` on the stream of a feed that several hosts share."""

from pathlib import Path

import pytest

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.records.journal import MessageEntry
from tests.cutting.support import OUT, small
from tests.hosts.log import Host, log_of, merge
from tests.support.core import run_datagrams
from tests.support.traffic import at, control, price

LINES = {"acme-a": "224.0.220.77", "acme-b": "224.0.221.77"}


def host(name, numbers, **keys):
    heard = [at(n, LINES[name], price(n, "7203" if n % 2 else "6758", base=1000 + n)) for n in numbers]
    heard[0] = at(1, LINES[name], control(1, 900, "start"))
    return Host(name, heard, up=((-1, 30),), lines={"001": (f"{LINES[name]}:51000",)}, **keys)


def messages(run):
    return [(one.sequence, one.line, one.late) for one in run.entries if isinstance(one, MessageEntry)]


@pytest.mark.parametrize("delay", [0.003, 2])
def test_what_the_other_host_brought_is_no_gap_in_a_cut_either(flexbus, delay):
    stream = merge(log_of(host("acme-a", [1, 2, 3, 4, 6, 7]), host("acme-b", [1, 5, 7], delay=delay)))
    write_pcap("day.pcap", stream)
    flexbus("cut", "day.pcap", *OUT)
    assert messages(small()) == messages(run_datagrams(stream))
    flexbus("cut", "day.pcap", "--code", "7203", "--start", "07:10:02", "--anonymize", *OUT)
    run = small()
    assert [(sequence, line) for sequence, line, _ in messages(run)] == [
        (1, "hidden1/239.255.10.1:51000"),
        (2, "hidden1/239.255.10.1:51000"),
        (3, "hidden2/239.255.20.1:51000"),
        (4, "hidden1/239.255.10.1:51000"),
    ]
    assert "sequence_gap" not in run.kinds


def test_a_loss_on_every_host_shrinks_and_no_host_is_named(flexbus):
    numbers = [n for n in range(1, 25) if n != 12]
    write_pcap("day.pcap", merge(log_of(host("acme-a", numbers), host("acme-b", numbers, delay=1))))
    assert b"acme-b" in Path("day.pcap").read_bytes()
    assert flexbus("cut", "day.pcap", "--anomaly", "sequence_gap", "--anonymize", *OUT)[0] == 0
    assert small().kinds == ["sequence_gap"]
    assert len(list(Capture("small.pcap").datagrams())) <= 50
    written = Path("small.pcap").read_bytes() + Path("small.toml").read_bytes()
    assert (b"acme" in written, b"224.0." in written, b"hidden1" in written) == (False, False, True)
