"""Keeps the schema registry off the path of a look-up."""

import time
from collections.abc import Iterable
from typing import Any

from confluent_kafka import Message

from flex_schemas.errors import FlexError
from flex_streams.kafka import Serde, UndecodableRecord
from flex_streams.kafka._serde import _CONFLUENT, _CONFLUENT_SIZE
from flex_streams.settings import KafkaSettings

_RETRY_SECONDS = 2


class ForewarnedSerde(Serde):
    """Asks the registry only in `learn`. Decoding gives the answer that was got there, or its error."""

    def __init__(self, settings: KafkaSettings) -> None:
        super().__init__(settings)
        self._answers: dict[bytes, Any] = {}
        self._unanswered: set[bytes] = set()
        self._asked_at = 0.0

    def learn(self, messages: Iterable[Message]) -> bool:
        """Fetch these messages' schemas, and any that the registry still owes. True if it asked."""
        values = (message.value() or b"" for message in messages)
        wanted = {value[:_CONFLUENT_SIZE] for value in values if value.startswith(_CONFLUENT)}
        wanted = {header for header in wanted if header not in self._answers}
        if self._unanswered and time.monotonic() - self._asked_at > _RETRY_SECONDS:
            wanted |= self._unanswered
        for header in wanted:
            self._unanswered.discard(header)
            try:
                self._answers[header] = super()._writer_schema(header)
            except FlexError as error:
                self._answers[header] = error
                if not isinstance(error, UndecodableRecord):
                    self._unanswered.add(header)
            self._asked_at = time.monotonic()
        return bool(wanted)

    def _writer_schema(self, header: bytes) -> Any:
        if not header.startswith(_CONFLUENT):
            return super()._writer_schema(header)
        if isinstance(answer := self._answers[header], FlexError):
            raise type(answer)(str(answer))
        return answer
