"""`flex.heard` as hosts with losses, restarts and outages would write it, with no Kafka and no clock."""

from dataclasses import dataclass
from itertools import groupby

from flex_schemas.addresses import CLOCK_ADDRESS
from flex_schemas.capture import Datagram
from flex_schemas.markers import Clock, Rejoin, Source, encode_marker
from flex_streams.bridge._hosts.batch import Batch, Sender, decode_batch, encode_batch
from flex_streams.bridge._hosts.merger import Merger
from flex_streams.settings import Settings
from tests.support.traffic import START

MS, SECOND = 1_000_000, 1_000_000_000


def ns(seconds):
    return START + round(seconds * SECOND)


@dataclass
class Host:
    """It runs in each span of `up`, and Kafka is away in those of `cut`. Times are in seconds."""

    name: str
    heard: list
    up: tuple = ((-1, 100),)
    cut: tuple = ()
    delay: float = 0.003
    lines: dict | None = None

    def recording(self):
        def marker(time_ns, value):
            return Datagram(time_ns, CLOCK_ADDRESS, 51000, encode_marker(value))

        recorded, phase = [], sum(self.name.encode()) % 7 * 100 * MS
        for start, end in ((ns(start), ns(end)) for start, end in self.up):
            times = [start, *range(start + phase + MS, end, SECOND)]
            spell = [marker(time_ns, Clock(time_ns, Source.LIVE)) for time_ns in times]
            spell.insert(1, marker(start, Rejoin(recorded[-1].time_ns if recorded else 0)))
            spell += [one for one in self.heard if start <= one.time_ns < end]
            recorded += sorted(spell, key=lambda one: one.time_ns)
        return recorded

    def batches(self):
        def sent_at(datagram):
            back = (ns(end) for start, end in self.cut if ns(start) <= datagram.time_ns < ns(end))
            return next(back, datagram.time_ns // MS * MS + MS)

        sender = Sender(self.name, 0, 0, {})
        for sent_ns, group in groupby(self.recording(), sent_at):
            waiting = list(group)
            for first in range(0, len(waiting), 50):
                is_last = first + 50 >= len(waiting)
                at = sent_ns + round(self.delay * SECOND) + first * 10
                yield Batch(sender, at, waiting[first : first + 50], sent_ns * is_last, 0, self.lines)


def log_of(*hosts):
    batches = sorted((batch for host in hosts for batch in host.batches()), key=lambda batch: batch.sent_ns)
    return [decode_batch(encode_batch(batch)) for batch in batches]


def merge(log, settings=None):
    merger = Merger(settings or Settings())
    return [datagram for batch in log for datagram in merger.take(batch)]
