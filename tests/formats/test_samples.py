"""Today's code reads all that each frozen version stored."""

import re
import shutil
import tomllib
from datetime import date

import pytest

from flex_schemas.capture import Capture
from flex_schemas.markers import decode_marker
from flex_schemas.records import to_json
from flex_schemas.records.journal import Entry
from flex_simulator import load_scenario, simulate
from flex_streams.bridge import wait_for_agents
from flex_streams.bridge._disk.state import load
from flex_streams.bridge._repairing.gaps import GAPS_FILE, Gaps
from flex_streams.kafka import (
    RECORD_TYPES,
    Publisher,
    Serde,
    Topic,
    TopicReader,
    _serde,
    ensure_topics,
    is_production,
    partition_for,
)
from flex_streams.settings import KafkaSettings, load_settings
from flexbus import Client
from tests.agents.support import Worker
from tests.chaos.compare import compare
from tests.formats.freeze import INPUT, freeze
from tests.formats.samples import HERE, VERSIONS, bridge_and_sender, lines, serde_with_registry, settings_in
from tests.support.kafka import wait_for

pytestmark = pytest.mark.parametrize("version", VERSIONS)

#: Format 1's rules counted revisions otherwise, and kept a fact's latest event rather than its first.
COUNTED_OTHERWISE = re.compile(r"\S+/2026-01-06 has revision \d+, not \d+(; has origins [^;]+)?")


def shaped_like(value, model):
    """`value` without the keys that `model` lacks, since a later version may add fields."""
    if isinstance(model, dict):
        return {key: shaped_like(value[key], model[key]) for key in model}
    if isinstance(model, list):
        return [shaped_like(*pair) for pair in zip(value, model, strict=True)]
    return value


@pytest.mark.parametrize("framing", ["single_object", "confluent"])
@pytest.mark.parametrize("superseded", [False, True])
def test_every_topics_records_are_read_whole(version, framing, superseded, monkeypatch):
    if superseded:  # as after a change of schema: only the frozen folder can then answer to a fingerprint
        frozen = _serde._schemas_under(_serde.files(_serde.records) / "avro" / version)
        assert {_serde._single_object_header(one) for one in frozen} <= _serde._shipped_schemas().keys()
        monkeypatch.setattr(_serde, "_current_header", lambda topic: b"another")
    serde = serde_with_registry(version) if framing == "confluent" else Serde(KafkaSettings())
    rows = lines(version, "records.jsonl")
    assert {row["topic"] for row in rows} == set(RECORD_TYPES)
    for row in rows:
        record = serde.decode(Topic(row["topic"]), bytes.fromhex(row[framing]))
        assert shaped_like(to_json(record), row["means"]) == row["means"]
        if row["topic"] == Topic.JOURNAL and version == VERSIONS[-1]:
            assert {type(entry) for entry in record.entries} == set(Entry.__args__)


def test_the_settings_file_is_read_whole(version):
    path = HERE / version / "settings.toml"
    written = tomllib.loads(path.read_text())
    written["bridge"]["state_dir"] = path.parent / "state"
    assert shaped_like(load_settings(path).model_dump(), written) == written


def test_the_scenario_file_is_read_whole_and_plays(version):
    path = HERE / version / "scenario.toml"
    written = tomllib.loads(path.read_text())
    assert shaped_like(load_scenario(path).model_dump(), written) == written
    simulation = simulate(path)
    assert list(simulation.datagrams())
    assert not [note for note in simulation.notes if "matched no message" in note]


def test_the_list_of_gaps_is_read(version):
    gaps = load(HERE / version / "state" / GAPS_FILE, Gaps)
    assert (gaps.feed, gaps.day, gaps.missing) == ("frozen", date(2026, 1, 6), 1)


def test_an_operators_input_is_read_whole(version):
    samples = [decode_marker(path.read_bytes()) for path in (HERE / version).glob("operator.txt")]
    assert samples == [INPUT] * (version != "v1")


def assert_carried_on(version, kafka):
    """The finished day's records are as they were, and no revision of the other has gone back."""
    serde = Serde(kafka)
    rows = (row for row in lines(version, "topics.jsonl") if row["topic"] == Topic.ISSUES)
    before = {row["key"]: serde.decode(Topic.ISSUES, bytes.fromhex(row["value"])) for row in rows}
    with TopicReader(kafka, Topic.ISSUES) as reader:
        after = {one.key: one.record for one in reader.to_end()}
    assert {key[-10:] for key in before} == {"2026-01-05", "2026-01-06"}
    for key, issue in before.items():
        assert after[key] == issue if key.endswith("05") else after[key].revision > issue.revision


@pytest.mark.kafka
def test_an_upgrade_in_the_middle_of_a_batch_ends_in_the_right_state(
    version, kafka_settings, tmp_path, caplog
):
    folder = shutil.copytree(HERE / version, tmp_path / version)
    settings = settings_in(folder, kafka_settings)
    ensure_topics(settings.kafka)
    with Publisher(settings.kafka) as publisher:
        for row in lines(version, "topics.jsonl"):
            topic, value = Topic(row["topic"]), bytes.fromhex(row["value"])
            beside_the_journal = {"partition": partition_for(settings.feed, settings.kafka.partitions)}
            publisher.produce(
                topic, row["key"], value, **beside_the_journal if topic is Topic.STATE_CHANGELOG else {}
            )
    assert is_production(settings.kafka)
    worker = Worker(settings.kafka, tmp_path)
    try:
        with bridge_and_sender(settings) as (bridge, send, sender):
            wait_for(lambda: not list((folder / "state/repair").iterdir()), "repair taken")
            for datagram in Capture(folder / "rest.pcap").datagrams():
                send(datagram)
            sender.close()
        wait_for_agents(settings.kafka, bridge.feed, bridge.position, 120)
    finally:
        worker.stop()
    assert "does not reproduce" not in caplog.text
    assert "damaged" not in worker.log
    differences = compare(settings, folder / "state/recording").differences
    print("\n".join(differences["issues as compaction leaves them"]))
    stale = differences["issues as compaction leaves them"]
    if version == "v1":
        stale = [one for one in stale if "/2026-01-05 " not in one and not COUNTED_OTHERWISE.fullmatch(one)]
    assert stale == []
    assert_carried_on(version, settings.kafka)
    with Client("frozen", kafka=settings.kafka) as client:
        assert client.verdict(date(2026, 1, 6)).complete, "the repair that was waiting should have healed it"


def test_a_frozen_version_is_never_written_again(version):
    with pytest.raises(SystemExit, match="is frozen"):
        freeze(version)
