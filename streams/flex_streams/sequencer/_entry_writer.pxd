import cython
from libc.stdint cimport int64_t

from flex_streams.sequencer._outbox cimport Outbox
from flex_streams.sequencer._stream cimport Line, Stream, digest_of

cdef int64_t _NEVER, _FEWEST_MISSED
cdef Py_ssize_t _TYPE_OFFSET
cdef int _ISSUE_TYPE


@cython.final
cdef class EntryWriter:
    cdef readonly str label
    cdef readonly Outbox out
    cdef readonly int64_t wait, checked_at
    cdef readonly bint binary
    cdef readonly list lines
    cdef public object mode
    cdef int64_t _line_silence
    cdef object _mode_of, _unchosen

    cpdef int hear(self, Line line) except -1

    @cython.locals(other=Line, now=int64_t)
    cpdef int credit(self, Line line) except -1

    cpdef void release(
        self, Stream stream, Line line, int64_t sequence, bytes frame, tuple tags, int64_t received_ns, bint late
    )

    cpdef void message(self, epoch, sequence, str token, bint late, str line, received_ns, bytes frame)

    cpdef int copy(self, Stream stream, Line line, int64_t sequence, bytes frame, bint agrees) except -1
