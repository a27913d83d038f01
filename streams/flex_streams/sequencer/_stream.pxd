import cython
from libc.stdint cimport int64_t

from flex_schemas.wire._spans cimport cut

cdef Py_ssize_t _MOST_DIGESTS, _AFTER_SEQUENCE

cpdef int64_t digest_of(bytes frame) except? -1


@cython.final
cdef class Stream:
    cdef public int64_t epoch, began, next, joined_at, digests_from
    cdef readonly dict held, digests
    cdef readonly list gaps
    cdef list _held_order
    cdef int64_t _digests_to

    cpdef void remember(self, int64_t sequence, int64_t digest)
    cpdef bint agrees(self, int64_t sequence, int64_t digest) except -1


@cython.final
cdef class Line:
    cdef readonly str name
    cdef public Stream stream
    cdef public int64_t highest, latest, reboots, frames, first_copies, last_heard
    cdef public int64_t missed, missed_since, down_at, suspects_due, skipped_at
    cdef public bint up
    cdef public list suspects, skipped, owed
    cdef readonly dict disputed
