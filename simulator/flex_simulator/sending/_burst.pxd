import cython
from libc.stdint cimport int64_t, uint64_t

ctypedef int64_t[::1] Numbers
ctypedef uint64_t[::1] Words


@cython.locals(
    numbers=Numbers, slots=Numbers, data=bytes, clock=bytes, pieces=list, marker_start=int,
    size=Py_ssize_t, filled=Py_ssize_t, count=Py_ssize_t, at=Py_ssize_t, offset=Py_ssize_t, length=Py_ssize_t,
    payload_bytes=int64_t, time_ns=int64_t,
)
cpdef tuple with_clocks(block, int64_t clock_ns, int64_t clock_destination, bytes clock_form)

cdef void _put(Numbers slots, Py_ssize_t at, int64_t time_ns, int64_t destination, int64_t offset, int64_t length)

@cython.locals(
    numbers=Numbers, words=Words, count=Py_ssize_t, size=Py_ssize_t, n=Py_ssize_t, extra=Py_ssize_t,
    words_address=uint64_t, data_address=uint64_t, family=uint64_t,
    destination=int64_t, offset=int64_t, length=int64_t,
)
cdef _messages(block)

@cython.locals(swapped=uint64_t, byte=int)
cdef uint64_t _swapped(uint64_t number, int size) noexcept
