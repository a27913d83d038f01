import cython
from libc.stdint cimport int64_t

from flex_schemas.wire._soundness cimport is_plainly_sound
from flex_schemas.wire._spans cimport cut, number_in
from flex_streams.sequencer._group cimport Group
from flex_streams.sequencer._outbox cimport Outbox
from flex_streams.sequencer._stream cimport Line

cdef Py_ssize_t _LENGTH_AT, _GROUP_AT, _SEQUENCE_AT, _TYPE_AT, _TYPE_END, _HEADER_SIZE, _MBO_HEADER_SIZE
cdef int _DC1, _DC2, _A, _L, _Z, _ROUTE_BITS, _MBO_ROUTE
cdef bytes _IS_FOREIGN


@cython.final
cdef class _Recent:
    cdef int64_t key
    cdef Group group
    cdef Line line


@cython.final
cdef class PacketLoop:
    cdef Outbox _out
    cdef dict _routes
    cdef list _recent
    cdef object _advance, _other

    @cython.locals(
        row=Py_ssize_t, time_ns=int64_t, destination=int64_t, start=Py_ssize_t, length=Py_ssize_t,
        now=int64_t, end=Py_ssize_t, taken=Py_ssize_t,
    )
    cpdef run(self, bytes data, const int64_t[::1] index)

    @cython.locals(key=int64_t, slot=Py_ssize_t, recent=_Recent)
    cdef _Recent _route(self, int64_t destination, int64_t number)

    @cython.locals(
        at=Py_ssize_t, stop=Py_ssize_t, number=int64_t, sequence=int64_t, kind=int64_t,
        route=_Recent, frame=bytes,
    )
    cdef Py_ssize_t _take_text(
        self, bytes data, Py_ssize_t start, Py_ssize_t end, int64_t destination, int64_t time_ns
    ) except -1

    @cython.locals(at=Py_ssize_t, place=Py_ssize_t, sequence=int64_t, route=_Recent)
    cdef bint _take_binary(
        self, bytes data, Py_ssize_t start, Py_ssize_t end, int64_t destination, int64_t time_ns
    ) except -1
