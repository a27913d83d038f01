"""The client and `flexbus status`, on topics that the test writes itself."""

import json
import subprocess
import sys
from datetime import UTC, date, datetime, timedelta
from decimal import Decimal

import msgspec
import pytest

import flexbus
from flex_schemas.errors import FlexError
from flex_schemas.records import Completeness, Source
from flex_streams.client._repeats import Repeats
from flex_streams.kafka import Topic, UndecodableRecord, partition_for
from flexbus import Client, NotComplete
from flexbus.cli import main
from tests.client.support import ago, status
from tests.platform import samples
from tests.platform.samples import DAY
from tests.support.kafka import wait_for

pytestmark = pytest.mark.kafka

COMPLETE, PENDING, DAMAGED, UNKNOWN = Completeness


def test_the_lookup_stays_current_and_keeps_the_highest_revision(kafka_settings, send):
    send(samples.issue(revision=5), samples.issue(revision=3, base_price=Decimal(1)), status())
    with Client(bootstrap_servers=kafka_settings.bootstrap_servers, prefix=kafka_settings.prefix) as client:
        for typed in ("7203", "72030", "７２０３", "7203.0"):
            assert client.issue(typed).base_price == Decimal("2850.5")
        assert client.issue("7203", exchange="xngo") is None
        assert client.issue("7203", day=date(2026, 1, 6)) is None
        with pytest.raises(FlexError, match="XTKS, XNGO"):
            client.issue("7203", exchange="TSE")

        send(*(samples.issue(revision=n, base_price=Decimal(n)) for n in (6, 30, *range(7, 20))))
        send(samples.issue("130A"))
        wait_for(lambda: client.issue("130a") and client.issue("7203").revision != 5, "update")
        wait_for(lambda: client.issue("7203").base_price == 30, "highest revision")
        assert [issue.code for issue in client.issues()] == ["130A", "7203"]

        send.publisher.produce(Topic.ISSUES, samples.issue("130A").key, None)
        wait_for(lambda: client.issue("130A") is None, "deletion")
    with pytest.raises(FlexError, match="closed"):
        client.issue("7203")
    assert client.verdict().status is UNKNOWN


def test_a_day_is_a_date_its_text_or_a_moment_with_a_zone(kafka_settings, send):
    send(samples.issue(), status())
    with Client(kafka=kafka_settings) as client:
        calls = [
            client.verdict,
            lambda day: client.verdicts(day)[0],
            lambda day: client.wait_complete(day, timeout=60),
            lambda day: client.issue("7203", day=day),
            lambda day: client.issues(day)[0],
        ]
        for call in calls:
            for day in (DAY, "2026-01-05", datetime(2026, 1, 4, 15, tzinfo=UTC)):
                assert call(day).business_day == DAY
            for day in ("today", "", 20260105, 0):
                with pytest.raises(FlexError, match="is not a day"):
                    call(day)
            with pytest.raises(FlexError, match="no time zone"):
                call(datetime.fromisoformat("2026-01-05T08:00"))
        with pytest.raises(FlexError, match="not an exchange"):
            client.issue("7203", exchange=None)


def test_an_old_price_does_not_stand_in_for_an_undecodable_one(kafka_settings, send):
    send(samples.issue(), samples.issue("6758"), status())
    send.publisher.produce(Topic.ISSUES, samples.issue().key, b"damaged")
    send()
    with Client(kafka=kafka_settings) as client:
        assert client.issue("6758")
        for _ in range(2):
            with pytest.raises(UndecodableRecord, match="prod/XTKS/7203"):
                client.issue("7203")


def test_a_verdict_counts_only_once_its_issues_are_read(kafka_settings, send):
    partition = partition_for(samples.issue().key, kafka_settings.partitions)
    send(status(offsets={partition: 1}))
    with Client("prod", kafka=kafka_settings) as client:
        with pytest.raises(NotComplete, match="still being read") as late:
            client.wait_complete(timeout=0.2)
        assert late.value.assessment.status is PENDING

        send(samples.issue())
        assert client.wait_complete(timeout=60).issue_count == 1
        assert client.issue("7203")

        send(status(offsets={partition: 2}, revision=2))
        wait_for(lambda: client.status().revision == 2, "second status")
        assert client.verdict().complete, "an update on its way is no reason to flicker"

        send(status(DAMAGED, {partition: 2}, revision=3))
        wait_for(lambda: client.verdict().status is DAMAGED, "bad news, which waits for nothing")


def test_a_stale_verdict_is_unknown(kafka_settings, send):
    old = ago(100)
    cases = {
        "live": ({}, COMPLETE),
        "live-behind": ({"as_of": old}, UNKNOWN),
        "live-ahead": ({"as_of": ago(-1000)}, UNKNOWN),
        "live-ended": ({"as_of": old, "ended": True}, UNKNOWN),
        "playing": ({"source": Source.SIMULATED, "as_of": old}, COMPLETE),
        "stopped": ({"source": Source.SIMULATED, "published_at": old}, UNKNOWN),
        "ended": ({"source": Source.CAPTURE, "as_of": old, "published_at": old, "ended": True}, COMPLETE),
    }
    send(*(status(feed=feed, **fields) for feed, (fields, _) in cases.items()))
    with Client(list(cases), kafka=kafka_settings, stale_seconds=90) as client:
        assert {one.feed: one.status for one in client.verdicts()} == {k: v for k, (_, v) in cases.items()}
        assert client.verdict(DAY + timedelta(1)).status is PENDING
        assert client.verdict(DAY - timedelta(30)).status is UNKNOWN
    with Client("playing", kafka=kafka_settings, stale_seconds=0.01) as client:
        assert not client.verdict()


def test_it_answers_from_the_first_feed_that_is_complete_and_fresh(kafka_settings, send):
    send(samples.issue(), samples.issue(feed="standby"), status(), status(feed="standby"))
    with Client(["absent", "prod", "standby"], kafka=kafka_settings) as client:
        steps = [
            (status(DAMAGED, revision=2), "standby", COMPLETE),
            (status(revision=3), "prod", COMPLETE),
            (status(revision=4, as_of=ago(100)), "standby", COMPLETE),
            (status(DAMAGED, feed="standby", revision=2), "standby", DAMAGED),
        ]
        assert client.issue("7203").feed == "prod"
        for record, feed, verdict in steps:
            send(record)
            wait_for(lambda record=record: client.status(record.feed) == record, "status")
            assert (client.issue("7203").feed, client.verdict().status) == (feed, verdict)


def test_events_and_anomalies_come_once(kafka_settings, send):
    event = samples.event(Decimal(1))
    first, second, foreign = (
        msgspec.structs.replace(event, id=name, feed=feed)
        for name, feed in (("a", "prod"), ("b", "prod"), ("c", "prod2"))
    )
    grown = msgspec.structs.replace(samples.anomaly(1), revision=2)
    send(first, samples.anomaly(1), grown, samples.anomaly(1), grown, samples.anomaly(3, feed="prod2"))
    with Client("prod", kafka=kafka_settings, load_issues=False) as client:
        new = client.events(idle_seconds=0)
        send(foreign, second, second)
        assert list(new) == [second]
        send(first)
        assert list(client.events(from_start=True, idle_seconds=0)) == [first, second]
        assert list(client.anomalies(from_start=True, idle_seconds=0)) == [samples.anomaly(1), grown]


def test_repeats_are_remembered_in_bounded_memory():
    repeats = Repeats(generation=10)
    assert all(repeats.is_new(str(number)) for number in range(1000))
    assert not any(repeats.is_new(str(number)) for number in range(990, 1000))
    assert repeats.is_new("979")


def test_the_client_is_imported_only_when_asked_for():
    check = "import sys, flexbus.cli; sys.exit('confluent_kafka' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], check=False).returncode == 0
    assert all(hasattr(flexbus, name) for name in flexbus.__all__)


@pytest.fixture
def flexbus_status(kafka_settings, capsys):
    def run(*arguments):
        where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
        with pytest.raises(SystemExit) as ended:
            main(["status", *where, *arguments])
        return ended.value.code, *capsys.readouterr()

    return run


def test_status_gives_the_verdict_as_its_exit_status(flexbus_status, send):
    code, out, _ = flexbus_status()
    assert (code, out.splitlines()[0]) == (2, "unknown")
    assert json.loads(flexbus_status("--json")[1])["status"] == "unknown"

    send(status())
    code, out, _ = flexbus_status("--json")
    assert code == 0
    assert json.loads(out).items() >= {"feed": "prod", "status": "complete", "business_day": str(DAY)}.items()
    assert flexbus_status("--day", "2026-01-06")[0] == 1

    send(status(DAMAGED, feed="hurt"), status(feed="old", as_of=ago(100)))
    code, _, error = flexbus_status()
    assert code == 2
    assert "hurt, old, prod" in error
    assert [flexbus_status("--feed", feed)[0] for feed in ("hurt", "old", "nobody")] == [1, 2, 2]
    code, out, error = flexbus_status("--feed", "hurt", "--feed", "prod")
    assert (code, out.partition(" (")[0]) == (0, "prod 2026-01-05: complete")
    assert "hurt 2026-01-05: damaged" in error


def test_status_waits_until_complete_or_the_deadline(flexbus_status, kafka_settings, send):
    send(status(PENDING))
    for deadline in ("0.2s", "00:00", "2020-01-01T00:00"):
        assert flexbus_status("--wait-complete", "--deadline", deadline)[0] == 1
    code, _, error = flexbus_status("--deadline", "soon")
    assert code == 2
    assert "--deadline" in error

    where = ["--bootstrap-servers", kafka_settings.bootstrap_servers, "--prefix", kafka_settings.prefix]
    command = [sys.executable, "-m", "flexbus", "status", "--wait-complete", "--deadline", "1m", *where]
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True) as waiting:
        assert waiting.stderr.readline().startswith("Waiting.")
        send(status(revision=2))
        assert waiting.wait(60) == 0
