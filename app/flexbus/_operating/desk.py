"""Sends an operator's input to a feed through Kafka, and learns what the rules made of it."""

import secrets
import time
from collections.abc import Callable
from datetime import date
from typing import Any, Literal, TypeVar

from flex_schemas.errors import FlexError
from flex_schemas.markers import LONGEST_NAME, LONGEST_REASON, OperatorInput, encode_marker
from flex_schemas.records import Anomaly, AnomalyKind, FeedStatus
from flex_schemas.records.journal import OperatorEntry
from flex_schemas.text import printable
from flex_streams.client import Assessment, Client
from flex_streams.client._assessment import UNREAD
from flex_streams.kafka import Publisher, Topic, TopicReader, partition_count
from flex_streams.kafka._rights import missing_rights
from flex_streams.settings import FeedProfile, KafkaSettings

_Found = TypeVar("_Found")

#: An input that a bridge takes just before it lapses needs this long to reach the journal.
_GRACE_SECONDS = 3


class OperatorDesk:
    """`by` and `reason` go on every input. One that no bridge takes within `timeout` seconds lapses."""

    def __init__(self, client: Client, kafka: KafkaSettings, by: str, reason: str, timeout: float) -> None:
        self._client, self._kafka, self._timeout = client, kafka, timeout
        self._by, self._reason = _text("--by", by, LONGEST_NAME), _text("--reason", reason, LONGEST_REASON)
        verdict, status = client.verdict(), client.status()
        if status is None or verdict.status == "UNKNOWN":
            raise FlexError(f"an input needs a feed whose bridge and agents run: {' '.join(verdict.reasons)}")
        #: The feed as it was found.
        self.status: FeedStatus = status

    def profile(self) -> FeedProfile:
        """The settings that the feed runs with, which this host's need not be."""
        with TopicReader(self._kafka, Topic.JOURNAL, key=self.status.feed) as journal:
            if (last := journal.latest()) is None:
                raise FlexError(f"{journal.name} holds nothing of the feed {self.status.feed}")
            return FeedProfile.model_validate_json(last.record.profile)

    def send(self, action: Literal["load", "withdraw", "acknowledge"], **fields: Any) -> str:
        """Returns the input's id once consumers can see its effect."""
        kafka, feed, name = self._kafka, self.status.feed, secrets.token_hex(4)
        if missing := missing_rights(kafka, {Topic.OPERATOR: {"write"}}, None):
            raise FlexError(f"this Kafka user may not {missing[0]}")
        partition_count(kafka, Topic.OPERATOR)  # a producer would wait for a topic that is missing
        with (
            TopicReader(kafka, Topic.JOURNAL, key=feed, from_start=False) as journal,
            TopicReader(kafka, Topic.ANOMALIES, key=feed, from_start=False) as anomalies,
        ):
            lapses = time.time_ns() + round(self._timeout * 1e9)
            given = OperatorInput(name, action, self._by, self._reason, lapses_ns=lapses, **fields)
            with Publisher(kafka) as publisher:
                publisher.produce(Topic.OPERATOR, feed, encode_marker(given))

            def taken() -> OperatorEntry | None:
                entries = (entry for one in journal.poll() if one.record for entry in one.record.entries)
                return next((e for e in entries if isinstance(e, OperatorEntry) and e.id == name), None)

            if (entry := _wait(taken, self._timeout + _GRACE_SECONDS)) is None:
                raise FlexError(
                    f"the input {name} did not reach the journal in {self._timeout:g} s, and no bridge will "
                    "take it now. One that took it and then lost Kafka may still deliver it, which "
                    "the status page would show. Check the bridge's log, and that its clock agrees with "
                    "this host's"
                )

            def outcome() -> Anomaly | None:
                """A refused input counts 0, and its resolution says why."""
                told = (one.record for one in anomalies.poll() if one.record)
                ours = (one for one in told if one.id == f"{AnomalyKind.OPERATOR_INPUT}/{name}/{action}")
                return next((one for one in ours if one.count or one.resolution), None)

            if (trail := _wait(outcome, self._timeout)) is None:
                raise FlexError(f"the input {name} is in the journal, and waits there for the agents")
        if not trail.count:
            raise FlexError(f"the input {name} did nothing. {trail.resolution}")
        _wait(lambda: (self._client.status() or self.status).position >= entry.position, self._timeout)
        return name

    def verdict(self, day: date | None) -> Assessment:
        _wait(lambda: UNREAD not in self._client.verdict(day).reasons, self._timeout)
        return self._client.verdict(day)


def _wait(look: Callable[[], _Found], seconds: float) -> _Found:
    deadline = time.monotonic() + seconds
    while not (found := look()) and time.monotonic() < deadline:
        time.sleep(0.02)
    return found


def _text(option: str, given: str, longest: int) -> str:
    if not 0 < len(text := printable(given.strip())) <= longest:
        raise FlexError(f"{option} takes 1 to {longest} characters, not {len(text):,}")
    return text
