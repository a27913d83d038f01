import pytest

from flex_streams.kafka import Publisher, Topic, ensure_topics


@pytest.fixture
def send(kafka_settings):
    ensure_topics(kafka_settings)
    topics = {
        "Issue": Topic.ISSUES,
        "FeedStatus": Topic.FEEDS,
        "Event": Topic.EVENTS,
        "Anomaly": Topic.ANOMALIES,
    }
    with Publisher(kafka_settings) as publisher:

        def send(*records):
            for record in records:
                publisher.publish(topics[type(record).__name__], record.key, record)
            assert publisher.flush() == 0

        send.publisher = publisher
        yield send
