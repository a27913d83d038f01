"""Checks a host and its Kafka rights before the day. It creates and publishes nothing."""

from collections.abc import Iterator
from datetime import datetime

from flex_schemas.jst import JST
from flex_streams.operations.doctor._cluster import check_kafka
from flex_streams.operations.doctor._finding import Finding, Outcome, Role
from flex_streams.operations.doctor._host import check_calendar, check_clock, check_disk, check_tick_tables
from flex_streams.operations.doctor._network import check_network
from flex_streams.settings import Settings

__all__ = ["Finding", "Outcome", "Role", "examine"]


def examine(settings: Settings, role: Role = Role.ALL, listen_seconds: float = 0) -> Iterator[Finding]:
    """Every finding, as it is made. One failure does not hide the checks after it."""
    if role is not Role.AGENTS:
        yield from check_network(settings, listen_seconds)
        yield from check_disk(settings)
        yield check_calendar(settings)
        yield check_tick_tables(settings, datetime.now(JST).date())
    yield check_clock(settings)
    yield from check_kafka(settings, role)
