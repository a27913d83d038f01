"""Workers, on a journal that is written in transactions."""

from itertools import cycle

import pytest

from flex_streams.kafka import Topic
from tests.agents.support import Day, differences, published, read, wait_folded
from tests.support.kafka import wait_for
from tests.support.transactions import abort, commit, leave_open, writer

pytestmark = pytest.mark.kafka


def test_the_journal_counts_whether_or_not_it_was_committed(kafka_settings, start_worker):
    day, bridge = Day(), writer(kafka_settings)
    *records, last = day.records("prod", size=200)
    worker = start_worker(kafka_settings)
    for end, record in zip(cycle([abort, commit]), records):
        end(bridge, Topic.JOURNAL, record)
    leave_open(bridge, Topic.JOURNAL, last)
    wait_folded(kafka_settings, last)
    assert read(kafka_settings, Topic.JOURNAL) == [*records, last]
    bridge.commit()
    wait_for(lambda: set(worker.metrics("flexbus_agents_lag_records").values()) == {0}, "end of lag")
    assert differences(published(kafka_settings)["prod"], day.expected("prod")) == []
