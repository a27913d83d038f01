import cython
from libc.stdint cimport int64_t

ctypedef int64_t[::1] Numbers


@cython.locals(
    numbers=Numbers, data=bytes, marker_start=int, in_window=bint, target=int64_t,
    at=Py_ssize_t, filled=Py_ssize_t, offset=Py_ssize_t, length=Py_ssize_t,
    kept=int64_t, not_chosen=int64_t, not_flex=int64_t, markers=int64_t,
)
cpdef tuple readdress(block, dict targets, int64_t start_ns, int64_t end_ns, int64_t most, int64_t clock_destination)
