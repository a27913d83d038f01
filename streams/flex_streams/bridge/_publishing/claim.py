"""Says in the marks topic who writes a feed, so that a second bridge started by mistake is refused.

It keeps nobody from writing: Kafka's fence does that.
"""

import logging
import os
import secrets
import socket
import time
from collections.abc import Callable
from pathlib import Path

import msgspec
from confluent_kafka import Message

from flex_streams.bridge._errors import Displaced, Occupied
from flex_streams.kafka import RawReader, Topic
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

#: A writer that has written nothing for this long is taken to be dead.
SILENCE_SECONDS = 5.0


class Claim(msgspec.Struct, frozen=True):
    """The value of the key `writer/FEED`. The first release reads it too, and stops for a later one."""

    version: int
    #: False: a bridge of the first release asks whether the writer is alive.
    holds: bool
    token: str
    #: The state directory that the writer has locked, or empty.
    home: str
    process: str
    generation: int = 0
    #: Set by the leader of a merged feed.
    host: str = ""


def home_of(folder: Path | None) -> str:
    return f"{socket.gethostname()}:{folder.resolve()}" if folder else ""


def this_process() -> str:
    return f"process {os.getpid()} on {socket.gethostname()}"


def claim_key(feed: str) -> str:
    return f"writer/{feed}"


def claim_in(message: Message | None) -> Claim | None:
    try:
        return msgspec.json.decode((message and message.value()) or b"", type=Claim)
    except msgspec.DecodeError:
        return None


def claim_after(last: Claim | None, home: str, host: str = "") -> Claim:
    return Claim(
        1, True, secrets.token_hex(8), home, this_process(), last.generation + 1 if last else 1, host
    )


def new_claim(settings: KafkaSettings, feed: str, check: Callable[[], None], *, home: str = "") -> Claim:
    """Raises Occupied if the last writer still writes. One with our `home` is dead."""
    with RawReader(settings, Topic.MARKS, key=claim_key(feed)) as marks:
        last = claim_in(marks.latest())
        if last and not (home and last.home == home):
            _log.info("watching whether %s still writes the feed %s", last.process, feed)
            with RawReader(settings, Topic.JOURNAL, key=feed, from_start=False) as journal:
                if _is_alive(marks, journal, check):
                    remedy = "Join it with --host" if last.host else "Stop it"
                    raise Occupied(
                        f"the feed {feed} has a live writer, {last.process}. "
                        f"{remedy}, or choose another name with --feed"
                    )
    return claim_after(last, home)


def _is_alive(marks: RawReader, journal: RawReader, check: Callable[[], None]) -> bool:
    deadline, waiting = time.monotonic() + SILENCE_SECONDS, True
    while waiting:
        check()
        waiting = time.monotonic() < deadline
        # Reading to the end shows that the silence is the writer's and not the broker's.
        if written := [*(journal.poll() if waiting else journal.to_end()), *marks.poll(0)]:
            return written[-1].value() is not None
    return False


def check_claim(settings: KafkaSettings, feed: str, ours: Claim) -> None:
    """Raise Displaced if another writer has had the feed since we claimed it."""
    with RawReader(settings, Topic.MARKS, key=claim_key(feed)) as marks:
        last = claim_in(marks.latest())
    if last is None or (last.holds and last.token != ours.token):
        raise Displaced(f"{last.process if last else 'another writer'} has taken over the feed {feed}")
