"""Apache Kafka for tests."""

import os
import time
import uuid
from contextlib import contextmanager

import pytest


def unavailable(reason):
    """Skip on a laptop; fail in CI, where a missing part must not pass for success."""
    if os.environ.get("CI", "").lower() in ("true", "1"):
        pytest.fail(reason)
    pytest.skip(reason)


def require_kafka():
    """For a test whose command starts the broker."""
    from flexbus.stack import KafkaUnavailable
    from flexbus.stack._runtime import find_jars, find_java

    try:
        find_java()
        find_jars(print)
    except KafkaUnavailable as error:
        unavailable(str(error))


@contextmanager
def own_broker(properties=None, **options):
    """A broker that the test may kill or configure."""
    from flexbus.stack import LocalBroker

    require_kafka()
    with LocalBroker(properties, **options) as broker:
        yield broker


def fresh_prefix():
    return f"t{uuid.uuid4().hex[:10]}"


def wait_for(condition, what, seconds=60):
    """The condition's first true value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, f"no {what} after {seconds} s"
        time.sleep(0.05)
    return value
