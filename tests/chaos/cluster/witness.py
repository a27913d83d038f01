"""Watches while the faults go on: one new client after another, and every status in its order."""

from contextlib import suppress
from threading import Event, Thread

from flex_schemas.jst import JST
from flex_schemas.records import Protocol, Quality
from flex_streams.kafka import KafkaUnreachable, Topic, TopicReader
from flexbus import Client
from tests.chaos.cluster.exchange import values_of

_PAUSE_SECONDS = 1


def allowed(prices, status):
    """The last price that the status's sequence numbers have passed, and any later one."""
    today = status.as_of.astimezone(JST).date()
    reached = {one.group: one.next_sequence for one in status.groups if one.protocol is Protocol.TEXT}
    passed = sum((one.sent_on, one.sequence) < (today, reached.get(one.group, 0)) for one in prices)
    return {one.values for one in prices[max(passed - 1, 0) :]}


class Witness:
    def __init__(self, settings, truth):
        self.prices = 0
        self.wrong = []
        #: As they came, before compaction could take any.
        self.statuses = []
        self._settings, self._truth = settings, truth
        self._reader = TopicReader(settings.kafka, Topic.FEEDS, key=settings.feed)
        self._stop = Event()
        self._thread = Thread(target=self._watch)

    def __enter__(self):
        self._thread.start()
        return self

    def __exit__(self, *_):
        self._stop.set()
        self._thread.join()
        self._reader.close()

    def poll(self):
        self.statuses += [one.record for one in self._reader.poll(0)]

    def look(self):
        with Client(self._settings.feed, kafka=self._settings.kafka) as client, client._mirror.changed:
            held = client._mirror.view.held(self._settings.feed)
            if isinstance(held, str) or held.backed is None:
                return
            issues = [one for day in held.backed.verdicts for one in client.issues(day.business_day)]
        for issue in [one for one in issues if one.quality is Quality.OK]:
            self.prices += 1
            true = allowed(self._truth.get((issue.business_day, issue.exchange, issue.code), []), held.backed)
            if values_of(issue) not in true:
                self.wrong.append(
                    f"{issue.key} is ok at {values_of(issue)} by {held.backed.as_of}, not {true}"
                )

    def _watch(self):
        try:
            while not self._stop.wait(_PAUSE_SECONDS):
                with suppress(KafkaUnreachable):
                    self.look()
        except Exception as error:
            self.wrong.append(f"a client failed: {error!r}")
            raise
