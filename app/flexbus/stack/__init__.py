"""A whole flexbus on one machine: a Kafka broker, the agents and a bridge."""

from flexbus.stack._broker import BrokerKind, LocalBroker, MemoryBroker, start_broker
from flexbus.stack._process import StackError, free_ports
from flexbus.stack._runtime import KAFKA_VERSION, KafkaUnavailable
from flexbus.stack._stack import Stack

__all__ = [
    "KAFKA_VERSION",
    "BrokerKind",
    "KafkaUnavailable",
    "LocalBroker",
    "MemoryBroker",
    "Stack",
    "StackError",
    "free_ports",
    "start_broker",
]
