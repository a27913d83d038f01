"""A bare merge in Quix Streams: python -P quix_peer.py SERVERS EVENTS OUTPUT STATE_DIR SCHEMA_FILE

Quix Streams needs an older confluent-kafka than flexbus does. So this runs in an environment of its own, and
imports nothing of ours.
"""

import json
import sys
from io import BytesIO
from pathlib import Path
from typing import Any

import fastavro
from quixstreams import Application, State

_FRAMING_BYTES = 10
_PLAIN = (str, int, bool, type(None))


def main(servers: str, events: str, output: str, state_dir: str, schema_file: str) -> None:
    schema = fastavro.parse_schema(json.loads(Path(schema_file).read_text()))
    app = Application(
        servers,
        consumer_group=f"{events}.quix",
        auto_offset_reset="earliest",
        state_dir=state_dir,
        loglevel="WARNING",
    )

    def merge(value: bytes, state: State) -> dict[str, Any]:
        event: Any = fastavro.schemaless_reader(BytesIO(value[_FRAMING_BYTES:]), schema)
        body = {name: one if isinstance(one, _PLAIN) else str(one) for name, one in event["body"].items()}
        day = str(body.get("business_day"))
        state.set(day, merged := state.get(day, {}) | body)
        return merged

    source = app.dataframe(app.topic(events, value_deserializer="bytes"))
    source.apply(merge, stateful=True).to_topic(app.topic(output))
    app.run()


if __name__ == "__main__":
    main(*sys.argv[1:])
