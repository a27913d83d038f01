"""Sends a capture again, with its own bytes and spacing."""

from flex_simulator.replay._lines import Line
from flex_simulator.replay._maps import AddressMap, ReplayError, Routes
from flex_simulator.replay._replay import Replay, Tally
from flex_simulator.replay._selection import Selection
from flex_simulator.replay._settings import bridge_settings

__all__ = ["AddressMap", "Line", "Replay", "ReplayError", "Routes", "Selection", "Tally", "bridge_settings"]
