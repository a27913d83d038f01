"""`flexbus archive` on a feed in Kafka, whose retention may have outrun it."""

import pytest
from confluent_kafka import TopicPartition
from confluent_kafka.admin import AdminClient

from flex_schemas.records import Source
from flex_streams.kafka import Publisher, Topic, TopicReader
from tests.agents.support import Day, write_journal
from tests.archive.support import SCENARIO, THURSDAY, TUESDAY, WEDNESDAY, contents, moment, stamps
from tests.platform import samples

pytestmark = pytest.mark.kafka


class Feed:
    """The journal of the three days, in records that straddle midnight."""

    def __init__(self, settings, records):
        self.settings, self._unsent = settings, list(records)
        self.options = ["--bootstrap-servers", settings.bootstrap_servers, "--prefix", settings.prefix]
        self.options += ["--feed", "capture"]

    def send(self, until="2027"):
        due = [one for one in self._unsent if _begins(one) < until]
        del self._unsent[: len(due)]
        write_journal(self.settings, due)

    def expire(self, until):
        with TopicReader(self.settings, Topic.JOURNAL, key="capture") as reader:
            kept = next(one for one in reader.to_end() if _begins(one.record) >= until)
            place = TopicPartition(reader.name, kept.partition, kept.offset)
        admin = AdminClient({"bootstrap.servers": self.settings.bootstrap_servers})
        (deleted,) = admin.delete_records([place]).values()
        deleted.result(60)


def _begins(record):
    return moment(record.entries[0].at * 1_000_000)


@pytest.fixture(scope="module")
def records():
    return Day(SCENARIO).records("capture", size=25, source=Source.SIMULATED)


@pytest.fixture
def feed(kafka_settings, records):
    return Feed(kafka_settings, records)


def test_a_growing_feed_gives_what_its_capture_gives(flexbus, feed, whole, tmp_path):
    for until in (f"{WEDNESDAY}T07:40", f"{THURSDAY}T08:00"):
        feed.send(until)
        flexbus("archive", *feed.options, "--out", tmp_path)
    feed.send()
    said = flexbus("archive", *feed.options, "--out", tmp_path)
    assert TUESDAY not in said, "it should go straight to the last day"
    assert contents(tmp_path) == contents(whole)

    before = stamps(tmp_path)
    feed.expire(f"{THURSDAY}T08:00")
    assert "already archived" in flexbus("archive", *feed.options, "--out", tmp_path)
    assert stamps(tmp_path) == before


def test_a_day_that_has_partly_expired_is_an_error_and_no_file(flexbus, feed, tmp_path):
    feed.send()
    feed.expire(f"{WEDNESDAY}T08:00")
    flexbus("archive", *feed.options, "--out", tmp_path, status=2)
    assert f"Kafka no longer holds {WEDNESDAY} whole" in flexbus.error
    assert f"--since {THURSDAY}" in flexbus.error
    assert list(tmp_path.iterdir()) == []
    assert flexbus("archive", *feed.options, "--out", tmp_path, "--since", THURSDAY).startswith(THURSDAY)


def test_what_expired_between_two_runs_is_made_good_from_the_recording(flexbus, feed, days, whole, tmp_path):
    feed.send(f"{TUESDAY}T08:00")
    flexbus("archive", *feed.options, "--out", tmp_path)
    feed.send()
    feed.expire(f"{WEDNESDAY}T08:00")
    before = stamps(tmp_path)
    flexbus("archive", *feed.options, "--out", tmp_path, status=2)
    assert "Kafka no longer holds what feed capture sent" in flexbus.error
    assert stamps(tmp_path) == before
    flexbus("archive", *days.capture("2026", THURSDAY), "--out", tmp_path)
    flexbus("archive", *feed.options, "--out", tmp_path)
    assert contents(tmp_path) == contents(whole)


def test_a_record_that_cannot_be_read_spoils_its_day(flexbus, feed, tmp_path):
    feed.send(f"{WEDNESDAY}T08:00")
    with Publisher(feed.settings) as publisher:
        publisher.produce(Topic.JOURNAL, "capture", b"not Avro")
    del feed._unsent[0]
    feed.send()
    assert flexbus("archive", *feed.options, "--out", tmp_path, status=2).startswith(TUESDAY)
    assert "cannot read" in flexbus.error
    assert [path.name for path in (tmp_path / "events").iterdir()] == [f"day={TUESDAY}"]


def test_exporting_an_expired_day_is_an_error_and_no_file(flexbus, feed, tmp_path):
    feed.send()
    feed.expire(f"{WEDNESDAY}T08:00")
    with Publisher(feed.settings) as publisher:
        publisher.publish(Topic.FEEDS, "capture", samples.feed_status(feed="capture", ended=True))
    for asked in (
        ["--day", "2025-11-04"],
        ["--as-of", f"{TUESDAY}T08:20"],
        ["--as-of", f"{WEDNESDAY}T08:20"],
    ):
        flexbus("issues", *feed.options, *asked, "--out", tmp_path / "day.csv", status=2)
        assert "Kafka" in flexbus.error or "the data begins at" in flexbus.error
        assert not (tmp_path / "day.csv").exists()
    assert flexbus("issues", *feed.options, "--json", "--as-of", f"{THURSDAY}T08:20")
