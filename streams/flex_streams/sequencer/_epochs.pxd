from flex_streams.sequencer._entry_writer cimport EntryWriter
from flex_streams.sequencer._stream cimport Line, Stream
