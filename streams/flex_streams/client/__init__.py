"""The consumer's side: an always-current issue lookup, the verdict, events and anomalies."""

from flex_streams.client._assessment import Assessment
from flex_streams.client._client import Client, NotComplete

__all__ = ["Assessment", "Client", "NotComplete"]
