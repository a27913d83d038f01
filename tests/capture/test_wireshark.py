"""Wireshark's tools judge our writer, and write the files that judge our reader."""

import io
import os
import shutil
import subprocess

import pytest

from flex_schemas.capture import Capture, CaptureError, Datagram, PcapWriter, write_pcap
from tests.capture.samples import T0, datagrams

ODD = [
    Datagram(T0 + 10**9 + 100, "239.255.200.1", 1, b" "),
    Datagram(T0 + 10**9 + 200, "127.0.0.1", 65535, b"\xff" * 65_507),
    Datagram(T0 + 10**9 + 300, "239.255.10.1", 51000, b""),
]


def run(tool, *arguments):
    if not shutil.which(tool):
        (pytest.fail if os.environ.get("CI") else pytest.skip)(f"{tool} is not installed")
    return subprocess.run([tool, *map(str, arguments)], check=True, capture_output=True, text=True).stdout


def test_tshark_reads_our_times_addresses_bytes_and_checksums(tmp_path):
    some = datagrams(40) + ODD
    write_pcap(tmp_path / "ours", some)
    fields = [
        "frame.time_epoch",
        "ip.dst",
        "udp.dstport",
        "udp.payload",
        "ip.checksum.status",
        "udp.checksum.status",
    ]
    checks = ["-o", "ip.check_checksum:TRUE", "-o", "udp.check_checksum:TRUE"]
    output = run(
        "tshark", "-nr", tmp_path / "ours", *checks, "-Tfields", *(f"-e{f}" for f in [*fields, "eth.dst"])
    )
    rows = [row.split("\t") for row in output.splitlines()]
    good = "1"
    assert [row[:-1] for row in rows] == [
        ["{}.{:09}".format(*divmod(d.time_ns, 10**9)), d.address, str(d.port), d.payload.hex(), good, good]
        for d in some
    ]
    assert (rows[0][-1], rows[40][-1]) == ("01:00:5e:7f:0a:01", "01:00:5e:7f:c8:01")


@pytest.mark.parametrize(
    "options",
    ["-F pcap", "-F nsecpcap", "-F pcapng", "-F modpcap", "-F pcapng -a 2:comment", "-C 14 -T rawip"],
)
def test_we_read_what_editcap_writes(tmp_path, options):
    write_pcap(tmp_path / "ours", datagrams())
    run("editcap", *options.split(), tmp_path / "ours", tmp_path / "theirs")
    assert list(Capture(tmp_path / "theirs").datagrams()) == datagrams()


def test_editcap_snap_length_cuts_payloads(tmp_path):
    write_pcap(tmp_path / "ours", datagrams())
    run("editcap", "-s", 60, tmp_path / "ours", tmp_path / "theirs")
    cut = [datagram._replace(payload=datagram.payload[:18], cut=True) for datagram in datagrams()]
    assert list(Capture(tmp_path / "theirs").datagrams()) == cut


def test_our_merge_equals_mergecap_of_two_link_types(tmp_path):
    some = datagrams(50, step_ns=100)
    write_pcap(tmp_path / "a", some[::2])
    write_pcap(tmp_path / "b", some[1::2])
    run("editcap", "-C", 14, "-T", "rawip", tmp_path / "b", tmp_path / "raw")
    run("mergecap", "-w", tmp_path / "merged", tmp_path / "raw", tmp_path / "a")
    assert list(Capture(tmp_path / "merged").datagrams()) == some
    assert list(Capture([tmp_path / "raw", tmp_path / "a"]).datagrams()) == some


def test_a_recording_can_be_appended_to_and_keeps_cuts(tmp_path):
    some = [*datagrams(), *ODD, Datagram(T0, "239.255.10.1", 51000, b"half", cut=True)]
    assert write_pcap(tmp_path / "ours", some[:3]) == 3
    with open(tmp_path / "ours", "ab", buffering=0) as file:
        for datagram in some[3:]:
            PcapWriter(file, header=False).write(datagram)
    assert list(Capture(tmp_path / "ours").datagrams()) == some


@pytest.mark.parametrize(
    ("change", "message"),
    [({"payload": bytes(65_508)}, "more than UDP"), ({"time_ns": -1}, "1970"), ({"address": "host"}, "IPv4")],
)
def test_what_pcap_cannot_hold_is_refused(change, message):
    with pytest.raises(CaptureError, match=message):
        PcapWriter(io.BytesIO()).write(datagrams(1)[0]._replace(**change))
