"""A schema registry that speaks Confluent's API."""

import json
from collections.abc import Iterator
from contextlib import contextmanager
from http import HTTPStatus
from typing import Any

from confluent_kafka.schema_registry import RegisteredSchema, Schema, SchemaRegistryClient
from confluent_kafka.schema_registry.error import SchemaRegistryError
from fastavro import parse_schema

from flex_streams.kafka._errors import KafkaProblem, KafkaUnreachable, SchemaNotRegistered, UndecodableRecord
from flex_streams.kafka._properties import Connection

_NO_SUCH_SCHEMA = 40403


def _without_docs(node: Any) -> Any:
    if isinstance(node, dict):
        return {key: _without_docs(one) for key, one in node.items() if key != "doc" and key[:2] != "__"}
    return [_without_docs(one) for one in node] if isinstance(node, list) else node


def _meaning(text: str | None) -> Any:
    """None if the text is no Avro schema. Avro's canonical form would lose defaults and decimals' scales."""
    try:
        return _without_docs(parse_schema(json.loads(text or "")))
    except Exception:  # fastavro raises whatever a foreign schema leads it to
        return None


@contextmanager
def _unless_absent() -> Iterator[None]:
    try:
        yield
    except SchemaRegistryError as error:
        if error.http_status_code != HTTPStatus.NOT_FOUND:
            raise


class Registry:
    def __init__(self, connection: Connection, timeout_seconds: float) -> None:
        self._connection = connection
        self._name = f"the schema registry at {connection.registry['url']}"
        patience = {"timeout": timeout_seconds, "max.retries": 1, "retries.wait.ms": 200}
        try:
            self._client = SchemaRegistryClient({**connection.registry, **patience})
        except (ValueError, TypeError, OSError) as error:
            raise KafkaProblem(connection.scrub(f"{self._name}: {error}")) from None

    def id_of(self, subject: str, schema: Any, *, register: bool) -> int:
        wanted = Schema(json.dumps(schema, ensure_ascii=False), "AVRO")
        with self._asking(f"{'register' if register else 'find'} {subject}"):
            if register:
                return int(self._client.register_schema(subject, wanted))
            if found := self._find(subject, wanted):
                return int(found.schema_id or 0)
        raise SchemaNotRegistered(
            f"{self._name} does not have this version's schema under {subject}, and registry_auto_register "
            "is off: register its .avsc file there"
        )

    def _find(self, subject: str, wanted: Schema) -> RegisteredSchema | None:
        """Some registries, Apicurio among them, compare bytes, and so miss a schema that is laid out anew."""
        with _unless_absent():
            return self._client.lookup_schema(subject, wanted)
        meaning = _meaning(wanted.schema_str)
        with _unless_absent():
            for version in sorted(self._client.get_versions(subject), reverse=True):
                with _unless_absent():
                    found = self._client.get_version(subject, version)
                    if _meaning(found.schema.schema_str) == meaning:
                        return found
        return None

    def schema(self, schema_id: int) -> Any:
        text = None
        with self._asking(f"fetch schema {schema_id}"):
            try:
                text = self._client.get_schema(schema_id).schema_str
            except SchemaRegistryError as error:
                if error.error_code != _NO_SUCH_SCHEMA:  # a bare 404 means a wrong URL, not a bad record
                    raise
        if _meaning(text) is None:
            raise UndecodableRecord(f"{self._name} has no Avro schema with id {schema_id}")
        return json.loads(text or "")

    @contextmanager
    def _asking(self, what: str) -> Iterator[None]:
        try:
            yield
        except SchemaRegistryError as error:
            status = error.http_status_code
            if status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
                raise KafkaProblem(
                    f"{self._name} refused to {what} (HTTP {status}): check registry_auth"
                ) from None
            passing = status >= HTTPStatus.INTERNAL_SERVER_ERROR or status == HTTPStatus.TOO_MANY_REQUESTS
            reason = self._connection.scrub(str(error.error_message))[:300]
            kind = KafkaUnreachable if passing else KafkaProblem
            raise kind(f"{self._name} did not {what} (HTTP {status}): {reason}") from None
        except Exception as error:  # which HTTP library the client uses differs between its versions
            raise KafkaUnreachable(self._connection.scrub(f"cannot reach {self._name}: {error}")) from None
