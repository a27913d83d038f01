import cython
from libc.stdint cimport int64_t

from flex_schemas.records._binary cimport Plan, write, write_bytes, write_long
from flex_schemas.wire.soundness cimport number_in

cdef int _REMEMBERED, _CODE, _NUMBER, _PRICE, _ISIN, _NAME, _ABSENT, _PRESENT
cdef int _SPACE, _ZERO, _ONE, _FOUR, _NINE, _A, _Z, _PLUS, _TILDE
cdef unsigned char _SEPARATOR
cdef Py_ssize_t _HEADER_SIZE, _EXCHANGE_AT, _CODE_AT, _CODE_END


@cython.final
cdef class _Step:
    cdef readonly dict parts, sources, memory
    cdef readonly int kind
    cdef list spans
    cdef Py_ssize_t start, end
    cdef object field

    @cython.locals(key=bytes, start=Py_ssize_t, end=Py_ssize_t)
    cdef object key(self, bytes frame)

    @cython.locals(number=int64_t, code=bytes)
    cdef bint convert(self, bytearray out, bytes frame) except -1

    cdef bytes learn(self, bytes frame, body)
    cdef bytes learn_name(self, bytes frame)
    cdef bytes _keep(self, bytes frame, bytearray out)


@cython.locals(at=Py_ssize_t)
cdef bytes _code_in(bytes frame, Py_ssize_t start, Py_ssize_t end)

@cython.locals(units=int64_t, size=int, byte=int)
cdef bint _write_price(bytearray out, bytes frame, Py_ssize_t start, Py_ssize_t end) except -1

@cython.locals(at=Py_ssize_t)
cdef bint _write_isin(bytearray out, bytes frame, Py_ssize_t start, Py_ssize_t end) except -1


@cython.final
cdef class Transcoder:
    cdef object _choice
    cdef dict _steps
    cdef list _exchanges

    @cython.locals(tag=bytes, steps=list, step=_Step, before=Py_ssize_t, fragment=bytes)
    cpdef bint write_body(self, bytearray out, bytes frame) except -1

    @cython.locals(exchange=bytes)
    cpdef bytes subject(self, bytes frame)
