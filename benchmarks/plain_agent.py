"""The agent as one would first write it: one event a record, fastavro, one table write."""

import asyncio
from io import BytesIO
from multiprocessing.connection import Connection
from typing import Any

import fastavro
import faust

from flex_schemas.records import Event, schema_of
from flex_streams.kafka import Topic, faust_options, topic_name
from flex_streams.settings import KafkaSettings

_FRAMING_BYTES = 10


async def _run(pipe: Connection, kafka: KafkaSettings, folder: str) -> None:
    app: Any = faust.App(
        f"{kafka.prefix}.plain",
        loop=asyncio.get_running_loop(),
        store="memory://",
        datadir=folder,
        web_enabled=False,
        topic_partitions=kafka.partitions,
        **faust_options(kafka),
    )
    events = app.topic(topic_name(kafka, Topic.EVENTS), key_serializer="raw", value_serializer="raw")
    changelog = app.topic(topic_name(kafka, Topic.STATE_CHANGELOG), key_type=str, acks=False)
    issues = app.Table("issues", default=dict, changelog_topic=changelog, key_type=str)
    schema = fastavro.parse_schema(schema_of(Event))

    async def merge(stream: Any) -> None:
        async for key, value in stream.items():
            event: Any = fastavro.schemaless_reader(BytesIO(value[_FRAMING_BYTES:]), schema)
            place = f"{key.decode()}/{event['body'].get('business_day')}"
            issues[place] = issues[place] | event["body"]

    async def say_ready() -> None:
        pipe.send("ready")

    app.agent(events, name="merge")(merge)
    issues.on_recover(say_ready)
    await app.start()
    await asyncio.Event().wait()


def run(pipe: Connection, kafka: KafkaSettings, folder: str) -> None:
    asyncio.run(_run(pipe, kafka, folder))
