import cython
from libc.stdint cimport int64_t


@cython.final
cdef class Outbox:
    cdef public int64_t position, now, listening_since, wake
    cdef public int64_t datagrams, extra_frames, published, duplicates, skipped, malformed, keep_alives, ignored
    cdef readonly list entries
    cdef readonly dict skipped_tags

    cpdef void add(self, entry)
    cpdef int64_t wake_at(self, int64_t deadline)
