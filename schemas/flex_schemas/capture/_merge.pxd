import cython
from libc.stdint cimport int64_t

ctypedef int64_t[::1] Numbers


@cython.locals(
    slots=Numbers, lefts=Numbers, rights=Numbers,
    left_from=int64_t, left_to=int64_t, right_from=int64_t, right_to=int64_t,
    most=int64_t, i=Py_ssize_t, j=Py_ssize_t, at=Py_ssize_t,
)
cdef tuple _interleave(left, right)

@cython.locals(lowest=int64_t, at=Py_ssize_t)
cdef int64_t _lowest_offset(Numbers index) except? -1

@cython.locals(field=Py_ssize_t)
cdef int64_t _copy(Numbers source, Py_ssize_t at, Numbers target, Py_ssize_t to) except? -1
