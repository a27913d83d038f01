"""Topics as transactional writers leave them."""

from flex_streams.kafka import ensure_topics
from flex_streams.kafka._fence import FencedPublisher


def writer(settings, name="writer", seconds=60):
    ensure_topics(settings)
    publisher = FencedPublisher(settings, name, seconds)
    publisher.fence()
    return publisher


def leave_open(publisher, topic, *records):
    publisher.begin()
    for record in records:
        publisher.publish(topic, record.key, record)
    publisher.deliver()


def commit(publisher, topic, *records):
    leave_open(publisher, topic, *records)
    publisher.commit()


def abort(publisher, topic, *records):
    leave_open(publisher, topic, *records)
    publisher.producer.abort_transaction(30)
