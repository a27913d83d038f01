"""Simulated days as journal records, real workers, and what the topics end up holding."""

import signal
import subprocess
import sys
import tempfile
import urllib.error
import urllib.request
from collections import defaultdict
from datetime import date
from pathlib import Path

from msgspec.structs import asdict
from prometheus_client.parser import text_string_to_metric_families

from flex_schemas.capture import Capture, write_pcap
from flex_schemas.records import JournalRecord, Mode, Source
from flex_simulator import simulate
from flex_streams.kafka import Publisher, Topic, TopicReader, ensure_topics
from flex_streams.rules import FeedRules
from flex_streams.sequencer import capture_entries
from flex_streams.settings import load_settings
from flexbus.stack._process import server_ports
from tests.support.kafka import wait_for

DAY = date(2026, 1, 6)


class Day:
    """A scenario, with the journal entries that its capture gives, or only the `first` so many."""

    def __init__(self, scenario=None, seed=1, size=20, first=None, heard_from_ms=0):
        self.simulation = simulate(scenario, date=DAY, seed=seed, size=size)
        self.profile = load_settings(text=self.simulation.settings_toml())
        with tempfile.TemporaryDirectory() as folder:
            heard = (one for one in self.simulation.datagrams() if one.time_ns >= heard_from_ms * 1_000_000)
            write_pcap(Path(folder, "day.pcap"), heard)
            runs = capture_entries(Capture(Path(folder, "day.pcap")), self.profile)
            self.entries = [entry for run in runs for entry in run][:first]

    def records(self, feed, size=100, source=Source.CAPTURE):
        return [
            JournalRecord(feed, source, Mode.REAL, "test", self.profile.to_json(), tuple(run))
            for at in range(0, len(self.entries), size)
            if (run := self.entries[at : at + size])
        ]

    def expected(self, feed):
        """The issues by key and the anomalies by id that the rules give with no Kafka, in one fold."""
        rules = FeedRules(feed)
        rules.fold(self.entries, self.profile, Source.CAPTURE)
        outputs = rules.drain()
        return {one.key: one for one in outputs.issues}, {one.id: one for one in outputs.anomalies}


def write_journal(settings, records):
    ensure_topics(settings)
    with Publisher(settings) as publisher:
        for record in records:
            publisher.publish(Topic.JOURNAL, record.key, record)


def read(settings, topic, feed=""):
    with TopicReader(settings, topic, key_prefix=feed) as reader:
        return [one.record for one in reader.to_end() if one.record and feed in ("", one.record.feed)]


def published(settings):
    """For each feed, the highest revision of each issue and anomaly, as `Day.expected` gives them."""
    feeds = defaultdict(lambda: ({}, {}))
    for one in sorted(read(settings, Topic.ISSUES), key=lambda one: one.revision):
        feeds[one.feed][0][one.key] = one
    for one in sorted(read(settings, Topic.ANOMALIES), key=lambda one: one.revision):
        feeds[one.feed][1][one.id] = one
    return feeds


def wait_folded(settings, *lasts):
    """Wait until each of these records' feeds has a status that includes it."""
    wanted = {record.feed: record.entries[-1].position for record in lasts}
    with TopicReader(settings, Topic.FEEDS) as reader:

        def caught_up():
            for one in reader.poll():
                if one.record.position >= wanted.get(one.key, float("inf")):
                    del wanted[one.key]
            return not wanted

        wait_for(caught_up, f"status of {', '.join(wanted)}")


class Worker:
    """`flexbus agents` in a process of its own, in an empty folder. `prelude` is Python to run first."""

    def __init__(self, settings, folder, *arguments, prelude=""):
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self._log = self.folder.with_suffix(".log")
        (self.port,) = server_ports(1)
        command = [
            *(sys.executable, "-c", f"{prelude}\nfrom flexbus.cli import main; main()", "agents"),
            *("--bootstrap-servers", settings.bootstrap_servers, "--prefix", settings.prefix),
            *("--metrics-port", str(self.port), "--session-timeout", "3", *arguments),
        ]
        with self._log.open("wb") as log:
            self.process = subprocess.Popen(command, cwd=self.folder, stdout=log, stderr=log)

    @property
    def log(self):
        return self._log.read_text()

    def get(self, path):
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=5) as answer:
                return answer.status, answer.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return None, ""

    def metrics(self, name):
        """A metric's values, by their labels' values in the order of the labels' names."""
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return {
            tuple(value for _, value in sorted(sample.labels.items())): sample.value
            for family in families
            for sample in family.samples
            if sample.name == name
        }

    def wait_ready(self):
        def ready():
            assert self.process.poll() is None, self.log
            return self.get("/readyz")[0] == 200

        wait_for(ready, "ready worker")
        return self

    def stop(self, how=signal.SIGTERM):
        self.process.send_signal(how)
        return self.process.wait(30)


def differences(got, expected):
    """The first few, field by field: pytest takes minutes to explain two large unequal dictionaries."""
    found = []
    for ours, theirs in zip(got, expected, strict=True):
        found += [f"only one side has {key}" for key in ours.keys() ^ theirs.keys()]
        for key in ours.keys() & theirs.keys():
            one, other = asdict(ours[key]), asdict(theirs[key])
            found += [
                f"{key} {name}: {one[name]} != {other[name]}" for name in one if one[name] != other[name]
            ]
    return found[:5]
