"""Takes operators' inputs from `flex.operator`, for the bridge that writes their feed.

It keeps no offset. A new writer takes every input that has not lapsed, and the sequencer and the rules
pass over one whose id they know.
"""

import logging
import time
from collections.abc import Callable, Iterable
from threading import Event

from flex_schemas.markers import Marker, OperatorInput, decode_marker
from flex_streams.kafka import KafkaProblem, KafkaUnreachable, RawReader, Topic
from flex_streams.settings import KafkaSettings

_log = logging.getLogger(__name__)

_IDLE_SECONDS, _RETRY_SECONDS = 0.05, 5


def follow_operators(
    settings: KafkaSettings,
    writing: Callable[[], str | None],
    submit: Callable[[Iterable[Marker]], None],
    stopping: Event,
) -> None:
    """`writing` names the feed that this bridge writes just now, if any. No trouble here stops the feed."""
    told = ""
    while not stopping.wait(_IDLE_SECONDS):
        if (feed := writing()) is None:
            continue
        try:
            with RawReader(settings, Topic.OPERATOR, key=feed) as reader:
                while writing() == feed and not stopping.is_set():
                    for message in reader.poll():
                        marker = decode_marker(message.value() or b"")
                        if not isinstance(marker, OperatorInput):
                            _log.warning("passed %s offset %s: it is no input", reader.name, message.offset())
                        elif time.time_ns() < marker.lapses_ns:
                            submit(marker.split())
        except KafkaProblem as error:
            if told != str(error) and not isinstance(error, KafkaUnreachable):
                _log.warning("`flexbus load-prices` and `flexbus ack` will not work: %s", error)
            told = str(error)
            stopping.wait(_RETRY_SECONDS)
