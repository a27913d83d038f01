"""The consumer's side: order checks, an always-current issue lookup, the verdict, events, anomalies."""

from flex_streams.client._assessment import Assessment
from flex_streams.client._async_client import AsyncClient
from flex_streams.client._base import NotComplete
from flex_streams.client._client import Client
from flex_streams.client._order import Account, Allowance, OrderCheck, Refusal, RefusalKind, Side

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
