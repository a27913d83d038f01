import cython
from libc.stdint cimport int64_t

from flex_schemas.wire._spans cimport cut, number_in

cdef int _NUMBER, _DAY, _PRICE, _CODE, _SPACE, _ZERO, _FOUR, _PLUS, _MINUS, _TILDE
cdef unsigned char _DC1, _DC2, _DC3
cdef Py_ssize_t _HEADER_SIZE, _TYPE_AT, _TYPE_END
cdef bytes _DAYS_IN_MONTH
cdef dict _BY_SIZE


@cython.final
cdef class _Check:
    cdef int kind
    cdef Py_ssize_t start, end

    @cython.locals(start=Py_ssize_t, end=Py_ssize_t, place=Py_ssize_t, sign=int, number=int64_t, month=int64_t)
    cdef bint passes(self, bytes frame) except -1

    @cython.locals(start=Py_ssize_t)
    cdef bint _is_blank(self, bytes frame) except -1


@cython.final
cdef class _Shape:
    cdef bytes takes_type
    cdef int first, second
    cdef list checks


@cython.locals(last=Py_ssize_t, shapes=list, shape=_Shape, kind=int64_t, inside=bytes, check=_Check)
cpdef bint is_plainly_sound(bytes frame) except -1
