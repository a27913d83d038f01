"""What can go wrong between us and Kafka."""

from flex_schemas.errors import FlexError


class KafkaProblem(FlexError):
    """Kafka, its registry or their settings are not as we need them. The message holds no secret."""


class KafkaUnreachable(KafkaProblem):
    """No broker, or no registry, answered. Unlike a refusal, this may pass by itself."""


class Fenced(KafkaUnreachable):
    """Kafka takes nothing more from this writer: a successor has its name, or its transaction timed out."""


class TopicReplaced(KafkaProblem):
    """A topic was deleted, and perhaps made again, while it was in use. Its offsets mean nothing now."""


class TopicMissing(KafkaProblem):
    """A topic does not exist."""


class SchemaNotRegistered(KafkaProblem):
    """The registry lacks a schema that we may not register."""


class UndecodableRecord(FlexError):
    """A record's value is not one of ours. Trying again will not help."""
