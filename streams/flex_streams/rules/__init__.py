"""The second stage of the core: journal entries to issues, anomalies and verdicts, with no I/O."""

from flex_streams.rules._engine import Checkpoint, FeedRules, Outputs
from flex_streams.rules.alarms.watch import SEVERITIES

__all__ = ["SEVERITIES", "Checkpoint", "FeedRules", "Outputs"]
