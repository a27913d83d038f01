import cython
from libc.stdint cimport int64_t

from flex_schemas.records._binary cimport Plan, Writer
from flex_schemas.wire._spans cimport number_in
from flex_schemas.wire._transcoder cimport Transcoder

cdef Plan _SEQUENCE, _LINE
cdef int _PRESENT, _ZERO
cdef Py_ssize_t _TYPE_AT, _TYPE_END, _TAG_AT
cdef int64_t _LOWEST_CONTROL, _DAY_POSITIONS


@cython.final
cdef class _Run:
    cdef int64_t first_position, epoch
    cdef object mode
    cdef bytes feed, key, id_start, after_id

    cdef bint has(self, int64_t position, int64_t epoch, mode) except -1


@cython.locals(scale=int64_t, digits=int)
cdef int _write_id(Writer out, bytes id_start, int64_t sequence) except -1

@cython.locals(received_ns=int64_t)
cdef int _write_head(Writer out, _Run run, tuple fields, int64_t message_type) except -1

@cython.locals(
    transcoder=Transcoder, runs=dict, run=_Run, fields=tuple, position=int64_t, epoch=int64_t,
    frame=bytes, message_type=int64_t, out=Writer,
)
cpdef list event_values(entries, feed, source, profile, bytes header)
