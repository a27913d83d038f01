import cython
from libc.stdint cimport int64_t

from flex_streams.sequencer._outbox cimport Outbox
from flex_streams.sequencer._entry_writer cimport EntryWriter
from flex_streams.sequencer._stream cimport Line, Stream, digest_of


@cython.final
cdef class Group:
    cdef readonly EntryWriter writer
    cdef readonly Outbox out
    cdef readonly Stream current
    cdef list _streams, _faults
    cdef set _fault_lines
    cdef dict _by_reboots
    cdef object _copies, _unnumbered
    cdef int64_t _late_join, _resumed_after
    cdef bint _has_unnumbered

    cpdef void offer(self, Line line, int64_t sequence, bytes frame, tuple tags, int64_t received_ns)
