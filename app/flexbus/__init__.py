"""The front door: command line, local stack, pytest fixtures, and the consumer's clients."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from flex_streams.client import (
        Account,
        Allowance,
        Assessment,
        AsyncClient,
        Client,
        NotComplete,
        OrderCheck,
        Refusal,
        RefusalKind,
        Side,
    )

__all__ = [
    "Account",
    "Allowance",
    "Assessment",
    "AsyncClient",
    "Client",
    "NotComplete",
    "OrderCheck",
    "Refusal",
    "RefusalKind",
    "Side",
]


def __getattr__(name: str) -> object:
    # Loaded on first use, so that no command waits for Kafka's libraries unless it needs them.
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from flex_streams import client

    return getattr(client, name)
