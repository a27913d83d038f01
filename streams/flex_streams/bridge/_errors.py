"""What stops a bridge."""

from flex_schemas.errors import FlexError


class BridgeError(FlexError):
    """The bridge cannot start, or cannot go on."""


class Undelivered(BridgeError):
    """The bridge stopped before Kafka had taken everything. The message has the count."""


class Displaced(BridgeError):
    """Another writer has taken the feed over."""


class Occupied(BridgeError):
    """Another writer has the feed, and is alive."""


class WrongClock(BridgeError):
    """This host's clock cannot be trusted, and neither can the times that it has recorded."""
