"""What a worker does with output that Kafka does not take."""

from contextlib import closing

import pytest

from flex_streams.agents._outlet import Outlet
from flex_streams.kafka import KafkaUnreachable, Topic, ensure_topics
from tests.agents.support import read
from tests.platform import samples
from tests.support.kafka import own_broker

pytestmark = pytest.mark.kafka


def test_output_that_outlives_the_session_is_never_delivered(kafka_settings):
    with own_broker() as broker:
        settings = kafka_settings.model_copy(update={"bootstrap_servers": broker.bootstrap_servers})
        ensure_topics(settings)
        with closing(Outlet(settings, session_seconds=1)) as outlet:
            broker.kill()
            with pytest.raises(KafkaUnreachable, match="has not acknowledged 1 records"):
                outlet.send_outputs([], [samples.anomaly()])
            broker.restart()
            assert outlet._publisher.flush(30) == outlet._publisher.failed == 1
        assert read(settings, Topic.ANOMALIES) == []
