"""Freezes today's schemas and a sample of every stored format: python -m tests.formats.freeze v2

A real bridge and worker make the samples. They are stopped on the second morning, inside a batch and with
a gap open. `rest.pcap` is what the exchange sent afterwards.
"""

import json
import re
import shutil
import sys
import tempfile
from datetime import date
from pathlib import Path

from msgspec.structs import replace

from flex_schemas import jst, wire
from flex_schemas.capture import Capture, write_pcap
from flex_schemas.markers import MARKER_PREFIX, OperatorInput, Price, encode_marker
from flex_schemas.records import HostState, HostStatus, to_json
from flex_schemas.records._formats import CURRENT
from flex_schemas.records.journal import FillEntry, HostsEntry, OverflowEntry, RejoinEntry, TickEntry
from flex_simulator import load_scenario, simulate
from flex_streams._archive import Writer, add_capture
from flex_streams.bridge import wait_for_agents
from flex_streams.bridge._disk.state import load
from flex_streams.bridge._repairing.gaps import GAPS_FILE, Gaps
from flex_streams.bridge._repairing.spool import Spool
from flex_streams.kafka import RECORD_TYPES, RawReader, Serde, Topic
from flex_streams.sequencer._operator import Inputs
from flex_streams.settings import KafkaSettings, load_settings
from flexbus.stack import LocalBroker
from tests.agents.support import Worker
from tests.formats.samples import (
    AVRO,
    CARRIED_TOPICS,
    HERE,
    bridge_and_sender,
    serde_with_registry,
    settings_in,
)
from tests.support.kafka import wait_for

INPUT = OperatorInput(
    "5eed",
    "load",
    "佐藤",
    "web",
    "",
    date(2026, 1, 6),
    5,
    (Price("XTKS", "130A", "100.5", "50.5", "151", 3),),
    7,
)


def _traffic(scenario):
    return [one for one in simulate(scenario).datagrams() if not one.payload.startswith(MARKER_PREFIX)]


def _cut(datagrams):
    """The time of the last day's fourth base price."""
    last_day = jst.day_of(datagrams[-1].time_ns)
    today = (one for one in datagrams if jst.day_of(one.time_ns) == last_day)
    return [one.time_ns for one in today if isinstance(wire.decode(one.payload).body, wire.BasePrice)][6]


def _lists_the_gap(folder, day):
    gaps = load(folder / "state" / GAPS_FILE, Gaps)
    return gaps and gaps.day == day and gaps.missing


def _run_half(folder, settings, scratch):
    scenario = load_scenario(folder / "scenario.toml")
    datagrams = _traffic(scenario)
    cut_ns = _cut(datagrams)
    write_pcap(folder / "rest.pcap", [one for one in datagrams if one.time_ns > cut_ns + 1_000_000])
    worker = Worker(settings.kafka, scratch)
    try:
        with bridge_and_sender(settings) as (bridge, send, _):
            for one in datagrams:
                if one.time_ns <= cut_ns + 1_000_000:
                    send(one)
            wait_for(lambda: _lists_the_gap(folder, jst.day_of(cut_ns)), "list of gaps")
        wait_for_agents(settings.kafka, bridge.feed, bridge.position, 240)
    finally:
        status = worker.stop()
    assert status == 0, worker.log
    heard = {one.payload for one in datagrams}
    undropped = _traffic(dict(scenario) | {"faults": [one for one in scenario.faults if one.kind != "drop"]})
    Spool(folder / "state").offer([one for one in undropped if one.payload not in heard][:1])
    (offer,) = (folder / "state/repair").iterdir()
    offer.rename(offer.with_stem("1-1"))


def _samples(topic, found):
    """Few records, but every kind of event and of journal entry."""
    if topic is Topic.EVENTS:
        return {type(event.body): event for event in found}.values()
    if topic is Topic.JOURNAL:
        entries = {type(entry): entry for record in found for entry in record.entries}
        position, at = found[-1].entries[-1].position, found[-1].entries[-1].at
        unplayed = OverflowEntry(position + 1, at, "", 3), FillEntry(position + 2, at, "001", 0, 7)
        unplayed += (RejoinEntry(position + 3, at, at - 1), Inputs().take(INPUT, position + 4, at))
        unplayed += (HostsEntry(position + 5, at, (HostStatus("a", HostState.UP, True, None),)),)
        return [replace(found[-1], entries=(*entries.values(), *unplayed))]
    return found[-1:]


def _carried(topic, messages, serde):
    """What compaction would leave, and of the journal only its end: the table must stand on its own."""
    if topic is Topic.JOURNAL:
        entries = [serde.decode(topic, value).entries for _, value in messages]
        ticks = [n for n, some in enumerate(entries) if any(isinstance(one, TickEntry) for one in some)]
        return messages[ticks[-1] :]
    return [(key, value) for key, value in dict(messages).items() if value is not None]


def _write_lines(path, rows):
    path.write_text("".join(json.dumps(row, ensure_ascii=False) + "\n" for row in rows), encoding="utf-8")


def _dump(folder, version, kafka):
    plain, registered, topics = Serde(kafka), serde_with_registry(version), {}
    for topic in Topic:
        with RawReader(kafka, topic) as reader:
            topics[topic] = [(one.key(), one.value()) for one in reader.to_end()]
    samples = [
        {
            "topic": topic,
            "means": to_json(record),
            "single_object": plain.encode(topic, record).hex(),
            "confluent": registered.encode(topic, record).hex(),
        }
        for topic in RECORD_TYPES
        for record in _samples(topic, [plain.decode(topic, value) for _, value in topics[topic]])
    ]
    _write_lines(folder / "records.jsonl", samples)
    carried = [
        {"topic": topic, "key": key.decode(), "value": value.hex()}
        for topic in CARRIED_TOPICS
        for key, value in _carried(topic, topics[topic], plain)
    ]
    _write_lines(folder / "topics.jsonl", carried)
    (folder / "operator.txt").write_bytes(encode_marker(INPUT))


def _archive(folder):
    with Writer(folder / "archive", None, lambda *_: None) as writer:
        recording = Capture(sorted((folder / "state/recording").iterdir()))
        add_capture(writer, recording, load_settings(folder / "settings.toml"), "frozen")


def freeze(version):
    folder, schemas = HERE / version, AVRO / version
    if not re.fullmatch(r"v[1-9]\d*", version):
        sys.exit("name the version, such as v2")
    if folder.exists() or schemas.exists():
        sys.exit(f"{version} is frozen. If it is released, name the next version; if not, delete its folders")
    if version != CURRENT:
        sys.exit(f"first name {version} last in FORMATS, in flex_schemas/records/_formats.py")
    try:
        folder.mkdir()
        shutil.copytree(AVRO, schemas, ignore=shutil.ignore_patterns("v[0-9]*"))
        for name in ("scenario.toml", "settings.toml"):
            shutil.copy(HERE / name, folder)
        with LocalBroker() as broker, tempfile.TemporaryDirectory() as scratch:
            settings = settings_in(folder, KafkaSettings(bootstrap_servers=broker.bootstrap_servers))
            _run_half(folder, settings, Path(scratch))
            _dump(folder, version, settings.kafka)
        _archive(folder)
    except BaseException:
        for made in (folder, schemas):
            shutil.rmtree(made, ignore_errors=True)
        raise


if __name__ == "__main__":
    freeze("".join(sys.argv[1:2]))
