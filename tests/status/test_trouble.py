"""The page when the feed, the broker or the server fails. It must never go on saying "complete"."""

from datetime import UTC, datetime, timedelta

import pytest
from msgspec.structs import replace
from playwright.sync_api import expect

from flex_schemas.records import Completeness, Counts, FeedStatus, Mode, Source, Verdict
from flex_streams.kafka import Publisher, Topic, ensure_topics
from flex_streams.settings import KafkaSettings
from flex_streams.status._board import MOST_FEEDS
from tests.status.support import DAY, serving
from tests.support.kafka import own_broker, wait_for

pytestmark = pytest.mark.kafka


def complete(feed="prod", revision=1, age=0):
    now = datetime.now(UTC) - timedelta(seconds=age)
    return FeedStatus(
        feed=feed,
        source=Source.LIVE,
        mode=Mode.REAL,
        revision=revision,
        as_of=now,
        position=revision,
        business_day=DAY,
        verdicts=(Verdict(DAY, Completeness.COMPLETE, None, now),),
        counts=Counts(),
    )


def publish(settings, *statuses):
    ensure_topics(settings)
    with Publisher(settings) as publisher:
        for status in statuses:
            publisher.publish(Topic.FEEDS, status.key, status)


@pytest.mark.browser
def test_the_page_says_when_the_feed_is_stale_the_broker_away_or_the_server_gone(page):
    verdict, notices = page.locator(".verdict.first strong"), page.get_by_role("alert")
    with own_broker() as broker:
        settings = KafkaSettings(bootstrap_servers=broker.bootstrap_servers, partitions=1)
        with serving(settings, "--stale-after", 600) as server:
            page.goto(server.url)
            expect(notices).to_contain_text("Kafka is not being read")  # it has no topics yet
            publish(settings, complete(age=601))
            expect(notices).to_contain_text("Stale")
            expect(verdict).to_have_text("Unknown")
            publish(settings, complete(revision=2))
            expect(verdict).to_have_text("Complete")
            expect(notices).to_be_empty()
            expect(page.locator("header .badge")).to_have_text("Live")

            broker.kill()
            expect(notices).to_contain_text("Kafka is not being read")
            expect(verdict).to_have_text("Unknown")
            assert (server.request("/readyz")[0], server.request("/livez")[0]) == (503, 200)
            broker.restart()
            expect(verdict).to_have_text("Complete")

            server.process.terminate()
            assert server.process.wait(30) == 0
            expect(notices).to_contain_text("The server does not answer")
            expect(verdict).to_have_text("Unknown")
        with serving(settings, "--stale-after", 600, port=server.port):
            expect(verdict).to_have_text("Complete")
            expect(notices).to_be_empty()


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
