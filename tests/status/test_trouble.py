"""The page when the feed, the broker or the server fails. It must never go on saying "complete"."""

from datetime import UTC, datetime, timedelta

import pytest
from confluent_kafka import KafkaError
from msgspec.structs import replace
from playwright.sync_api import expect

from flex_schemas.records import Completeness, Quality, Source
from flex_streams.kafka import Publisher, RawReader, Serde, Topic
from flex_streams.kafka._clients import explain
from flex_streams.settings import KafkaSettings
from flex_streams.status._board import MOST_FEEDS, Board, NotFound, NotKnownYet
from tests.status.published import complete, issue, publish
from tests.status.support import DAY, serving, watch
from tests.support.kafka import own_broker, wait_for

pytestmark = pytest.mark.kafka


PROD = "/api/v1/feeds/prod"


def told(server):
    """All that the API says of whether Toyota may be traded."""
    day, found, one = (server.json(PROD + path) for path in ("", "/issues?q=7203", "/issues/XTKS/7203"))
    return {
        "verdicts": {server.json("/api/v1/feeds")["feeds"][0]["status"], day["verdicts"][0]["status"]},
        "qualities": {found["issues"][0]["quality"], one["issue"]["quality"]},
        "stale": {bool(answer["stale"]) for answer in (day, found, one)},
        "listed as ok": server.json(f"{PROD}/issues?q=7203&quality=ok")["total"],
    }


TRUSTED = {"verdicts": {"complete"}, "qualities": {"ok"}, "stale": {False}, "listed as ok": 1}
DOUBTED = {"verdicts": {"unknown"}, "qualities": {"UNKNOWN"}, "stale": {True}, "listed as ok": 0}


@pytest.mark.browser
def test_page_and_api_agree_when_the_feed_is_stale_the_broker_away_or_the_server_gone(page):
    notices = page.locator("#notices")

    def expect_shown(verdict, quality):
        expect(page.locator(".verdict.first strong")).to_have_text(verdict)
        expect(page.locator("#matches .quality, dialog .quality")).to_have_text([quality, quality])
        expect(page.locator("dialog .notice")).to_have_count(int(quality != "ok"))

    with own_broker() as broker:
        settings = KafkaSettings(bootstrap_servers=broker.bootstrap_servers, partitions=1)
        with serving(settings, "--stale-after", 600) as server:
            page.goto(f"{server.url}?feed=prod&q=7203&issue=XTKS/7203")
            expect(notices).to_contain_text("Kafka is not being read")  # it has no topics yet
            expect(page.locator("#nothing")).to_contain_text("Nothing is known yet of feed prod")
            assert server.request(PROD)[0] == 503
            earlier = issue(business_day=DAY - timedelta(1))
            publish(
                settings, issue(), earlier, issue("1301", "極洋", quality=Quality.SUSPECT), complete(age=601)
            )
            expect_shown("Unknown", "unknown")
            expect(notices).to_contain_text("Stale")
            assert told(server) == DOUBTED
            publish(settings, complete(revision=2))
            expect_shown("Complete", "ok")
            expect(notices).to_be_empty()
            expect(page.locator("header .badge")).to_have_text("Live")
            assert told(server) == TRUSTED

            said = watch(page, "#nothing, #found, dialog .empty")
            broker.kill()
            expect(notices).to_contain_text("Kafka is not being read")
            expect_shown("Unknown", "unknown")
            assert told(server) == DOUBTED
            assert server.json(f"{PROD}/issues?quality=suspect")["total"] == 1
            assert server.json(f"{PROD}/issues?quality=ok&business_day={earlier.business_day}")["total"] == 1
            for unheard_of in ("/api/v1/feeds/new", f"{PROD}?day=2026-01-01", f"{PROD}/issues/XTKS/130A"):
                assert server.request(unheard_of)[0] == 503
            assert (server.request("/readyz")[0], server.request("/livez")[0]) == (503, 200)
            broker.restart()
            expect_shown("Complete", "ok")

            server.process.terminate()
            assert server.process.wait(30) == 0
            expect(notices).to_contain_text("The server does not answer")
            expect_shown("Unknown", "unknown")
        with serving(settings, "--stale-after", 600, port=server.port):
            expect_shown("Complete", "ok")
            expect(notices).to_be_empty()
    assert [text for text in said() if "no feed" in text or "no issue" in text.lower()] == []


def test_nothing_is_denied_or_vouched_for_until_its_topic_has_been_read(kafka_settings):
    publish(kafka_settings, complete(), issue(), issue(revision=2, quality=Quality.SUSPECT))
    board = Board(Serde(kafka_settings), days=4, stale_seconds=600, default=None, outage=lambda: None)
    with RawReader(kafka_settings, Topic.FEEDS) as feeds, RawReader(kafka_settings, Topic.ISSUES) as issues:
        board.take(Topic.FEEDS, list(feeds.to_end()))
        outdated, latest = issues.to_end()
    now = datetime.now(UTC)
    board.take(Topic.ISSUES, [outdated])
    for ask in (
        lambda: board.search("prod", None, "7203", None, 20, now),
        lambda: board.issue("prod", None, "XTKS", "7203", now),
        lambda: board.day("prod", DAY, now),
        lambda: board.day("other", None, now),
    ):
        with pytest.raises(NotKnownYet, match="still being read"):
            ask()
    board.take(Topic.ISSUES, [latest])
    board.unread = frozenset([Topic.JOURNAL])
    assert board.issue("prod", None, "XTKS", "7203", now).issue.quality is Quality.SUSPECT
    with pytest.raises(NotFound, match="has no issue XTKS/1301"):
        board.issue("prod", None, "XTKS", "1301", now)


@pytest.mark.parametrize("noise", ["", ", 1 identical error(s) suppressed"])
def test_the_kafka_notice_has_none_of_the_client_librarys_bookkeeping(noise):
    cause = "Connect to ipv4#127.0.0.1:9092 failed: Connection refused"
    error = KafkaError(KafkaError._TRANSPORT, f"{cause} (after 0ms in state CONNECT{noise})")
    assert explain(KafkaSettings(), error) == cause


def test_junk_and_a_crowd_of_feeds_are_reported_and_the_named_feed_stays(kafka_settings):
    publish(kafka_settings, complete(), replace(complete(revision=0), verdicts=()))
    publish(kafka_settings, *(complete(f"test{number}") for number in range(MOST_FEEDS + 5)))
    with Publisher(kafka_settings) as publisher:
        for topic in ("anomalies", "journal", "issues"):
            publisher.producer.produce(f"{kafka_settings.prefix}.{topic}", b"junk", b"prod")
    with serving(kafka_settings, "--feed", "prod", "--stale-after", 600) as server:
        server.wait_ready()
        overview = server.json("/api/v1/feeds")
        assert (len(overview["feeds"]), overview["feeds"][0]["feed"]) == (MOST_FEEDS, "prod")
        assert overview["feeds"][0]["status"] == "complete"
        assert overview["notes"] == [
            "Records that could not be read, and are missing here: 3.",
            f"Only the {MOST_FEEDS} feeds that were written to last are shown.",
        ]
        with Publisher(kafka_settings) as publisher:
            publisher.producer.produce(f"{kafka_settings.prefix}.feeds", b"junk", b"prod")
        wait_for(lambda: server.json("/api/v1/feeds")["feeds"][0]["status"] == "unknown", "unknown verdict")
        assert server.json("/api/v1/feeds/prod")["verdicts"][0]["status"] == "unknown"
        schemas = server.json("/openapi.json")["components"]["schemas"]
        for view in ("FeedSummary", "VerdictView"):
            status = schemas[schemas[view]["properties"]["status"]["$ref"].rpartition("/")[2]]
            assert sorted(status["enum"]) == sorted(one.lower() for one in Completeness)


@pytest.mark.browser
def test_the_page_opens_on_a_fresh_live_feed_and_names_a_dead_production_feed(page, kafka_settings):
    def simulated(name, **fields):
        return replace(complete(name), source=Source.SIMULATED, **fields)

    best_first = [
        complete("z-fresh"),
        replace(complete("prod", age=9000), production=True),
        simulated("playing"),
        complete("just-dead", age=700),
        complete("dead", age=8000),
        simulated("b-ended", ended=True),
        simulated("a-stopped", published_at=datetime.now(UTC) - timedelta(seconds=700)),
    ]
    publish(kafka_settings, *best_first)
    with serving(kafka_settings, "--stale-after", 600) as server:
        server.wait_ready()
        listed = server.json("/api/v1/feeds")["feeds"]
        assert [one["feed"] for one in listed] == [one.feed for one in best_first]
        page.goto(server.url)
        chosen, verdict = page.get_by_label("Feed", exact=True), page.locator(".verdict.first strong")
        expect(chosen).to_have_value("z-fresh")
        expect(page.get_by_role("alert")).to_contain_text("Production feed prod is unknown.")

        publish(kafka_settings, complete("z-fresh", revision=2, age=700))
        expect(verdict).to_have_text("Unknown")
        expect(chosen).to_have_value("z-fresh")  # a feed that dies while it is watched stays in sight
        page.get_by_role("button", name="Show it").click()
        expect(chosen).to_have_value("prod")
        expect(page.get_by_role("alert")).not_to_contain_text("Production feed")
