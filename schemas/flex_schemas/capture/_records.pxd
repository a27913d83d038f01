import cython
from libc.stdint cimport int64_t

cdef bint _COMPILED
cdef Py_ssize_t _LARGEST


@cython.locals(size=Py_ssize_t, at=Py_ssize_t, byte=int64_t, total=int64_t)
cdef int64_t _word_sum(bytes data) except -1

cdef int _put_little32(bytearray out, Py_ssize_t at, int64_t number) except -1

cdef int _put_net16(bytearray out, Py_ssize_t at, int64_t number) except -1

@cython.locals(
    out=bytearray, size=Py_ssize_t, at=Py_ssize_t, udp_length=int64_t, time_ns=int64_t, ip_sum=int64_t, udp_sum=int64_t,
)
cpdef bytes records_of(list datagrams)
