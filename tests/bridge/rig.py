"""What the bridge's tests share: a port and topics of their own, a sender, and readers."""

import socket
import subprocess
import sys
import time
import urllib.request
from contextlib import contextmanager
from decimal import Decimal
from functools import cache
from itertools import pairwise

from msgspec.structs import replace

from flex_schemas import jst, wire
from flex_schemas.addresses import CLOCK_ADDRESS, line_address
from flex_schemas.capture import Capture, Datagram
from flex_schemas.markers import MARKER_PREFIX, Clock, Source, encode_marker
from flex_schemas.records.journal import GapEntry, JoinEntry, MessageEntry, ResetEntry
from flex_simulator import simulate
from flex_streams.kafka import Topic, TopicReader
from flex_streams.sequencer import Sequencer, events_of
from flex_streams.settings import load_settings
from flexbus.stack._process import free_ports, server_ports
from tests.support.days import GROUPINGS, SHORT_DAY
from tests.support.kafka import wait_for

SECOND = 1_000_000_000
PRODUCTION = 'production = true\nfeed = "prod"\n[[groups]]\nnumber = 1\ncarries = []\n'


@cache
def day(date="2025-06-03", seed=1):
    """A short day on one group, with a loss on both lines."""
    scenario = {
        "date": date,
        "seed": seed,
        "market": {"size": 20},
        "timetable": SHORT_DAY,
        "groups": GROUPINGS[0],
        "faults": [{"kind": "drop", "at": "07:38", "skip": 4, "count": 3}],
    }
    return list(simulate(scenario).datagrams())


@cache
def _price():
    messages = (wire.decode(one.payload) for one in traffic(day()))
    return next(message for message in messages if isinstance(message.body, wire.BasePrice))


def frame(sequence, group=1):
    """A base price that differs with its number."""
    body = replace(_price().body, base_price=Decimal(sequence))
    return wire.encode(replace(_price(), group=group, sequence=sequence, body=body))


def traffic(datagrams):
    return [one for one in datagrams if not one.payload.startswith(MARKER_PREFIX)]


def numbered(sequences, time_ns, port=51000):
    return [Datagram(time_ns, line_address(1, 0), port, frame(sequence)) for sequence in sequences]


def of_type(entries, kind):
    return [entry for entry in entries if isinstance(entry, kind)]


def sequences(entries):
    return [entry.sequence for entry in of_type(entries, MessageEntry)]


def troubles(entries):
    """Gaps as (first, last), and the names of resets and late joins."""
    return [
        (entry.first, entry.last) if isinstance(entry, GapEntry) else type(entry).__name__
        for entry in of_type(entries, GapEntry | ResetEntry | JoinEntry)
    ]


def free_port():
    return free_ports(1, socket.SOCK_DGRAM)[0]


class Exchange:
    """Sends what it is told to on loopback, and no clock unless asked."""

    def __init__(self, port):
        self.port = port
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        self.socket.bind(("127.0.0.1", 0))
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_IF, socket.inet_aton("127.0.0.1"))
        self.socket.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, 0)

    def raw(self, payload, address=None):
        self.socket.sendto(payload, (address or line_address(1, 0), self.port))

    def send(self, numbers, lines=(0, 1)):
        for number in numbers:
            for line in lines:
                self.raw(frame(number), line_address(1, line))

    def mark(self, marker):
        self.raw(encode_marker(marker), CLOCK_ADDRESS)

    def clock(self, seconds, run="a"):
        """So many seconds into 2025-06-03."""
        self.mark(Clock(jst.ns_at(jst.day_of(day()[0].time_ns)) + seconds * SECOND, Source.SIMULATED, run))


class Rig:
    def __init__(self, kafka, folder):
        self.kafka = kafka
        self.state = folder / "state"
        self.port = free_port()
        self.exchange = Exchange(self.port)
        _price()

    def settings(self, text="", **flags):
        return load_settings(text=text, port=self.port, **flags).model_copy(update={"kafka": self.kafka})

    def records(self, topic, feed="local"):
        with TopicReader(self.kafka, topic, key_prefix=feed) as reader:
            return [one.record for one in reader.to_end() if one.record.feed == feed]

    def journal(self, feed="local"):
        """The feed's entries, once no position is seen to repeat or to be left out."""
        entries = [entry for record in self.records(Topic.JOURNAL, feed) for entry in record.entries]
        for before, after in pairwise(entries):
            assert after.position == before.position + 1 or after.position >> 32 > before.position >> 32
        return entries

    def wait_for_sequence(self, number, feed="local"):
        wait_for(lambda: number in sequences(self.journal(feed)), f"message {number} in the journal")

    def recorded(self, folder="recording"):
        paths = [path for path in sorted((self.state / folder).glob("*.pcap*")) if path.stat().st_size > 24]
        return list(Capture(paths).datagrams()) if paths else []

    def assert_kafka_equals(self, datagrams, feed="local", source=Source.LIVE):
        """Both topics hold what a sequencer makes of these datagrams."""
        expected = Sequencer().push(datagrams)
        assert self.journal(feed) == expected
        events = {event.id: event for event in events_of(expected, feed, source, self.settings())}
        assert {event.id: event for event in self.records(Topic.EVENTS, feed)} == events

    def command(self, *arguments, prelude=""):
        program = f"{prelude}\nfrom flexbus.cli import main\nmain()"
        kafka = ["--bootstrap-servers", self.kafka.bootstrap_servers, "--prefix", self.kafka.prefix]
        return [sys.executable, "-c", program, "bridge", *kafka, *map(str, arguments)]

    @contextmanager
    def process(self, *arguments, prelude=""):
        """`flexbus bridge`, once it is ready."""
        (port,) = server_ports(1)
        command = self.command("--port", self.port, "--metrics-port", port, *arguments, prelude=prelude)
        with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as process:
            try:
                process.url = f"http://127.0.0.1:{port}"
                wait_for(lambda: process.poll() is not None or get(process.url + "/readyz"), "ready bridge")
                assert process.poll() is None, process.stderr.read()
                yield process
            finally:
                process.kill()


def get(url):
    try:
        with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url, timeout=5) as answer:
            return answer.read().decode()
    except OSError:
        return None


def metric(bridge, name):
    return bridge.registry.get_sample_value(f"flexbus_bridge_{name}", {"feed": bridge.feed})


def now():
    return time.time_ns()
