"""The bridge as one would first write it. It drops second copies, but neither orders nor journals."""

from io import BytesIO
from pathlib import Path
from typing import Any

import fastavro
from confluent_kafka import Producer
from scapy.fields import StrFixedLenField
from scapy.layers.inet import IP, UDP
from scapy.packet import Packet
from scapy.utils import PcapReader

from flex_schemas import jst
from flex_schemas.records import Event, schema_of
from flex_schemas.wire import layouts
from flex_schemas.wire._codec import layout_of
from flex_schemas.wire._meanings import classify, name_sign
from flex_schemas.wire.fields import Field
from flex_streams.kafka import Serde, Topic, producer_config, topic_name
from flex_streams.settings import KafkaSettings

_HEADER_FIELDS = (*layouts.ENVELOPE, *layouts.SUBJECT)


def _layer(fields: tuple[Field, ...], size: int) -> Any:
    """Plain fixed-length fields, which dissect faster than the checking ones of flex_simulator.layers."""
    described, at = [], 0
    for field in sorted(fields, key=lambda field: field.offset):
        if field.offset > at:
            described.append(StrFixedLenField(f"skip_{at}", b"", field.offset - at))
        described.append(StrFixedLenField(f"raw_{field.name}", b"", field.width))
        at = field.offset + field.width
    return type("Layer", (Packet,), {"fields_desc": [*described, StrFixedLenField("rest", b"", size - at)]})


_Header = _layer(_HEADER_FIELDS, layouts.HEADER_SIZE)
_TAGS = {layout: _layer(layout.fields, layout.size) for layout in layouts.TAG_LAYOUTS}


def _values(packet: Packet, fields: tuple[Field, ...]) -> dict[str, Any]:
    values: dict[str, Any] = {}
    for field in fields:
        field.read(packet.fields[f"raw_{field.name}"], values)
    return values


def _body(header: Packet, message_type: int) -> tuple[str, dict[str, Any]]:
    tag = header.load[:-1]
    layout = layout_of(tag)
    assert layout
    body = _values(_TAGS[layout](tag), layout.fields)
    if layout.tag == "LC":
        body["control"] = layouts.CONTROL_TYPES[message_type]
    else:
        body |= _values(header, layouts.SUBJECT)
        body["classification"] = classify(body["exchange"], body["classification_code"], body["business_day"])
    if layout.tag == "II":
        body["name_sign"] = name_sign(body["name"], body["exchange"], body["classification_code"])
        body["layout"] = layout.version
        body["indices"], body["ex_rights"] = list(body["indices"]), list(body["ex_rights"])
        if body["exchange"] != "XTKS":
            body["indices"] = body["indices"] or None
    return f"flexbus.{layout.body.__name__}", body


def publish(path: Path, kafka: KafkaSettings, feed: str) -> None:
    producer = Producer(producer_config(kafka))
    topic, framing = topic_name(kafka, Topic.EVENTS), Serde(kafka).header(Topic.EVENTS)
    schema = fastavro.parse_schema(schema_of(Event))
    seen, modes = set(), {}
    with PcapReader(str(path)) as packets:
        for packet in packets:
            udp = packet[UDP]
            if not udp.load.startswith(layouts.DC1):
                continue
            header = _Header(udp.load)
            envelope = _values(header, layouts.ENVELOPE)
            group, sequence = envelope["group"], envelope["sequence"]
            if (group, sequence) in seen:
                continue
            seen.add((group, sequence))
            name, body = _body(header, envelope["message_type"])
            if "mode" in body:
                modes[group] = body["mode"]
            received_at = jst.to_datetime(int(packet.time * 1_000_000_000))
            event = envelope | {
                "id": f"{feed}/{received_at.date()}/{group:03d}/0/{sequence}",
                "feed": feed,
                "source": "simulated",
                "mode": modes[group],
                "protocol": "text",
                "epoch": 0,
                "late": False,
                "line": f"{packet[IP].dst}:{udp.dport}",
                "received_at": received_at,
                "body": (name, body),
            }
            out = BytesIO()
            fastavro.schemaless_writer(out, schema, event)
            key = f"{feed}/{body['exchange']}/{body['code']}" if "code" in body else f"{feed}/{group:03d}"
            producer.produce(topic, framing + out.getvalue(), key)
    producer.flush()
