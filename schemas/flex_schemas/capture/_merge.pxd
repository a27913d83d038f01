import cython


@cython.locals(
    slots="long long[::1]", lefts="long long[::1]", rights="long long[::1]",
    left_from=cython.longlong, left_to=cython.longlong, right_from=cython.longlong, right_to=cython.longlong,
    most=cython.longlong, i=Py_ssize_t, j=Py_ssize_t, at=Py_ssize_t,
)
cdef tuple _interleave(left, right)

@cython.locals(lowest=cython.longlong, at=Py_ssize_t)
cdef long long _lowest_offset(long long[::1] index) except? -1

@cython.locals(field=Py_ssize_t)
cdef inline long long _copy(long long[::1] source, Py_ssize_t at, long long[::1] target, Py_ssize_t to) except? -1
