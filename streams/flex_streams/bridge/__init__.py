"""Multicast or a capture in, `flex.events` and `flex.journal` out."""

from flex_streams.bridge._bridge import Bridge
from flex_streams.bridge._errors import BridgeError, Undelivered
from flex_streams.bridge._publish import Published, publish_capture, wait_for_agents
from flex_streams.bridge._repairing.repair import Repaired, repair

__all__ = [
    "Bridge",
    "BridgeError",
    "Published",
    "Repaired",
    "Undelivered",
    "publish_capture",
    "repair",
    "wait_for_agents",
]
