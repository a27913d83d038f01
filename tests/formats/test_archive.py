"""Today's code reads each frozen archive, and adds to it."""

import shutil
from datetime import date

import pytest

from flex_schemas.capture import Capture
from flex_streams._archive import Archive, Writer, add_capture
from flex_streams.kafka import Serde, Topic
from flex_streams.master import snapshot_of_capture
from flex_streams.sequencer import events_of
from flex_streams.settings import KafkaSettings, load_settings
from tests.formats.samples import HERE, VERSIONS, lines

pytestmark = pytest.mark.parametrize("version", VERSIONS[1:])  # the first release had no archive


def test_it_holds_the_issues_that_the_worker_had_published(version):
    archive, serde = Archive(HERE / version / "archive"), Serde(KafkaSettings())
    rows = (row for row in lines(version, "topics.jsonl") if row["topic"] == Topic.ISSUES)
    published = {row["key"]: serde.decode(Topic.ISSUES, bytes.fromhex(row["value"])) for row in rows}
    assert {
        one.key: one for day in archive.business_days for one in archive.snapshot(day).issues
    } == published


def test_its_journal_and_anomalies_are_read(version):
    archive, settings = Archive(HERE / version / "archive"), load_settings(HERE / version / "settings.toml")
    events = [events_of(one.entries, one.feed, one.source, settings) for one in archive.journal()]
    origins = {origin for issue in archive.snapshot().issues for origin in issue.origins.values()}
    assert set() < origins <= {event.id for some in events for event in some}
    assert {"line_mismatch", "sequence_gap"} <= {anomaly.kind for anomaly in archive.anomalies()}


def test_its_last_day_is_finished_from_the_stored_rules(version, tmp_path):
    folder, path = HERE / version, shutil.copytree(HERE / version / "archive", tmp_path / "archive")
    settings, files = load_settings(folder / "settings.toml"), sorted((folder / "state/recording").iterdir())
    with Writer(path, None, lambda *_: None) as writer:
        add_capture(writer, Capture([files[-1], folder / "rest.pcap"]), settings, "frozen")
    for day in (date(2026, 1, 6), date(2026, 1, 7)):
        theirs = snapshot_of_capture(
            Capture([*files, folder / "rest.pcap"]), settings, feed="frozen", day=day
        )
        assert Archive(path).snapshot(day).issues == theirs.issues != ()
