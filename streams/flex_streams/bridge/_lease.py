"""One writer for each feed, settled through the marks topic.

A newcomer that finds the feed held asks, and a live holder answers. Nothing is written while all is well,
and no two hosts' clocks are compared.
"""

import logging
import os
import secrets
import socket
import time
from contextlib import suppress
from threading import Event, Thread

import msgspec
from confluent_kafka import Message

from flex_streams.bridge._errors import BridgeError, Displaced
from flex_streams.kafka import KafkaProblem, KafkaUnreachable, Publisher, RawReader, Topic
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

ANSWER_SECONDS = 5.0
_POLL_SECONDS = 0.02
_RELEASE_SECONDS = 2


class _Claim(msgspec.Struct, frozen=True):
    version: int
    #: False: it only asks.
    holds: bool
    token: str
    #: The state directory that the writer has locked, or empty.
    home: str
    process: str
    #: One more than that of the claim before it. A displaced writer's late answer has a lower one.
    generation: int = 0


def _claim_in(message: Message | None) -> _Claim | None:
    try:
        return msgspec.json.decode((message and message.value()) or b"", type=_Claim)
    except msgspec.DecodeError:
        return None


class Lease:
    """Holds a feed from construction until `release`. A holder with our own `home` is known to be dead."""

    def __init__(self, settings: KafkaSettings, feed: str, home: str = "") -> None:
        self.token = secrets.token_hex(8)
        self._feed = feed
        self._key = f"writer/{feed}"
        self._home = home
        self._generation = 0
        self._lost: BridgeError | None = None
        self._released = Event()
        self._publisher = Publisher(settings, {"linger.ms": 0})
        self._reader = RawReader(settings, Topic.MARKS, key=self._key)
        try:
            last = None
            for message in self._reader.to_end():
                last = _claim_in(message)
                self._generation = max(self._generation, last.generation if last else 0)
            if last and not (last.holds and home and last.home == home):
                self._ask(last, settings.timeout_seconds)
            self._generation += 1
            self._say(holds=True, within=settings.timeout_seconds)
        except BaseException:
            self._close()
            raise
        self._thread = Thread(target=self._answer, name="lease", daemon=True)
        self._thread.start()

    def check(self) -> None:
        """Raise if the feed is no longer ours."""
        if self._lost:
            raise self._lost

    def release(self) -> None:
        self._released.set()
        self._thread.join()
        if not self._lost:
            with suppress(KafkaProblem):  # the next writer will ask, and get no answer
                self._publisher.produce(Topic.MARKS, self._key, None)
                self._publisher.flush(_RELEASE_SECONDS)
        self._close()

    def _close(self) -> None:
        self._publisher.producer.purge()
        self._reader.close()

    def _say(self, *, holds: bool, within: float | None = None) -> None:
        process = f"process {os.getpid()} on {socket.gethostname()}"
        claim = _Claim(1, holds, self.token, self._home, process, self._generation)
        self._publisher.produce(Topic.MARKS, self._key, msgspec.json.encode(claim))
        if within is not None and self._publisher.flush(within):
            if self._publisher.pending:
                raise KafkaUnreachable(f"Kafka did not acknowledge our claim to the feed {self._feed}")
            raise KafkaProblem(f"cannot claim the feed {self._feed}: {self._publisher.last_failure}")

    def _ask(self, last: _Claim, timeout: float) -> None:
        _log.info("asking whether %s still writes the feed %s", last.process, self._feed)
        self._say(holds=False, within=timeout)
        deadline, waiting = time.monotonic() + ANSWER_SECONDS, True
        while waiting:
            waiting = time.monotonic() < deadline
            # Reading to the end shows that the silence is the holder's and not the broker's.
            for message in self._reader.poll() if waiting else self._reader.to_end():
                if (claim := _claim_in(message)) and claim.holds:
                    raise BridgeError(
                        f"the feed {self._feed} has a live writer, {claim.process}. "
                        "Stop it, or choose another name with --feed"
                    )

    def _answer(self) -> None:
        ours_seen = False
        try:
            while not self._released.is_set():
                self._publisher.poll()
                for claim in filter(None, map(_claim_in, self._reader.poll(_POLL_SECONDS))):
                    if claim.token == self.token:
                        ours_seen = ours_seen or claim.holds
                    elif not claim.holds or claim.generation < self._generation:
                        self._say(holds=True)
                    elif ours_seen:
                        self._lost = Displaced(f"{claim.process} has taken over the feed {self._feed}")
                        return
        except KafkaProblem as error:
            self._lost = BridgeError(f"cannot keep other writers off the feed {self._feed}: {error}")
