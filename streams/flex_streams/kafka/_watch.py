"""Notices that a topic was deleted or made again, by the id that Kafka gives each new topic."""

import time
from concurrent.futures import Future, wait

from confluent_kafka import KafkaError, KafkaException, TopicCollection
from confluent_kafka.admin import TopicDescription

from flex_streams.kafka._clients import Cluster
from flex_streams.kafka._errors import KafkaUnreachable

_EVERY_SECONDS = 1
_ANSWER_SECONDS = 2


class TopicWatch:
    """It asks in the background, so `replaced` never waits. The in-memory cluster has no ids."""

    def __init__(self, cluster: Cluster, names: list[str]) -> None:
        #: Each topic's id when it first answered.
        self.ids: dict[str, str] = dict.fromkeys(names, "") if cluster.in_memory else {}
        self._cluster = cluster
        self._names = names
        self._answers: dict[str, Future[TopicDescription]] = {}
        self._ask()

    def replaced(self) -> str | None:
        """The name of a topic that is gone, or is no longer the one in `ids`."""
        for name, answer in self._answers.items():
            if not answer.done():
                return None
            if (error := answer.exception()) is None:
                found = str(answer.result().topic_id)
                if self.ids.setdefault(name, found) != found:
                    return name
            elif name in self.ids and _is_gone(error):
                return name
        if time.monotonic() - self._asked_at > _EVERY_SECONDS:
            self._ask()
        return None

    def wait_for_ids(self, seconds: float) -> dict[str, str]:
        deadline = time.monotonic() + seconds
        while self.replaced() or len(self.ids) < len(self._names):
            if time.monotonic() > deadline:
                raise KafkaUnreachable(f"Kafka does not describe the topics {', '.join(self._names)}")
            time.sleep(0.01)
        return self.ids

    def close(self) -> None:
        wait(self._answers.values(), 0.1)  # or the library's thread may call into a Python that has ended

    def _ask(self) -> None:
        self._asked_at = time.monotonic()
        if not self._cluster.in_memory:
            topics = TopicCollection(self._names)
            self._answers = self._cluster.client.describe_topics(topics, request_timeout=_ANSWER_SECONDS)


def _is_gone(error: BaseException) -> bool:
    return isinstance(error, KafkaException) and error.args[0].code() == KafkaError.UNKNOWN_TOPIC_OR_PART
