import cython
from libc.stdint cimport int64_t, uint64_t

cdef int _OPTIONAL, _LONG, _STRING, _ENUM, _BOOLEAN, _BYTES, _RECORD, _UNION
cdef int _DECIMAL, _ARRAY, _MAP, _DATE, _TIMESTAMP, _TIME, _NULL
cdef Py_ssize_t _LONGEST_LOOP
cdef dict _decimals_written, _decimals_read


@cython.final
cdef class Plan:
    cdef readonly int kind
    cdef readonly list parts, choices
    cdef readonly tuple names
    cdef readonly dict indexes
    cdef readonly object make
    cdef Py_ssize_t positional
    cdef tuple last, last_read
    cdef dict shared
    cdef bint is_often_shared


cdef Plan _NOTHING


@cython.final
cdef class Writer:
    cdef bytearray _data
    cdef public Py_ssize_t size

    @cython.locals(size=Py_ssize_t, characters=cython.p_char)
    cpdef bytes take(self)

    cdef int byte(self, unsigned char byte) except -1

    @cython.locals(target=cython.p_char, origin=cython.p_char, size=Py_ssize_t, at=Py_ssize_t)
    cdef int copy(self, bytes source, Py_ssize_t start, Py_ssize_t end) except -1

    cdef int raw(self, bytes source) except -1

    @cython.locals(zigzag=uint64_t)
    cdef int number(self, int64_t number) except -1

    cdef int sized(self, bytes source) except -1

    @cython.locals(kind=int, fields=tuple, index=Py_ssize_t, last=tuple)
    cpdef int write(self, Plan plan, value) except -1

    @cython.locals(known=tuple, start=Py_ssize_t)
    cdef int _items(self, Plan plan, items) except -1


cdef _converted(int kind, value)


@cython.final
cdef class Reader:
    cdef bytes _data
    cdef readonly Py_ssize_t at

    @cython.locals(kind=int, ms=object, start=Py_ssize_t, at=Py_ssize_t, last=tuple)
    cpdef read(self, Plan plan)

    @cython.locals(start=Py_ssize_t)
    cdef _converted(self, int kind)

    @cython.locals(index=Py_ssize_t)
    cdef inline bint _pass(self, bytes expected) except -1

    @cython.locals(count=int64_t, _=int64_t)
    cdef list _items(self, Plan plan)

    cdef inline int _byte(self) except -1

    @cython.locals(byte=uint64_t, zigzag=uint64_t, shift=int, half=int64_t)
    cdef int64_t _long(self) except? -1

    @cython.locals(index=int64_t)
    cdef int64_t _index(self, int64_t count) except -1

    @cython.locals(start=Py_ssize_t)
    cdef bytes _bytes(self)

    @cython.locals(size=int64_t)
    cdef Py_ssize_t _skip(self) except -1
