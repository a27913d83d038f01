"""The first stage of the core: datagrams to journal entries, with no I/O and no clock."""

from flex_streams.sequencer._capture_run import capture_entries
from flex_streams.sequencer._events import body_of, events_of
from flex_streams.sequencer._loop import COMPILED
from flex_streams.sequencer._sequencer import Sequencer
from flex_streams.sequencer._tally import Tally

__all__ = ["COMPILED", "Sequencer", "Tally", "body_of", "capture_entries", "events_of"]
