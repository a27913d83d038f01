"""`cut --anonymize` leaves nothing of the firm."""

import socket
from pathlib import Path

import msgspec
import pytest

from flex_schemas import markers
from flex_schemas.capture import Capture, write_pcap
from flex_schemas.errors import FlexError
from flex_schemas.markers import Clock, OperatorInput, Overflow, Price, Source, decode_marker
from flex_schemas.records.journal import OperatorEntry
from flex_streams.sequencer import Sequencer
from flex_streams.settings import FeedProfile
from flexbus._cutting import anonymize
from tests.cutting.support import DAY, OUT, small
from tests.support import traffic
from tests.support.traffic import START, at, marker, price

LINES, PORT = ("224.0.220.77", "224.0.221.77"), 52777
SETTINGS = f"""
feed = "acme-prod"
[kafka]
bootstrap_servers = "acme-kafka:9092"
[[groups]]
number = 1
lines = ["{LINES[0]}:{PORT}", "{LINES[1]}:{PORT}"]
sources = ["10.77.0.1", "10.77.0.2"]
[[tick_tables]]
number = 7
ticks = [[1000, 0.5]]
above = 1
"""


def test_addresses_ports_and_hosts_are_gone_and_the_faults_stay(flexbus):
    datagrams = [
        marker(0, Clock(START, Source.LIVE, "acme-host")),
        *(at(n, line, price(n)) for n in (1, 3) for line in LINES),
        at(4, LINES[0], b"hello from acme-host"),
        at(5, "10.77.0.9", b"GET /acme"),
        at(5, "239.255.0.1", markers.MARKER_PREFIX + b'{"type":"of_a_later_release","host":"acme"}'),
        marker(6, Overflow(3, f"{LINES[1]}:{PORT}")),
    ]
    write_pcap("day.pcap", [one._replace(port=PORT) for one in datagrams])
    Path("day.toml").write_text(SETTINGS)
    secrets = [b"acme", b"224.0.22", b"10.77.", b"%d" % PORT, *map(socket.inet_aton, LINES)]

    def left():
        written = Path("small.pcap").read_bytes() + Path("small.toml").read_bytes()
        return [secret for secret in secrets if secret in written]

    assert flexbus("cut", *DAY, *OUT)[0] == 0
    plain = small()
    assert left() == secrets
    assert flexbus("cut", *DAY, "--anonymize", *OUT)[0] == 0
    hidden = small()
    assert left() == []
    assert {one.port for one in Capture("small.pcap").datagrams()} == {51000}
    assert hidden.kinds == plain.kinds
    assert {"sequence_gap", "malformed_message", "receive_overflow"} <= set(hidden.kinds)
    assert hidden.profile.tick_tables == plain.profile.tick_tables != ()


def test_operators_names_and_reasons_are_gone_and_their_inputs_still_count():
    prices = tuple(Price("XTKS", f"{code}", "1000", "700", "1300", 1) for code in range(2000, 2501))
    load = OperatorInput("acme1", "load", "acme-sato", "acme's file", business_day=traffic.DAY, prices=prices)
    withdrawal = OperatorInput("acme2", "withdraw", "acme-ito", "acme erred", target="acme1")
    hide = anonymize.Anonymizer([], FeedProfile()).datagram
    datagrams = [hide(marker(7, part)) for part in (*load.split(), withdrawal)]
    assert not [one for one in datagrams if b"acme" in one.payload]
    loaded, withdrawn = (one for one in Sequencer().push(datagrams) if isinstance(one, OperatorEntry))
    assert (len(loaded.prices), withdrawn.target) == (501, loaded.id)


class Later(msgspec.Struct, tag="later"):
    """A marker that nobody told the anonymizer of."""

    hosts: dict[str, tuple[str, ...]]
    port: int | None
    raw: bytes
    at_ns: int


class Stranger(msgspec.Struct, tag="stranger"):
    anything: object


def test_a_new_marker_is_hidden_or_refused(monkeypatch):
    monkeypatch.setattr(markers, "_decoder", msgspec.json.Decoder(Later | Stranger))
    hide = anonymize.Anonymizer([], FeedProfile()).datagram
    hidden = decode_marker(hide(marker(0, Later({"acme": ("other", "acme")}, PORT, b"acme", 5))).payload)
    assert hidden == Later({"hidden1": ("hidden2", "hidden1")}, 0, b"????", 5)
    with pytest.raises(FlexError, match=r"how to hide Stranger\.anything"):
        hide(marker(0, Stranger({"host": "acme"})))
