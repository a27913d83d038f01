import os
from pathlib import Path
from types import SimpleNamespace

import pytest
from hypothesis import HealthCheck, settings

from tests.support.kafka import fresh_prefix, own_broker

settings.register_profile(
    "flexbus", derandomize=True, deadline=None, database=None, suppress_health_check=list(HealthCheck)
)
settings.load_profile("flexbus")


@pytest.fixture(scope="session")
def shared_data():
    """The folder of real lists, prices and codes, which are not ours to redistribute."""
    folder = Path(os.environ.get("FLEX_TEST_DATA", Path(__file__).parents[2] / "shared" / "data"))
    if not folder.is_dir():
        pytest.skip(f"no real data at {folder}; set FLEX_TEST_DATA to its folder")
    return folder


@pytest.fixture(scope="session")
def broker():
    """Apache Kafka, shared by the tests: use only its `bootstrap_servers`. To kill one, see `own_broker`."""
    if address := os.environ.get("FLEX_TEST_BOOTSTRAP"):
        yield SimpleNamespace(bootstrap_servers=address)
    else:
        with own_broker() as started:
            yield started


@pytest.fixture
def kafka_settings(broker):
    """Settings for the shared broker, with a topic prefix that no other test has."""
    from flex_streams.settings.kafka import KafkaSettings

    return KafkaSettings(bootstrap_servers=broker.bootstrap_servers, prefix=fresh_prefix(), partitions=2)
