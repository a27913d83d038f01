import cython
from libc.stdint cimport int64_t, uint64_t

cdef int _OPTIONAL, _LONG, _STRING, _ENUM, _BOOLEAN, _BYTES, _RECORD, _UNION
cdef int _DECIMAL, _ARRAY, _MAP, _DATE, _TIMESTAMP, _TIME
cdef dict _decimals_written, _decimals_read


@cython.final
cdef class Plan:
    cdef readonly int kind
    cdef readonly list parts, choices
    cdef readonly tuple names
    cdef readonly dict indexes
    cdef readonly object make
    cdef readonly bint by_keyword


@cython.locals(zigzag=uint64_t, byte=int)
cpdef void write_long(bytearray out, int64_t number)

cpdef void write_bytes(bytearray out, bytes data)

@cython.locals(kind=int, fields=tuple, index=Py_ssize_t)
cpdef void write(bytearray out, Plan plan, value)


@cython.final
cdef class Reader:
    cdef bytes _data
    cdef readonly Py_ssize_t at

    @cython.locals(kind=int, ms=object)
    cpdef read(self, Plan plan)

    @cython.locals(count=int64_t, _=int64_t)
    cdef list _items(self, Plan plan)

    cdef inline int _byte(self) except -1

    @cython.locals(byte=uint64_t, zigzag=uint64_t, shift=int, half=int64_t)
    cdef int64_t _long(self) except? -1

    cdef int64_t _index(self, int64_t count) except -1

    cdef bytes _bytes(self)
