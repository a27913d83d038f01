"""What the manual says of the producers, against the batches that the broker stores."""

import asyncio
import struct

import pytest
from aiokafka import AIOKafkaClient
from aiokafka.protocol.fetch import FetchRequest

from flex_streams.kafka import Topic, partition_for, topic_name
from tests.agents.support import Day, wait_folded, write_journal

pytestmark = pytest.mark.kafka

CODECS = ("none", "gzip", "snappy", "lz4", "zstd")


async def first_batch(settings, topic):
    """Its compression, and whether it has a producer's id, which only an idempotent producer is given."""
    client = AIOKafkaClient(bootstrap_servers=settings.bootstrap_servers)
    wanted = [(topic_name(settings, topic), [(partition_for("sim", 2), 0, 1 << 20)])]
    try:
        await client.bootstrap()
        answer = await client.send(client.get_random_node(), FetchRequest(0, 0, 1 << 20, 0, wanted))
    finally:
        await client.close()
    ((_, ((*_, batches),)),) = answer.topics
    attributes, producer_id = struct.unpack_from(">21xh20xq", batches)
    return CODECS[attributes & 7], producer_id >= 0


def test_every_producer_is_idempotent_and_compresses(kafka_settings, start_worker):
    worker, journal = start_worker(kafka_settings), Day().records("sim")
    write_journal(kafka_settings, journal)
    wait_folded(kafka_settings, journal[-1])
    assert worker.stop() == 0
    topics = (Topic.JOURNAL, Topic.ISSUES)
    stored = [asyncio.run(first_batch(kafka_settings, topic)) for topic in topics]
    assert stored == [("zstd", True)] * 2
