import cython
from libc.stdint cimport int64_t

from flex_schemas.records._binary cimport Plan, Writer
from flex_schemas.wire._spans cimport cut, number_in

cdef int _REMEMBERED, _CODE, _NUMBER, _PRICE, _ISIN, _NAME, _ABSENT, _PRESENT
cdef int _SPACE, _ZERO, _ONE, _FOUR, _NINE, _A, _I, _Z, _PLUS, _TILDE
cdef unsigned char _SEPARATOR
cdef Py_ssize_t _HEADER_SIZE, _EXCHANGE_AT, _CODE_AT, _CODE_END, _TELLTALE_AT, _TELLTALE_END


@cython.final
cdef class _Step:
    cdef readonly dict parts, sources
    cdef readonly int kind
    cdef list spans
    cdef Py_ssize_t start, end
    cdef object field
    cdef dict _memory
    cdef bytes _places, _last_frame, _last_fragment

    cdef bytes recall(self, bytes frame)

    @cython.locals(last=bytes, at=cython.uchar)
    cdef bint _is_as_last(self, bytes frame) except -1

    @cython.locals(number=int64_t, at=cython.uchar, key=bytes, start=Py_ssize_t, end=Py_ssize_t)
    cdef object _key(self, bytes frame)

    @cython.locals(number=int64_t)
    cdef bint convert(self, Writer out, bytes frame) except -1

    cdef bytes learn(self, Writer out, bytes frame, body)
    cdef bytes learn_name(self, Writer out, bytes frame)
    cdef bytes _keep(self, bytes frame, Writer out)


@cython.locals(at=Py_ssize_t)
cdef bint _write_code(Writer out, bytes frame, Py_ssize_t start, Py_ssize_t end, bint with_size) except -1

@cython.locals(looks=int64_t, at=Py_ssize_t)
cdef int64_t _looks_of(bytes tag) except -1

@cython.locals(units=int64_t, size=int)
cdef bint _write_price(Writer out, bytes frame, Py_ssize_t start, Py_ssize_t end) except -1

@cython.locals(at=Py_ssize_t)
cdef bint _write_isin(Writer out, bytes frame, Py_ssize_t start, Py_ssize_t end) except -1


@cython.final
cdef class Transcoder:
    cdef object _choice
    cdef Writer _scratch
    cdef dict _ways, _ways_by_looks
    cdef list _exchanges

    @cython.locals(tag=bytes, way=tuple, steps=list, step=_Step, before=Py_ssize_t, fragment=bytes)
    cpdef bint write_body(self, Writer out, bytes frame) except -1

    cdef int write_subject(self, Writer out, bytes frame) except -1
