"""A producer that writes in transactions, and that Kafka shuts out once a successor has taken its name."""

import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from typing import Any

from confluent_kafka import KafkaError, KafkaException, Message

from flex_streams.kafka._errors import Fenced, KafkaProblem, KafkaUnreachable
from flex_streams.kafka._publisher import OnDelivery, Publisher
from flex_streams.settings.kafka import KafkaSettings

#: Kafka aborts a transaction after this long.
TRANSACTION_SECONDS = 5
_SLICE_SECONDS = 0.25
#: If it finds no connection yet, the library idles for half a second or until it is called again.
_FENCING_SLICE_SECONDS = 0.02
_FENCED = (KafkaError._FENCED, KafkaError.PRODUCER_FENCED, KafkaError.INVALID_PRODUCER_EPOCH)
#: Another producer would meet the same answer.
_REFUSALS = (
    KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED,
    KafkaError.TOPIC_AUTHORIZATION_FAILED,
    KafkaError.CLUSTER_AUTHORIZATION_FAILED,
    KafkaError.INVALID_TRANSACTION_TIMEOUT,
    KafkaError.MSG_SIZE_TOO_LARGE,
    KafkaError.RECORD_LIST_TOO_LARGE,
    KafkaError.INVALID_RECORD,
    KafkaError._UNSUPPORTED_FEATURE,
)


class FencedPublisher(Publisher):
    """Call `fence`, then read what the earlier writers left, then write between `begin` and `commit`.

    After any error it is spent, and its last transaction may or may not count: make another, and read again.
    `check` is called during each wait, and may raise to end it.
    """

    def __init__(
        self,
        settings: KafkaSettings,
        name: str,
        timeout_seconds: float = TRANSACTION_SECONDS,
        overrides: Mapping[str, Any] | None = None,
        check: Callable[[], None] = lambda: None,
    ) -> None:
        self.id = f"{settings.prefix}.{name}"
        self._check = check
        self._refusal: KafkaError | None = None
        limit = round(timeout_seconds * 1000)
        config = {
            "transactional.id": self.id,
            "transaction.timeout.ms": limit,
            "message.timeout.ms": limit,
            "socket.timeout.ms": max(limit - 100, 900),
            "retry.backoff.ms": 20,
        }
        super().__init__(settings, config | dict(overrides or {}))

    def fence(self) -> None:
        """Shut out every earlier writer of this name, and have its open transaction decided."""
        self._patiently("begin to write", self.producer.init_transactions, _FENCING_SLICE_SECONDS)

    def begin(self) -> None:
        with self._doing("begin a transaction"):
            self.producer.begin_transaction()

    def deliver(self) -> None:
        """Wait until Kafka has all that was produced. Readers see none of it before `commit`."""
        while self.pending and not self.failed:
            self._check()
            self.flush(_SLICE_SECONDS)
        if self.failed:
            raise self._problem("write", KafkaError(KafkaError._FAIL, self.last_failure))

    def commit(self) -> None:
        self.deliver()
        self._patiently("commit", self.producer.commit_transaction)

    def abort(self) -> None:
        """Spare readers the wait for an open transaction, if Kafka answers at once."""
        with suppress(KafkaException):
            self.producer.abort_transaction(1)

    def close(self) -> None:
        with suppress(KafkaException):  # a fenced producer reports that once more
            super().close()

    def _patiently(self, what: str, call: Callable[[float], None], seconds: float = _SLICE_SECONDS) -> None:
        deadline = time.monotonic() + self._settings.timeout_seconds
        with self._doing(what):
            while True:
                try:
                    return call(seconds)
                except KafkaException as error:
                    if not error.args[0].retriable() or time.monotonic() > deadline:
                        raise
                self._check()

    @contextmanager
    def _doing(self, what: str) -> Iterator[None]:
        try:
            yield
        except KafkaException as error:
            with suppress(KafkaException):
                self.producer.poll(0)  # a failed delivery is the cause of what fails after it
            raise self._problem(what, error.args[0]) from None

    def _problem(self, what: str, error: KafkaError) -> KafkaProblem:
        error = self._refusal or error
        words = f"{self.id} cannot {what}: {self._errors.explain(error)}"
        if error.code() == KafkaError.TRANSACTIONAL_ID_AUTHORIZATION_FAILED:
            return KafkaProblem(
                f"this Kafka user has no right to write the transactional id {self.id}. "
                f"Allow Write on the TransactionalId prefix {self._settings.prefix}."
            )
        if error.code() in _REFUSALS:
            return KafkaProblem(words)
        if error.code() in _FENCED:
            return Fenced(f"{self.id} is shut out: another writer has taken over, or a transaction timed out")
        return KafkaUnreachable(words)

    def _delivered(self, error: KafkaError | None, message: Message, then: OnDelivery | None = None) -> None:
        super()._delivered(error, message, then)
        if error and error.code() in (*_REFUSALS, *_FENCED):
            self._refusal = KafkaError(error.code(), self.last_failure)
