"""The Kafka cluster of a pytest process, and the topics and agents that it lends to each test."""

import secrets
import signal
import time
import warnings
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack
from pathlib import Path

from confluent_kafka import KafkaError, KafkaException
from confluent_kafka.admin import AdminClient

from flex_schemas.errors import FlexError
from flex_streams.kafka import KafkaProblem, Topic, admin, ensure_topics, is_production, topic_name
from flex_streams.kafka._names import agents_group
from flex_streams.settings import KafkaSettings, load_settings
from flexbus.testing._workers import Workers

_DEFAULT_PREFIX = "flexbus-test"
_STOP_SECONDS = 15
_POLL_SECONDS = 0.02
_GONE = (KafkaError.UNKNOWN_TOPIC_OR_PART, KafkaError.GROUP_ID_NOT_FOUND)


class Place:
    """A topic prefix that is new, and the worker on it."""

    def __init__(self, kafka: KafkaSettings, client: AdminClient, workers: Workers, folder: Path) -> None:
        self.kafka = kafka.model_copy(update={"prefix": f"{kafka.prefix}.{secrets.token_hex(6)}"})
        self._admin = client
        self._workers = workers
        self._log = folder / f"{self.kafka.prefix}.log"
        self._pid: int | None = None
        self._deleted = False

    def open(self) -> None:
        ensure_topics(self.kafka)
        self._pid = self._workers.start(self.kafka, self._log)

    def check(self) -> None:
        """Raise if the worker has ended."""
        if not (self._pid and self._workers.signal(self._pid)):
            raise FlexError(f"the agents have stopped. {self.last_words()}")

    def last_words(self) -> str:
        lines = self._log.read_text(errors="replace").splitlines()[-15:] if self._log.exists() else []
        return "\n  ".join(["Their log ends:", *lines]) if lines else "They have logged nothing."

    def stop(self) -> None:
        """End the worker. It is asked first, since a group can be deleted only once it has left."""
        pid, self._pid = self._pid, None
        if pid and self._workers.signal(pid, signal.SIGTERM):
            deadline = time.monotonic() + _STOP_SECONDS
            while self._workers.signal(pid, signal.SIGKILL if time.monotonic() > deadline else 0):
                time.sleep(_POLL_SECONDS)

    def delete(self) -> None:
        """End the worker, and delete the topics and its group."""
        self.stop()
        if self._deleted:
            return
        self._deleted = True
        seconds = self.kafka.timeout_seconds
        names = [topic_name(self.kafka, topic) for topic in Topic]
        answers = self._admin.delete_topics(names, operation_timeout=seconds, request_timeout=2 * seconds)
        refused = {name: error for name, answer in answers.items() if (error := _refusal(answer))}
        group, deadline = agents_group(self.kafka), time.monotonic() + 2 * _STOP_SECONDS
        while error := _refusal(self._admin.delete_consumer_groups([group], request_timeout=seconds)[group]):
            # A worker that was stopped while it joined stays a member until its session runs out.
            if error.code() != KafkaError.NON_EMPTY_GROUP or time.monotonic() > deadline:
                refused[group] = error
                break
            time.sleep(10 * _POLL_SECONDS)
        if refused:
            causes = "; ".join(sorted({error.str() for error in refused.values()}))
            raise KafkaProblem(f"could not delete {', '.join(refused)}: {causes}")


def _refusal(answer: Future[None]) -> KafkaError | None:
    try:
        answer.result()
    except KafkaException as exception:
        error: KafkaError = exception.args[0]
        return None if error.code() in _GONE else error
    return None


class Cluster:
    """The team's if an address or a properties file is given, and else `local_broker`'s."""

    def __init__(
        self,
        folder: Path,
        local_broker: Callable[[], str],
        *,
        bootstrap_servers: str | None,
        properties: str | None,
        prefix: str | None,
    ) -> None:
        self._folder = folder
        self._local = not (bootstrap_servers or properties)
        # No settings file is read: the one that FLEXBUS_CONFIG names may be production's.
        kafka = load_settings(
            text="kafka.partitions = 1",
            production=False,
            bootstrap_servers=bootstrap_servers,
            properties=properties,
            prefix=prefix or _DEFAULT_PREFIX,
        ).kafka
        with ExitStack() as stack:
            self._workers = Workers(folder / "agents.log")
            stack.callback(self._workers.close)
            if self._local:
                address = local_broker()
                kafka = KafkaSettings(
                    bootstrap_servers=address, prefix=kafka.prefix, partitions=kafka.partitions
                )
            elif is_production(kafka):
                raise FlexError(
                    f"the {kafka.prefix}.* topics are marked as production, and tests never run among them. "
                    "Name another cluster, or another prefix with --flexbus-prefix"
                )
            self._kafka = kafka
            self._admin = admin(kafka)
            self._cleaners = stack.enter_context(ThreadPoolExecutor(8, "flexbus-cleaner"))
            self._resources = stack.pop_all()
        self._cleanups: list[Future[None]] = []

    def lend(self) -> Place:
        place = Place(self._kafka, self._admin, self._workers, self._folder)
        try:
            place.open()
        except BaseException:
            self.take_back(place, keep=False)
            raise
        return place

    def take_back(self, place: Place, *, keep: bool) -> None:
        """The next test does not wait for this."""
        self._cleanups.append(self._cleaners.submit(place.stop if keep else place.delete))

    def close(self) -> None:
        self._resources.close()
        for cleanup in self._cleanups:
            if (error := cleanup.exception()) and not self._local:
                warnings.warn(f"flexbus: {error}", stacklevel=1)
