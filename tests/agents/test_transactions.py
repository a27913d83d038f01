"""Workers, on a journal that is written in transactions."""

import pytest
from msgspec.structs import replace

from flex_streams.kafka import Topic
from tests.agents.support import Day, differences, published, wait_folded
from tests.support.kafka import wait_for
from tests.support.transactions import abort, commit, writer

pytestmark = pytest.mark.kafka


def test_a_worker_passes_the_journals_markers_and_aborted_records(kafka_settings, start_worker):
    day, bridge = Day(), writer(kafka_settings)
    records = day.records("prod", size=200)
    worker = start_worker(kafka_settings)
    for record, other in zip(records, Day(seed=2).records("prod", size=200), strict=False):
        abort(bridge, Topic.JOURNAL, other)
        commit(bridge, Topic.JOURNAL, record)
    abort(bridge, Topic.JOURNAL, replace(records[0], feed="ghost"))
    wait_folded(kafka_settings, records[-1])
    wait_for(lambda: set(worker.metrics("flexbus_agents_lag_records").values()) == {0}, "end of lag")
    feeds = published(kafka_settings)
    assert (list(feeds), differences(feeds["prod"], day.expected("prod"))) == (["prod"], [])
